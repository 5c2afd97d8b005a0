import numpy as np
import pytest
from scipy import stats

from hil.core.statistics import Noise, interval, is_better, trend, turn_margin


@pytest.mark.parametrize("count", [5, 15, 40])
@pytest.mark.parametrize("shape", [2, 1000])
def test_the_interval_holds_the_mean_of_even_and_of_skewed_grades(count, shape):
    draws = 2 + np.random.default_rng(1).gamma(shape, 0.2 / np.sqrt(shape), (1500, count))
    truth = 2 + 0.2 * np.sqrt(shape)
    held = [low <= truth <= high for low, high in map(interval, draws.tolist())]
    assert 0.92 < np.mean(held) < 0.98


def test_passes_that_are_alike_in_runs_give_a_wider_interval():
    low, high = interval([2.0] * 10 + [3.0] * 10)
    mixed_low, mixed_high = interval([2.0, 3.0] * 10)
    assert (mixed_low, mixed_high) == (2.25, 2.75)
    assert high - low > 3 * (mixed_high - mixed_low)


def test_no_interval_from_one_pass_and_none_below_the_best_grade():
    assert interval([2.0]) is None
    assert interval([2.0, 2.0, 2.0]) == (2, 2)
    assert interval([1.0, 1.5])[0] == 1


@pytest.mark.parametrize("seed", range(10))
def test_the_tests_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.normal(0, 1, 4).tolist(), rng.normal(1.5, 1, 7).tolist()
    risk = stats.ttest_ind(first, second, alternative="less").pvalue
    assert is_better(first, second, risk * 1.01)
    assert not is_better(first, second, risk * 0.99)
    fit = stats.linregress(range(7), second)
    assert trend(range(7), second, fit.pvalue * 1.01) == pytest.approx(6 * fit.slope)
    assert trend(range(7), second, fit.pvalue * 0.99) is None


def test_noise_is_estimated_from_repeats_of_different_candidates():
    rng, noise, estimates = np.random.default_rng(1), Noise(), []
    for level in rng.uniform(1, 20, 2000):
        *earlier, repeat = rng.normal(level, 0.3, rng.integers(2, 5))
        noise.add(earlier, repeat)
        estimates.append(noise.deviation)
    assert np.mean(estimates) == pytest.approx(0.3, rel=0.06)


def test_the_margin_of_two_turns_holds_the_mean_when_each_turn_has_its_own_offset():
    rng, held = np.random.default_rng(1), []
    for _ in range(300):
        series = rng.normal(0, 1, (5, 2)).repeat(2, axis=1) + rng.normal(0, 0.1, (5, 4))
        held.extend(abs(series.mean(axis=1)) <= turn_margin(series.tolist()))
    assert np.mean(held) == pytest.approx(0.95, abs=0.025)
