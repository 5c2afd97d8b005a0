import numpy as np
import pytest

from hil.reports.html.importance import estimate


def grades_of(effect, rng):
    return np.exp(1 + effect + rng.normal(0, 0.03, len(effect)))[:, None]


def test_shares_are_those_of_the_variance_even_for_a_valley():
    rng = np.random.default_rng(1)
    x = rng.random((2000, 5))
    slope, valley = x[:, 0], 2 * (x[:, 1] - 0.5) ** 2
    found = estimate(x, grades_of(slope + valley, rng))
    share = (1 / 12) / (1 / 12 + 4 / 180)
    assert found.shares == pytest.approx([share, 1 - share, 0, 0, 0], abs=0.06)
    assert found.explained > 0.9


def test_a_parameter_that_only_travels_along_gets_no_credit():
    rng = np.random.default_rng(2)
    x = np.linspace(0.2, 0.8, 1000)[:, None] + rng.normal(0, 0.1, (1000, 3))
    grades = grades_of(x[:, 0], rng)
    assert np.corrcoef(x[:, 1], grades[:, 0])[0, 1] > 0.7
    assert estimate(x, grades).shares[0] > 0.95


def test_steps_that_only_some_trials_reached_count_too():
    rng = np.random.default_rng(3)
    x = rng.random((600, 3))
    grades = np.hstack([grades_of(x[:, 0], rng), grades_of(x[:, 1], rng)])
    grades[x[:, 0] > 0.5, 1] = np.nan
    assert estimate(x, grades).shares == pytest.approx([2 / 3, 1 / 3, 0], abs=0.08)


def test_noise_gives_no_ranking_and_few_trials_no_estimate():
    rng = np.random.default_rng(4)
    x = rng.random((300, 20))
    grades = grades_of(np.zeros(300), rng)
    assert not any(estimate(x, grades).shares)
    assert estimate(x[:99], grades[:99]) is None
