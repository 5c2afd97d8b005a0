import pickle

import numpy as np
import pytest

from strategies.es.rules import uniform_mating
from strategies.guided import SurrogateAssisted
from strategies.guided.breeders import POOL, RankMuCma
from strategies.guided.gaussian_process import GaussianProcess


class Bowls:
    """Part i reads how far coordinate i is from its optimum, with a sign. The value has none."""

    failure_cost = 2.0

    def __init__(self, optimum):
        self.optimum = np.array(optimum)
        self.parts = len(optimum)

    def readings(self, point):
        return (point - self.optimum)[:, None]

    def value(self, readings, is_eased=False):
        return np.abs(readings[..., 0]).sum(axis=-1)

    def nearest(self, points):
        return points


def guide_for(optimum, seed=1, **options):
    objective, n = Bowls(optimum), len(optimum)
    return objective, SurrogateAssisted(
        np.zeros(n), np.ones(n), seed, objective=objective, **options
    )


def play(guide, objective, evaluations, fails=lambda point: False):
    played = []
    while len(played) < evaluations:
        points, values = guide.ask(), []
        for point in points:
            readings = objective.readings(point)
            for part, reading in enumerate(readings):
                guide.observe(point, part, None if fails(point) else reading)
            values.append(np.inf if fails(point) else objective.value(readings))
        guide.tell(points, values)
        played += list(points)
    return np.array(played)


@pytest.mark.parametrize("optimum", [[0.3], [0.8, 0.1, 0.55], [0.0, 1.0, 0.5]])
def test_thirty_evaluations_find_a_kink_that_the_readings_reveal(optimum):
    objective, guide = guide_for(optimum)
    played = play(guide, objective, 30)
    assert np.abs(guide.recommend() - optimum).max() < 0.05
    assert played.min() >= 0
    assert played.max() <= 1


def test_it_leaves_a_region_where_everything_fails():
    objective, guide = guide_for([0.9, 0.9], x0=[0.5, 0.5])
    played = play(guide, objective, 60, fails=lambda point: point[0] > 0.7)
    assert guide.recommend()[1] == pytest.approx(0.9, abs=0.1)
    assert 0.55 < guide.recommend()[0] <= 0.72
    assert (played[30:, 0] > 0.7).mean() < 0.5


def test_it_learns_a_cost_that_the_readings_do_not_show():
    objective, guide = guide_for([0.5], population=4)
    objective.failure_cost = 10.0
    for _ in range(25):
        points = guide.ask()
        for point in points:
            guide.observe(point, 0, objective.readings(point)[0])
        guide.tell(points, np.abs(points[:, 0] - 0.5) + 3 * np.maximum(points[:, 0] - 0.35, 0))
    assert guide.recommend() == pytest.approx([0.35], abs=0.03)


def test_it_keeps_asking_while_nothing_succeeds():
    objective, guide = guide_for([0.5, 0.5], x0=[0.2, 0.2])
    played = play(guide, objective, 150, fails=lambda point: True)
    assert np.isfinite(played).all()
    assert played[100:].std() > 0.01


def test_restarts_are_narrow_and_wide_in_turn_and_keep_the_recommendation():
    objective, guide = guide_for([0.8, 0.1], population=6)
    errors, first_widths = [], {}
    while guide._restarts < 5:
        first_widths.setdefault(guide._restarts, np.linalg.det(guide._current.shape) ** 0.25)
        play(guide, objective, 1)
        errors.append(np.abs(guide.recommend() - [0.8, 0.1]).max())
    assert list(first_widths.values()) == pytest.approx([0.18, 0.075, 0.15, 0.075, 0.18])
    assert max(errors[25:]) < 0.02


@pytest.mark.parametrize("name", [None, "es-hybrid"])
def test_a_pickled_search_goes_on_alike(name):
    objective, guide = guide_for([0.8, 0.1, 0.55], strategy=name)
    play(guide, objective, 12)
    copy = pickle.loads(pickle.dumps(guide))
    assert np.array_equal(play(guide, objective, 6), play(copy, objective, 6))


def test_a_process_learns_which_coordinates_matter():
    rng = np.random.default_rng(2)
    points, unseen = rng.standard_normal((2, 80, 12))
    errors = []
    for iterations in (1, 40):
        process = GaussianProcess(12)
        process.fit(points, np.sin(2 * points[:, :1]), iterations)
        errors.append(np.abs(process.predict(unseen) - np.sin(2 * unseen[:, :1])).mean())
    assert errors[1] < errors[0] / 4


def test_the_likelihoods_gradient_agrees_with_finite_differences(monkeypatch):
    monkeypatch.setattr("strategies.guided.gaussian_process.LENGTH_SCALE_PRIOR", 0)
    monkeypatch.setattr("strategies.guided.gaussian_process.MEAN_LENGTH_PRIOR", 0)
    rng = np.random.default_rng(3)
    points, outputs, process = (
        rng.standard_normal((20, 3)),
        rng.standard_normal((20, 2)),
        GaussianProcess(3),
    )

    def likelihood(change):
        process._logs += change
        process._condition(points, outputs)
        process._logs -= change
        return -10 * np.log(process._variances).mean() - np.log(np.diag(process._factor)).sum()

    slopes = [(likelihood(step) - likelihood(-step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    assert process._gradient(process._condition(points, outputs)) == pytest.approx(slopes, abs=1e-5)


def test_the_default_breeder_narrows_only_where_the_value_changes():
    breeder = RankMuCma(np.full(2, 0.5), 0.01 * np.eye(2), seed=4)
    for _ in range(20):
        points = breeder.ask()
        breeder.tell(points, (points[:, 0] - 0.5) ** 2)
    narrowed, kept = breeder.ask().std(axis=0)
    assert narrowed < 0.02
    assert kept > 0.07


@pytest.mark.parametrize(
    "name", ["es", "es-alternating", "es-simultaneous", "es-hybrid", "cma", "islands", "ga", "bga"]
)
def test_the_models_help_any_strategy_to_a_kink(name):
    objective, guide = guide_for(optimum := [0.8, 0.1, 0.55], strategy=name, population=4)
    play(guide, objective, 40)
    assert np.abs(guide.recommend() - optimum).max() < 0.06


@pytest.mark.parametrize(
    ("caution", "generations"), [({}, 19), ({"spread": 0.1, "growing": True}, 10)]
)
def test_the_named_strategy_breeds_by_its_own_rules_and_few_children_are_played(
    caution, generations
):
    bred = []

    def mating(pool, count, rng):
        bred.append(2 * count)
        return uniform_mating(pool, count, rng)

    objective, guide = guide_for(
        [0.8, 0.1, 0.55], strategy="es", options={"mating": mating}, **caution
    )
    play(guide, objective, 14)
    # Four points are sampled for the first models, and then one is played in each batch.
    assert bred == [POOL] * generations


def test_the_hybrids_probes_cost_no_evaluation():
    objective, guide = guide_for([0.8, 0.1, 0.55], strategy="es-hybrid", population=6)
    play(guide, objective, 4)
    assert [len(play(guide, objective, 1)) for _ in range(5)] == [6] * 5
    assert guide.breeder.generation == 9
