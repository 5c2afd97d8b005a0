import numpy as np
import pytest

import strategies
from tests.strategies.driving import SPAN, START, bowl, create, drive


def on_grid(start, **options):
    """Steps of exactly 1, so that paths can be followed by eye."""
    return strategies.create("hooke-jeeves", [0, 0], [16, 16], x0=start, spread=1 / 16, **options)


def distance_to(goal):
    return lambda points: ((points - goal) ** 2).sum(axis=1)


def test_explores_flips_the_sign_that_worked_and_leaps():
    path = drive(on_grid([8, 8]), 8, distance_to([15, 1]))
    exploration = [[8, 8], [9, 8], [9, 9], [9, 7]]
    around_10_6 = [[11, 6], [11, 5]]
    around_13_3 = [[14, 3], [14, 2]]
    assert path.tolist() == exploration + around_10_6 + around_13_3


def test_a_failed_leap_returns_to_the_base_and_only_then_halves():
    path = drive(on_grid([8, 8]), 12, distance_to([9, 9]))
    around_leap = [[11, 10], [9, 10], [10, 11], [10, 9]]
    around_base = [[10, 9], [8, 9], [9, 10], [9, 8]]
    assert path[3:].tolist() == [*around_leap, *around_base, [9.5, 9]]


def test_a_gain_below_epsilon_is_kept_but_earns_no_leap():
    path = drive(on_grid([8, 8], min_gain=100), 4, distance_to([15, 15]))
    assert path.tolist() == [[8, 8], [9, 8], [9, 9], [9.5, 9]]


def test_wastes_no_probe_beyond_a_bound():
    path = drive(on_grid([16, 0]), 4, distance_to([16, 0]))
    assert path.tolist() == [[16, 0], [15, 0], [16, 1], [15.5, 0]]


def test_converges_at_the_smallest_step_and_can_still_be_asked():
    search = on_grid([8, 8], min_step=1 / 64)
    drive(search, 12, distance_to([8, 8]))
    assert not search.converged
    drive(search, 1, distance_to([8, 8]))
    assert search.converged
    assert np.abs(drive(search, 40, distance_to([8, 8])) - 8).sum(axis=1).tolist() == [1 / 8] * 40


def test_the_bar_is_the_value_to_beat_and_a_false_gain_is_taken_back():
    search = on_grid([8, 8])
    search.tell(search.ask(), [5.0])
    search.tell(search.ask(), [1.0])
    assert search.incumbents().tolist() == [[9, 8]]
    search.revise([[9, 8]], [6.0])
    assert search.ask().tolist() == [[8, 9]]
    assert (search.stakes().keep, search.stakes().bars.tolist()) == (1, [5.0])
    assert search.best[1] == 5.0


@pytest.mark.parametrize(
    ("options", "leg"), [({}, 225), ({"leg_budget": 30}, 30), ({"patience": 2}, 13)]
)
def test_restarts_after_a_leg_and_keeps_the_best_end(options, leg):
    def centred(points):
        return np.abs(points - START).sum(axis=1)

    search = create("hooke-jeeves-restart", x0=START, min_step=1e-15, **options)
    moved_axes = (drive(search, leg + 1, centred) != START).sum(axis=1)
    assert moved_axes.tolist() == [0] + [1] * (leg - 1) + [3]
    assert not search.converged
    assert np.array_equal(search.recommend(), START)


def test_cautious_restarts_begin_near_the_start():
    search = create("hooke-jeeves-restart", x0=START, spread=0.02, leg_budget=20)
    starts = drive(search, 200, bowl)[::20]
    assert len(np.unique(starts, axis=0)) == 10
    assert np.abs((starts - START) / SPAN).max() < 0.08
