import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import HilError, InputError
from hil.reports.front_columns import ObjectiveColumn
from hil.tuning.front_query import FrontQuery, NothingQualifiesError, as_result, pick


def member(number, time, overshoot, width, ring_down):
    def estimate(value):
        return {"value": value, "interval": [0.9 * value, 1.1 * value]}

    return {
        "member": number,
        "is_default": number == 2,
        "is_start": number == 4,
        "parameters": {"kp": 10.0 / number},
        "objectives": {"speed": estimate(time), "a<b": estimate(width), "overshoot": estimate(0.5)},
        "features": {"overshoot": overshoot, "ring_down": ring_down},
        "grade": 2.0 + number / 2,
        "interval": None,
    }


RESULT = {
    "parameters": {"kp": 5.0},
    "grade": 3.0,
    "improved": True,
    "units": {"kp": "V/rad"},
    "cases": {},
    "objectives": {
        "speed": {"unit": "s", "maximised": False},
        "a<b": {"unit": "Hz", "maximised": True},
        "overshoot": {"unit": "rad", "maximised": False},
    },
    "front": [
        member(1, 0.009, 30.0, 100.0, None),
        member(2, 0.020, 4.0, 500.0, 0.2),
        member(3, 0.040, 1.5, 900.0, 0.1),
        member(4, 0.100, 0.0, 1100.0, 0.0),
    ],
}


def picked(best=None, where=None, number=None):
    return pick(RESULT, FrontQuery.of(best, where, number))


@pytest.mark.parametrize(
    ("best", "where", "expected"),
    [
        (None, None, 2),
        ("speed", None, 1),
        ("a<b", None, 4),
        ("ring_down", None, 4),
        ("speed", "overshoot<2%", 3),
        ("speed", " overshoot <= 4 % ", 2),
        ("speed", "overshoot<0.6", 1),
        ("speed", "ring_down<1min", 2),
        ("a<b", "speed<=9ms", 1),
        ("a<b", ["speed<5e-2 s", "grade<3.2"], 2),
        ("speed", "a<b>=1kHz", 4),
        ("speed", "kp<4V/rad", 3),
        (None, "speed>.01", 3),
    ],
)
def test_wishes(best, where, expected):
    assert picked(best, where).member["member"] == expected


def test_a_limit_inside_the_interval_is_pointed_out():
    assert picked("a<b", "speed<50ms").notices == []
    assert "reaches past the limit" in picked("a<b", "speed<41ms").notices[0]


def test_a_feature_of_one_case_is_pointed_out():
    [notice] = pick(
        RESULT | {"cases": {"a": {}, "b": {}}}, FrontQuery(where=("ring_down<1",))
    ).notices
    assert "make ring_down an objective" in notice


def test_when_nothing_qualifies_the_nearest_is_named():
    with pytest.raises(NothingQualifiesError, match=r"2% and speed<30ms; .* 3, with speed 0.04 s"):
        picked("speed", ["overshoot<2%", "speed<30ms"])


@pytest.mark.parametrize(
    ("query", "complaint"),
    [
        (("sped",), "did you mean 'speed'"),
        ((None, "overshot<2%"), "did you mean 'overshoot'"),
        ((None, "speed<2%"), "speed is in s"),
        ((None, "grade<2s"), "has no unit"),
        ((None, "speed=2"), "not one name"),
        ((None, "speed<2,5"), "not one name"),
        ((None, "speed<nan"), "not one name"),
        ((None, "speed<1 and grade<3"), "its own --where"),
        ((None, "print(1)<2"), "have no 'print"),
        ((None, None, 0), "from 1 to 4"),
        (("speed", None, 1), "without --best"),
    ],
)
def test_bad_wishes(query, complaint):
    with pytest.raises(InputError, match=complaint):
        picked(*query)


def test_a_plain_result_has_nothing_to_choose_from():
    with pytest.raises(InputError, match=r"\[objectives\]"):
        pick({"grade": 2.0}, FrontQuery())


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"<>=.-e%s 19\n", "speed<", "1e999", "ms"]), max_size=6))
def test_any_text_is_understood_or_refused(pieces):
    try:
        found = picked(None, "".join(pieces))
    except HilError:
        return
    assert found.member["member"] in found.qualified


def test_a_member_takes_the_place_of_the_default():
    result = as_result(RESULT, picked(number=4).member)
    assert (result["parameters"], result["grade"], result["improved"]) == ({"kp": 2.5}, 4.0, False)
    assert result["objectives"] == RESULT["objectives"]


def test_an_uncertainty_is_rounded_up():
    column = ObjectiveColumn.of("speed", {"unit": "s"}, RESULT["front"])
    assert column.heading == "speed [ms]"
    assert column.text({"value": 0.0527, "interval": [0.05269, 0.052701]}) == "52.7 +-0.1"
    assert column.text({"value": 0.0, "interval": None}) == "0.00"
