import numpy as np
import pytest

import strategies
from tests.strategies.driving import SPAN, START, bowl, create, drive


def test_siblings_start_correlated():
    groups = ["kp", "kp", "ki", None, None]
    options = {"population": 2000, "spread": 0.05, "groups": groups, "correlation": 0.8}
    first = strategies.create("cma", [0] * 5, [1] * 5, **options).ask()
    expected = np.eye(5)
    expected[0, 1] = expected[1, 0] = 0.8
    assert np.corrcoef(first.T) == pytest.approx(expected, abs=0.07)
    assert first.std(axis=0) == pytest.approx(0.05, rel=0.06)


def test_the_better_half_is_at_stake_and_no_point_is_held():
    search = create("cma", population=10)
    drive(search, 10)
    search.ask()
    assert search.stakes().keep == 5
    assert np.isinf(search.stakes().bars).all()
    assert search.incumbents().shape == (0, 3)


@pytest.mark.parametrize("boundary", ["redraw", "reflect", "clip"])
def test_converges_to_a_corner(boundary):
    def f(x):
        return ((x - 1) ** 2).sum()

    options = {"population": 30, "boundary": boundary}
    assert strategies.minimize(f, [-1] * 10, [1] * 10, "cma", 4000, 1e-4, **options).success


def test_failures_do_not_attract_the_mean():
    search = create("cma", population=10, x0=START)
    candidates = search.ask()
    search.tell(candidates, [np.nan] * 9 + [1.0])
    progress = (search.recommend() - START) / (candidates[9] - START)
    assert 0 < progress[0] < 1
    assert progress == pytest.approx(progress[0])


def test_a_far_move_is_followed_without_blowing_up_the_steps():
    search = create("cma", x0=START, spread=1e-4)
    moved = search.ask() - 0.2 * SPAN
    search.tell(moved, bowl(moved))
    offsets = (drive(search, 30) - START) / SPAN
    assert offsets == pytest.approx(-0.2, abs=0.01)


def test_restarts_near_the_start_and_still_recommends_the_better_run():
    search = create("cma", x0=START, spread=0.02, budget=None)
    first_size = len(search.ask())
    for _ in range(500):
        if len(search.ask()) > first_size:
            break
        drive(search, 1)
    restart = drive(search, 1)
    assert len(restart) == 2 * first_size
    assert np.abs((restart - START) / SPAN).max() < 0.1
    assert bowl(search.recommend()) < 1e-10


def test_survives_candidates_rounded_to_a_coarse_grid():
    search = strategies.create("cma", [0, 0], [8, 8], population=80)
    for _ in range(100):
        rounded = search.ask().round()
        search.tell(rounded, np.abs(rounded - [3, 8]).sum(axis=1))
    assert search.recommend() == pytest.approx([3, 8], abs=0.5)


def test_revising_corrects_the_record():
    search = create("cma")
    drive(search, 20)
    search.revise([search.best[0]], [7.0])
    assert search.best[1] == 7.0
