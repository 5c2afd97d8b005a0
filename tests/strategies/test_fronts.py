import numpy as np
import pytest

from strategies import fronts


def peeled(values):
    """Ranks by the definition."""
    ranks, left, rank = np.zeros(len(values), dtype=int), set(range(len(values))), 0
    while left:
        beaten = {
            j
            for i in left
            for j in left
            if (values[i] <= values[j]).all() and (values[i] < values[j]).any()
        }
        ranks[list(left - beaten)] = rank
        left, rank = beaten, rank + 1
    return ranks


@pytest.mark.parametrize("objectives", [1, 2, 3, 4])
def test_ranks_follow_the_definition_with_ties_and_failures(objectives):
    rng = np.random.default_rng(objectives)
    for size in (1, 2, 5, 12, 20):
        values = rng.integers(4, size=(size, objectives)).astype(float)
        values[rng.random(size) < 0.2] = np.inf
        ranks = peeled(values)
        assert np.array_equal(fronts.ranks(values), ranks)
        assert np.array_equal(~fronts.dominance(values).any(axis=0), ranks == 0)
        leaders = {tuple(row) for row in values[ranks == 0] if np.isfinite(row).all()}
        assert sorted(map(tuple, values[fronts.nondominated(values)])) == sorted(leaders)


def test_the_compromise_comes_first_whatever_the_units():
    values = np.array([[0, 1], [0.1, 0.8], [0.4, 0.4], [1, 0], [0.45, 0.45], [np.inf, np.inf]])
    assert fronts.order(values * [1e6, 1e-3] + [5, -7]).tolist() == [2, 1, 0, 3, 4, 5]


def test_thinning_keeps_the_ends_and_empties_the_crowd():
    along = np.array([0, 0.001, 0.25, 0.5, 0.51, 0.52, 0.75, 0.999, 1])
    kept = along[fronts.thinned(np.column_stack([along, 1 - along]), 5)]
    assert kept == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=0.021)
    assert (kept[0], kept[-1]) == (0, 1)


def test_leading_takes_whole_fronts_first_and_failures_last():
    values = np.array([[np.inf, np.inf], [2, 5], [0, 0], [3, 4.9], [5, 2], [np.inf, np.inf]])
    assert sorted(fronts.leading(values, 3)) == [1, 2, 4]
    assert sorted(fronts.leading(values, 5)) == [0, 1, 2, 3, 4]
