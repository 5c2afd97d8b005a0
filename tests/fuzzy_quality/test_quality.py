import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzzy_quality import (
    Allowance,
    Feature,
    Quality,
    Rules,
    Trace,
    UngradableError,
    explain_pass,
    grade_pass,
)
from tests.fuzzy_quality.test_response import TIME, second_order

QUALITY = Quality(reach_time=4, overshoot="20%", ring_down=10)


def grade(shape, quality=QUALITY):
    return quality.grade(Trace(TIME, shape), 0, 1)


@given(
    st.floats(0.05, 0.95),
    st.floats(-1e3, 1e3),
    st.floats(1e-2, 1e3) | st.floats(-1e3, -1e-2),
    st.floats(1e-3, 1e3),
)
def test_a_mirrored_shifted_or_rescaled_trace_gets_the_same_grade(damping, start, height, pace):
    shape = second_order(TIME, damping)
    slower = Quality(reach_time=4 * pace, overshoot=0.2 * abs(height), ring_down=10 * pace)
    moved = slower.grade(Trace(TIME * pace, start + height * shape), start, start + height)
    assert moved.grade == pytest.approx(grade(shape).grade, abs=1e-5)


def test_the_farther_a_response_stays_away_the_worse():
    grades = [grade(gain * second_order(TIME, 0.9)).grade for gain in (1, 0.97, 0.9, 0.5, 0, -1)]
    assert grades == sorted(set(grades))
    assert grades[1] > 5


def test_a_response_that_never_moves_fails_on_overshoot_too():
    still = grade(np.zeros_like(TIME))
    assert still.readings["overshoot"].ratio > 1.5
    assert still.grade > 10


def test_a_short_trace_that_never_moves_still_fails():
    assert QUALITY.grade(Trace([0, 0.01], [0, 0]), 0, 1).grade > 6


def test_a_larger_lasting_oscillation_is_worse():
    grades = [grade(1 + size * np.sin(3 * TIME)).grade for size in (0.03, 0.1, 0.3, 1, 3)]
    assert grades == sorted(set(grades))
    assert grades[0] > 5


@pytest.mark.parametrize("slope_weight", [None, 0, 0.1, 1e4])
def test_the_reference_sine_is_just_acceptable(slope_weight):
    time = np.linspace(0, 30, 60001)
    shape = np.interp(time, [0, 1, 1.5, 2], [0, 1, 1.001, 1])
    shape -= np.where((time > 2) & (time < 6), 0.2 * np.sin(2 * math.pi * (time - 2) / 4), 0)
    quality = replace(QUALITY, band=1e-4, slope_weight=slope_weight)
    reading = quality.grade(Trace(time, shape), 0, 1).readings["oscillation"]
    assert reading.ratio == pytest.approx(1, abs=1e-3)


def test_textbook_figures_count_once_they_have_an_allowance():
    inverse = 1 - np.exp(-2 * TIME) * (1 + 6 * TIME)
    strict = replace(QUALITY, undershoot="5%", rise_time=4, settling_time=10)
    assert grade(inverse).grade < 3 < 6 < grade(inverse, strict).grade


def test_own_features_and_rules_change_the_grade():
    shape = second_order(TIME, 0.6)
    peak = Feature("peak", lambda step: step.trace.response.max(), 0.5)
    lenient = {"peak": Rules(peaks=(0, 10), grades=(1, 6), vetoes=(0, 0), penalties=(0,) * 4)}
    assert grade(shape, replace(QUALITY, features=[peak])).grade > 6
    assert grade(shape, replace(QUALITY, features=[peak], rules=lenient)).grade < 4


def test_an_own_feature_that_gives_nan_is_refused():
    quality = replace(QUALITY, features=[Feature("broken", lambda step: math.nan, 1)])
    with pytest.raises(UngradableError, match="broken"):
        grade(second_order(TIME, 0.6), quality)


def test_rules_for_an_unknown_feature_are_refused():
    with pytest.raises(ValueError, match="overshot"):
        replace(QUALITY, rules={"overshot": Rules()})


def test_a_pass_is_the_mean_plus_half_the_deviation():
    assert grade_pass([1, 2, 6]) == pytest.approx(3 + 0.5 * math.sqrt(7))
    assert grade_pass([4]) == 4
    with pytest.raises(UngradableError):
        grade_pass([1, math.nan])


def test_the_explanation_leads_with_the_worst_step_its_feature_and_its_veto():
    falling = QUALITY.grade(Trace(TIME, 1 - second_order(TIME, 0.35)), 1, 0)
    lines = explain_pass([grade(second_order(TIME, 0.7)), falling]).splitlines()
    assert lines[1].startswith(f"step 1 to 0: grade {falling.grade:.2f} = ")
    assert lines[2] == "  overshoot: 0.309, allowed 0.2, ratio 1.55"
    assert lines[3:5] == [
        "    near 1.5 (100%): grade 6",
        '    near 1.5 (100%): veto "too good" x2',
    ]


def test_allowances_in_their_three_forms():
    assert Allowance.of(0.3).at(9) == 0.3
    assert Allowance.of(" 5 % ").at(4) == pytest.approx(0.2)
    assert [Allowance.of([[1, 2], [3, 6]]).at(h) for h in (0, 2, 9)] == [2, 4, 6]


@pytest.mark.parametrize(
    "bad", [0, -1, math.nan, True, "5", "x%", "0%", [], [1, 2], [[2, 1], [1, 1]], [[1, 2, 3]], {}]
)
def test_bad_allowances_are_refused_by_name(bad):
    with pytest.raises(ValueError, match=r"^overshoot: "):
        replace(QUALITY, overshoot=bad)
