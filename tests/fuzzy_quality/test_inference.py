import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzzy_quality import Rules, UngradableError, grade_ratios, infer

NAMES = ("reach_time", "overshoot", "ring_down", "oscillation")
ratio = st.floats(0, 2) | st.floats(0, 300)
ratios = st.fixed_dictionaries(dict.fromkeys(NAMES, ratio))
both_paths = pytest.mark.parametrize("grade", [grade_ratios, lambda given: infer(given).grade])


@both_paths
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((0.4, 0, 0, 0), 1.00),
        ((0.67, 0.5, 0.5, 0.5), 3.00),
        ((1, 0, 0, 0), 4.24),
        ((1.4, 0, 0, 0), 5.60),
        ((0.4, 4.5, 0, 0), 7.10),
        ((200, 200, 200, 200), 26.00),
        ((math.inf,) * 4, 26.00),
    ],
)
def test_reference_grades(grade, values, expected):
    assert grade(dict(zip(NAMES, values, strict=True))) == pytest.approx(expected, abs=0.006)


@given(ratios, st.floats(0.1, 10), st.floats(0, 5))
def test_the_closed_form_agrees_with_scikit_fuzzy(values, weight, veto):
    rules = {"overshoot": Rules(weight=weight, vetoes=(0, 0, 0, veto / 2, veto, veto))}
    assert grade_ratios(values, rules) == pytest.approx(infer(values, rules).grade, abs=1e-3)


@settings(max_examples=1000)
@given(ratios, st.sampled_from(NAMES), ratio)
def test_a_worse_feature_never_improves_the_grade_and_never_makes_it_jump(values, name, more):
    grade, nearby, worse = (
        grade_ratios({**values, name: values[name] + added}) for added in (0, 1e-6, more)
    )
    assert 1 <= grade <= worse + 1e-9 <= 26 + 1e-9
    assert nearby - grade < 1e-4


@both_paths
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("bad", [math.nan, -1.0])
def test_nan_never_yields_a_grade(grade, name, bad):
    with pytest.raises(UngradableError, match=name):
        grade({**dict.fromkeys(NAMES, 0.5), name: bad})


def test_a_veto_that_forbids_everything_means_failed():
    rules = {"x": Rules(peaks=(0, 1), grades=(1, 1), vetoes=(50, 50))}
    assert grade_ratios({"x": 0.5}, rules) == 6
    assert infer({"x": 0.5}, rules).grade == pytest.approx(6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"peaks": (0, 1, 1, 2, 3, 4)}, "rising"),
        ({"peaks": (0, 1)}, "one entry for each"),
        ({"grades": (1, 2, 3, 2, 5, 6)}, "never fall"),
        ({"penalties": (0, 6, 10, 30)}, "within 0 to 20"),
        ({"penalty_peaks": (0, 1, 2, 3)}, "log axis"),
        ({"weight": 0}, "weight"),
    ],
)
def test_rules_that_would_break_the_scale_are_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        Rules(**change)
