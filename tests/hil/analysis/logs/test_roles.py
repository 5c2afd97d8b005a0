import pytest

import hil
from tests.hil.analysis.logs.support import (
    OVERSHOOT,
    RESPONSE,
    SETPOINT,
    TIME,
    assert_is_the_loop,
    chosen,
    found,
    loop,
    notes,
    score_columns,
)

ERROR = SETPOINT - RESPONSE
EFFORT = 3 * ERROR + 0.4 * RESPONSE
OTHER_SETPOINT, OTHER_RESPONSE = loop(steps=[(2.0, 0.0, 1.0)])


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"a": ERROR, "b": EFFORT, "c": RESPONSE, "d": SETPOINT}, ("d", "c")),
        ({"target": SETPOINT, "pwm": EFFORT, "count": RESPONSE}, ("target", "count")),
        ({"target": SETPOINT, "pwm": EFFORT, "phase": RESPONSE}, ("target", "phase")),
        ({"Setpoint": SETPOINT, "Output": EFFORT, "Input": RESPONSE}, ("Setpoint", "Input")),
        (
            {"mode": TIME > 2, "pos_err": ERROR, "pos": RESPONSE, "pos_cmd": SETPOINT},
            ("pos_cmd", "pos"),
        ),
        ({"a": TIME > 2, "b": SETPOINT, "c": SETPOINT * 1.0, "d": RESPONSE}, ("b", "d")),
        (
            {"sp1": SETPOINT, "sp2": OTHER_SETPOINT, "pv2": OTHER_RESPONSE, "pv1": RESPONSE},
            ("sp1", "pv1"),
        ),
        ({"x_ref": 0 * TIME, "x": 0 * TIME, "z_ref": SETPOINT, "z": RESPONSE}, ("z_ref", "z")),
    ],
)
def test_guesses(tmp_path, columns, expected):
    result = score_columns(tmp_path, {"t": TIME, **columns})
    assert chosen(result) == expected
    assert_is_the_loop(result)


def test_a_second_loop_is_mentioned_and_can_be_chosen_by_either_column(tmp_path):
    columns = {
        "t": TIME,
        "SP 1": SETPOINT,
        "SP 2": OTHER_SETPOINT,
        "PV 1 [V]": RESPONSE,
        "PV 2 [V]": OTHER_RESPONSE,
    }
    assert "could also be column 2 `SP 2`" in notes(score_columns(tmp_path, columns))
    for option in ({"setpoint": 2}, {"response": "pv 2"}):
        assert chosen(score_columns(tmp_path, columns, **option)) == ("SP 2", "PV 2 [V]")


@pytest.mark.parametrize(
    ("columns", "options", "advice"),
    [
        ({"a": RESPONSE, "b": OTHER_RESPONSE}, {}, "--response"),
        ({"a": SETPOINT, "b": OTHER_SETPOINT, "c": 50 + 9 * RESPONSE}, {}, "--setpoint"),
        ({"r": SETPOINT, "y": RESPONSE}, {"response": "z"}, "there are column 1 `r`, column 2 `y`"),
        ({"r": SETPOINT, "y": RESPONSE}, {"response": "y", "setpoint": 2}, "both name"),
    ],
)
def test_where_it_cannot_tell_it_asks(tmp_path, columns, options, advice):
    with pytest.raises(hil.InputError, match=advice):
        score_columns(tmp_path, {"t": TIME, **columns}, **options)


@pytest.mark.parametrize("names", [("pwm", "rpm"), ("a", "b"), ("ref [V]", "y [mm]"), ("ref", "y")])
def test_an_open_loop_is_graded_against_its_own_levels(tmp_path, names):
    result = score_columns(tmp_path, {"t": TIME, names[0]: SETPOINT, names[1]: 500 - 40 * RESPONSE})
    assert result["steps_in"] == "input"
    assert result["steps"][0]["response_to"] == pytest.approx(420)
    assert_is_the_loop(result)


@pytest.mark.parametrize("gain", [-4.0, 0.0, 0.4, 0.85])
def test_a_loop_that_misses_its_set_point_fails(tmp_path, gain):
    columns = {"t": TIME, "target": SETPOINT, "speed": gain * RESPONSE}
    step = score_columns(tmp_path, columns)["steps"][0]
    assert step["steady_error"] == pytest.approx(100 * (gain - 1), abs=0.01)
    assert not step["settled"]
    assert step["grade"] > 6


def test_the_loop_flag_overrules_the_guess(tmp_path):
    columns = {"t": TIME, "target": SETPOINT, "speed": 0.7 * RESPONSE}
    assert_is_the_loop(score_columns(tmp_path, columns, loop="open"))


@pytest.mark.parametrize("name", ["target", "a"])
def test_a_log_that_starts_at_the_step(tmp_path, name):
    setpoint, response = loop(steps=[(0.0, 1.0, 5.0)])
    result = score_columns(tmp_path, {"t": TIME, name: setpoint, "b": response})
    assert found(result).tolist() == [[0, 1, 5]]
    assert result["steps"][0]["overshoot"] == pytest.approx(OVERSHOOT, abs=0.1)


def test_an_idle_set_point_gives_way_to_the_input(tmp_path):
    columns = {"t": TIME, "setpoint": 0 * TIME + 23, "heater": SETPOINT, "temp": 20 + 9 * RESPONSE}
    assert chosen(score_columns(tmp_path, columns)) == ("heater", "temp")
