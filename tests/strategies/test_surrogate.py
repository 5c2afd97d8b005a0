import numpy as np
import pytest

import strategies
from strategies import fronts
from strategies.surrogate import Network
from tests.strategies.driving import OPTIMUM, START, bowl, create, drive


def waves(unit):
    return np.column_stack([np.sin(4 * unit[:, 0]) + unit[:, 1], 100 * unit[:, 0] * unit[:, 1]])


def test_left_out_predictions_are_those_of_a_network_without_the_sample():
    rng = np.random.default_rng(0)
    unit, counts = rng.random((20, 2)), rng.integers(1, 4, 20).astype(float)
    outputs = waves(unit) + 0.1 * rng.standard_normal((20, 2))
    outputs[0] = outputs[1:].mean(axis=0)  # so that both networks subtract the same mean
    whole = Network(unit, outputs, counts)
    without = Network(unit[1:], outputs[1:], counts[1:], whole.smoothing)
    assert whole.left_out[0] == pytest.approx(without.predict(unit[:1])[0], rel=1e-4)


def test_the_network_averages_noise_out_and_validation_sees_it():
    rng = np.random.default_rng(0)
    unit, fresh = rng.random((80, 2)), rng.random((200, 2))
    network = Network(unit, waves(unit) + [0.2, 0] * rng.standard_normal((80, 2)))
    assert np.abs(network.predict(fresh) - waves(fresh))[:, 0].mean() < 0.08
    report = network.validate(rng)
    assert report.mean_error[0] == pytest.approx(0.16 / np.ptp(network.outputs[:, 0]), rel=0.35)
    assert report.mean_error[1] < report.largest_error[1] < 0.01
    assert report.within_tolerance[0] < report.within_tolerance[1] == 1


def test_confidence_is_0_8_at_a_tenth_of_the_range():
    network = Network(np.array([[0.0], [0.1], [0.2], [0.3]]), np.arange(4.0)[:, None])
    assert network.confidence(np.array([[0.3], [0.4]])) == pytest.approx([1, 0.8], abs=1e-3)


def test_predicts_in_the_callers_units():
    search = create("surrogate", budget=300)
    with pytest.raises(RuntimeError, match="no model yet"):
        search.predict([START])
    drive(search, 60, lambda batch: 500 + 1000 * bowl(batch))
    assert search.predict([OPTIMUM, START])[:, 0] == pytest.approx([500, 880], rel=0.1)
    assert search.confidence([OPTIMUM]) > 0.9
    fresh = search.box.from_unit(np.random.default_rng(0).random((200, 3)))
    truth = 500 + 1000 * bowl(fresh)
    error = np.abs(search.predict(fresh)[:, 0] - truth).mean() / np.ptp(truth)
    assert error / 3 < search.validate().mean_error < 3 * error


def test_a_batch_is_three_believed_points_one_unexplored_and_one_repeat():
    rng = np.random.default_rng(0)
    search = create("surrogate", budget=300)
    drive(search, 70, lambda batch: bowl(batch) + 0.01 * rng.random(len(batch)))
    confidence = search.confidence(search.ask())
    assert (confidence[:3] >= 0.8).all()
    assert confidence[3] < 0.5
    assert confidence[4] == pytest.approx(1)


def test_stops_repeating_exact_values():
    asked = drive(create("surrogate", budget=300), 80)
    assert len(asked) - len(np.unique(asked, axis=0)) == 3


def test_the_front_is_nearer_the_truth_than_the_lucky_readings():
    def truth(x):
        return np.column_stack([x[:, 0], 1 - x[:, 0]]) + (x[:, 1:] - 0.5) ** 2

    rng, readings = np.random.default_rng(0), []

    def noisy(x):
        readings.append((truth(x), truth(x) + 0.05 * rng.standard_normal((len(x), 2))))
        return readings[-1][1]

    search = strategies.create("surrogate", [0, 0], [1, 1])
    drive(search, 150, noisy)
    true, read = np.concatenate(readings, axis=1)
    points, values = search.front()
    luck = (true - read)[fronts.nondominated(read)].mean()
    assert abs((truth(points) - values).mean()) < luck / 2


def test_keeps_away_from_failures():
    search = strategies.create("surrogate", [0, 0], [1, 1])
    asked = drive(search, 100, lambda x: np.where(x[:, 0] < 0.5, np.nan, x.sum(axis=1)))
    assert (asked[20:, 0] < 0.4).mean() < 0.05
    assert search.best[1] < 0.55


def test_asks_only_feasible_points():
    search = strategies.create("surrogate", [-2, -2], [2, 2], constraints=lambda x: x.sum() - 1)
    asked = drive(search, 70, lambda x: (x**2).sum(axis=1))
    assert asked.sum(axis=1).min() >= 1
    assert search.best[1] < 0.55


def test_a_full_memory_keeps_the_best():
    search = create("surrogate", budget=300, memory=20, batch=2)
    asked = drive(search, 60)
    assert len(search.samples.means) == 20
    assert bowl(search.recommend()) == bowl(asked).min()


@pytest.mark.parametrize("option", [{"min_confidence": 1}, {"initial": 2}, {"batch": 0}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        create("surrogate", **option)
