import numpy as np
import pytest

import strategies
from strategies.box import Box
from tests.strategies.driving import drive


def test_every_whole_number_gets_the_same_share():
    box = Box([-1.5], [2], [True])
    values, counts = np.unique(box.from_unit(np.linspace(0, 1, 400)[:, None]), return_counts=True)
    assert values.tolist() == [-1, 0, 1, 2]
    assert counts.tolist() == [100] * 4
    assert np.array_equal(box.from_unit(box.to_unit(values[:, None])), values[:, None])


def test_a_nudge_is_one_whole_number_and_stays_inside():
    box = Box([0, 0, 0], [1, 1, 9], [False, True, True])
    unit = np.tile([0.3, 0.0, 1.0], (200, 1))
    moves = box.from_unit(box.nudged(unit, np.random.default_rng(0))) - box.from_unit(unit)
    assert set(map(tuple, moves)) == {(0, 0, 0), (0, 1, 0), (0, 0, -1)}


@pytest.mark.parametrize("name", ["cma", "es", "es-hybrid", "hooke-jeeves", "pareto", "surrogate"])
def test_steps_far_below_one_do_not_stall(name):
    start, goal = [4.2, 0, 0.5], [2, 1, 0.5]
    search = strategies.create(
        name, [0] * 3, [5, 1, 1], x0=start, budget=300, spread=0.002, integers=[True, True, False]
    )
    asked = drive(search, 60 if name == "surrogate" else 300, lambda x: ((x - goal) ** 2).sum(1))
    assert asked[0].tolist() == [4, 0, 0.5]
    assert np.array_equal(asked[:, :2], asked[:, :2].round())
    assert search.recommend()[:2].tolist() == search.best[0][:2].tolist() == [2, 1]


def test_hooke_jeeves_ends_after_steps_of_one():
    result = strategies.minimize(
        lambda x: ((x - [37, 0]) ** 2).sum(), [0, 0], [99, 3], "hooke-jeeves", integers=[True] * 2
    )
    assert (result.x.tolist(), result.message) == ([37, 0], "converged")
    assert result.nfev < 60


@pytest.mark.parametrize(
    ("integers", "cause"),
    [([0, 1], "true or false"), ([True], "each of 2"), ([False, True], "two whole numbers")],
)
def test_bad_integers_are_refused(integers, cause):
    with pytest.raises(ValueError, match=cause):
        strategies.create("es", [0, 0.5], [5, 1.5], integers=integers)
