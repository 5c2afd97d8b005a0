import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from strategies.box import confine
from strategies.es import rules
from strategies.es.pairing import Nearness, Pool, Rejection, relative_quality, roulette
from strategies.operators.mutation import mutate_steps
from strategies.operators.recombination import arithmetic, discrete, recombine


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def on_a_line(places, values):
    values = np.array(values, dtype=float)
    return Pool(np.array(places, dtype=float)[:, None], values, relative_quality(values, 0, 1))


def test_boundaries(rng):
    strays = np.array([-0.25, 0.1, 1.25, 2.5])
    assert confine(strays, "clip", rng).tolist() == [0, 0.1, 1, 1]
    assert confine(strays, "reflect", rng).tolist() == [0.25, 0.1, 0.75, 0.5]
    redrawn = confine(np.tile(strays, (2000, 1)), "redraw", rng)
    assert redrawn.mean(axis=0) == pytest.approx([0.5, 0.1, 0.5, 0.5], abs=0.02)


@given(st.integers(0, 1000), st.integers(1, 6))
def test_children_are_complementary(seed, dimension):
    rng = np.random.default_rng(seed)
    first, second = rng.random((2, 1, dimension))
    mixed = recombine(first, second, discrete(1, dimension, rng))
    assert np.array_equal(np.sort(mixed, axis=0), np.sort(np.vstack([first, second]), axis=0))
    blended = recombine(first, second, arithmetic(1, dimension, rng))
    shares = (blended - second) / (first - second)
    assert shares[0] == pytest.approx(shares[0, 0])
    assert shares[1] == pytest.approx(1 - shares[0])


def test_step_sizes_change_at_the_published_rates_and_within_limits(rng):
    change = np.log(mutate_steps(np.ones((20_000, 4)), (0, np.inf), rng))
    assert np.cov(change.T) == pytest.approx(1 / 8 + np.eye(4) / 4, abs=0.015)
    limited = mutate_steps(np.ones((100, 4)), (0.9, 1.1), rng)
    assert (limited.min(), limited.max()) == (0.9, 1.1)


def test_distance_is_the_mean_absolute_difference():
    pool = Pool(np.array([[0.0, 1.0], [0.5, 0.0]]), np.zeros(2), np.zeros(2))
    assert pool.distances.tolist() == [[0, 0.75], [0.75, 0]]


def test_quality_is_clipped_and_worst_for_a_failure():
    assert relative_quality(np.array([1, 2, 3, 9, np.inf]), 2, 6).tolist() == [0, 0, 0.25, 1, 1]
    assert relative_quality(np.array([2, np.inf]), 2, 2).tolist() == [0, 1]


@pytest.mark.parametrize(("form", "a", "b"), [("symmetric", 0.2, 0.2), ("asymmetric", 0.01, 0.9)])
@given(d=st.floats(0, 1), q=st.floats(0, 1))
def test_simultaneous_weights_are_the_published_ones(form, a, b, d, q):
    def g(value, width):
        return math.exp(-(value**2) / (2 * width**2))

    mating, selection = rules.simultaneous(form)
    pool = on_a_line([0, d], [q, 0.5])
    d1, d2 = g(d, 0.2) * g(q, a), g(1 - d, 0.2) * g(1 - q, b)
    d3, d4 = g(d, 0.2) * g(1 - q, b), g(1 - d, 0.2) * g(q, a)
    assert mating.affinity(pool)[0, 1] == pytest.approx(math.log(max(d1, d2)), abs=1e-9)
    assert selection.affinity(pool)[0, 1] == pytest.approx(math.log(max(d3, d4)), abs=1e-9)


@pytest.mark.parametrize(("draw", "axis"), [(roulette, 1), (Rejection(), None)])
def test_pairs_are_drawn_in_proportion_to_their_weight(draw, axis, rng):
    weights = Nearness(0.5)(on_a_line([0, 0.2, 0.3, 1], [0] * 4))
    alive = np.array([True, True, False, True])
    counts = np.zeros((4, 4))
    for _ in range(4000):
        counts[draw(weights, alive, rng)] += 1
    expected = np.exp(weights[alive][:, alive]) * (1 - np.eye(3))
    expected /= expected.sum(axis=axis, keepdims=True)  # roulette: every reference equally often
    assert counts[alive][:, alive] / 4000 == pytest.approx(expected / expected.sum(), abs=0.02)


@pytest.mark.parametrize("draw", [roulette, Rejection()])
def test_weights_that_underflow_still_pick_the_nearest(draw, rng):
    weights = Nearness(1e-4)(on_a_line([0, 0.1, 0.9, 1], [0] * 4))
    pairs = {frozenset(draw(weights, np.ones(4, dtype=bool), rng)) for _ in range(50)}
    assert pairs <= {frozenset({0, 1}), frozenset({2, 3})}


@pytest.mark.parametrize(
    "chosen",
    [rules.standard(), rules.alternating(), rules.alternating("variable"), rules.simultaneous()],
)
def test_rules_mate_two_individuals_keep_the_best_and_drop_failures(chosen, rng):
    mating, selection = chosen
    for _ in range(10):
        pool = on_a_line(rng.random(12), [np.inf] * 4 + [*rng.random(8)])
        pairs = mating(pool, 20, rng)
        assert (pairs[:, 0] != pairs[:, 1]).all()
        survivors = set(selection(pool, 5, rng))
        assert len(survivors) == 5
        assert pool.values.argmin() in survivors
        assert min(survivors) >= 4


def test_local_tournaments_spare_a_poor_but_distant_niche(rng):
    pool = on_a_line([0.0] * 10 + [1.0] * 10, np.linspace(0, 1, 20))
    assert max(rules.truncation(pool, 6, rng)) == 5
    assert 10 in rules.alternating("variable")[1](pool, 6, rng)


@pytest.mark.parametrize("selection", [rules.truncation, rules.alternating()[1]])
def test_ties_fall_by_lot(selection, rng):
    pool = on_a_line([0.5] * 3, [0.5] * 3)
    assert {int(selection(pool, 1, rng)[0]) for _ in range(40)} == {0, 1, 2}
