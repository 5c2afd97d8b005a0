"""What sensors, actuators and loggers do to the signals of a loop."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

import hil
from hil.analysis.logs.recording import Choices, load_recording
from tests.hil.analysis.identification.support import closed_loop, write_log
from tests.hil.analysis.logs.support import (
    OVERSHOOT,
    RESPONSE,
    RISE_TIME,
    SETPOINT,
    TIME,
    assert_is_the_loop,
    chosen,
    found,
    loop,
    notes,
    score_columns,
)

NOISE = np.random.default_rng(1).normal(0, 1, 7000)
SLOW = np.arange(3000) / 2


def lagging(effort, samples):
    share = -math.expm1(-1 / samples)
    return lfilter([0, share], [1, share - 1], effort)


def assert_rings(result, count=2, within=0.3):
    overshoots = [step["overshoot"] for step in result["steps"]]
    assert overshoots == pytest.approx([OVERSHOOT] * count, abs=within)


@pytest.mark.parametrize("names", [("target", "angle"), ("a", "b")])
@pytest.mark.parametrize(
    ("turn", "low"), [(360, 0), (360, -180), (2 * math.pi, -math.pi), (4096, 0)]
)
@pytest.mark.parametrize("start", [-0.05, 0.0, -0.13])
def test_an_angle_that_wraps(tmp_path, turn, low, start, names):
    wanted, angle = (turn * (start + values / 16) for values in (SETPOINT, RESPONSE))
    angle = angle + turn * NOISE[:700] / 20_000
    digits = 0 if turn == 4096 else 9
    wrapped = [values.round(digits) % turn + low for values in (wanted, angle)]
    result = score_columns(tmp_path, {"t": TIME, **dict(zip(names, wrapped, strict=True))})
    assert np.diff(found(result)[:, 1:]).ravel() == pytest.approx([turn / 8, -3.5 * turn / 16])
    assert_rings(result)


def test_an_angle_that_goes_the_long_way_is_a_long_step(tmp_path):
    response = 10 + 340 * np.exp(-5 * np.maximum(TIME - 1, 0))
    columns = {"t": TIME, "target": np.where(TIME < 1, 350, 10), "heading": response}
    assert found(score_columns(tmp_path, columns)).tolist() == [[1, 350, 10]]


def test_a_quick_plant_is_neither_an_angle_nor_an_error_code(tmp_path):
    wanted = 350.0 * ((TIME >= 3) & (TIME < 3.5))
    speed = np.where(np.roll(wanted, 1), 350, np.abs(NOISE[:700]).round(1))
    result = score_columns(tmp_path, {"t": TIME, "target": wanted, "speed": speed})
    assert found(result).tolist() == [[3, 0, 350], [3.5, 350, 0]]
    assert result["glitches"] == []


@pytest.mark.parametrize("code", [-127, 0, 85, 4095])
@pytest.mark.parametrize("rows", [slice(250, 253), slice(0, 4), slice(690, 700), slice(300, 340)])
def test_an_error_code_of_several_rows(tmp_path, code, rows):
    response = 20 + RESPONSE + NOISE[:700] / 1000
    response[rows] = code
    result = score_columns(tmp_path, {"t": TIME, "target": 20 + SETPOINT, "temp": response})
    assert_rings(result)
    assert result["glitches"] == pytest.approx(TIME[rows])


def test_a_step_that_falls_into_a_gap_has_no_grade(tmp_path):
    kept = (TIME < 1.05) | (TIME > 2)
    result = score_columns(tmp_path, {"t": TIME[kept], "ref": SETPOINT[kept], "y": RESPONSE[kept]})
    assert [step["grade"] is None for step in result["steps"]] == [True, False]


@pytest.mark.parametrize("count", [0.21, 0.7, 1.3])
@pytest.mark.parametrize("command", ["target", "pwm"])
def test_a_speed_from_few_counts(tmp_path, count, command):
    time = np.arange(2100) / 300
    wanted, speed = (3 + values for values in loop(time))
    counted = count * np.diff(np.floor(speed.cumsum() / count), prepend=0)
    columns = {"t": time, command: wanted * (1 if command == "target" else 40), "rpm": counted}
    result = score_columns(tmp_path, columns)
    assert_rings(result, within=1.5)
    assert result["steps"][0]["rise_time"] == pytest.approx(RISE_TIME, rel=0.06)


@pytest.mark.parametrize("response", [(RESPONSE / 0.9).round() * 0.9, RESPONSE + 0.3 * NOISE[:700]])
def test_requirements_are_not_eased_until_anything_passes(tmp_path, response):
    result = score_columns(tmp_path, {"t": TIME, "ref": SETPOINT, "y": response})
    assert (len(result["steps"]), result["grade"]) == (2, None)
    assert "--quality FILE" in notes(result)


@pytest.mark.parametrize(("cycle", "high"), [(10, 1), (7.3, 100), (20, 24)])
@pytest.mark.parametrize("duties", [(0.25, 0.75), (0.0, 0.5), (0.8, 0.3)])
def test_slow_pwm_is_a_duty(tmp_path, cycle, high, duties):
    at = cycle * round(750 / cycle)
    is_on = SLOW % cycle < cycle * np.where(at > SLOW, *duties)
    columns = {"t": SLOW, "x": high * is_on, "temp": 20 + 80 * lagging(is_on, 120)}
    (step,) = score_columns(tmp_path, columns)["steps"]
    assert step["time"] == pytest.approx(at, abs=1)
    assert (step["from"] / 100, step["to"] / 100) == pytest.approx(duties, abs=0.04)
    assert step["rise_time"] == pytest.approx(2.197 * 60, rel=0.06)


@pytest.mark.parametrize(("samples", "has_grade"), [(8, True), (300, False)])
def test_a_square_wave_is_graded_if_the_plant_has_time_to_settle(tmp_path, samples, has_grade):
    is_on = SLOW % 100 >= 50
    result = score_columns(
        tmp_path, {"t": SLOW, "relay": is_on, "temp": 80 * lagging(is_on, samples)}
    )
    assert (len(result["steps"]), result["grade"] is not None) == (29, has_grade)


def test_jitter_of_a_command_is_no_step_and_ends_no_hold(tmp_path):
    jitter = np.isin(np.arange(700) // 10, [3, 14, 15, 30, 47, 60])
    columns = {"t": TIME, "ref": 100 * SETPOINT + jitter, "y": 100 * RESPONSE}
    result = score_columns(tmp_path, columns)
    assert found(result).tolist() == [[1, 0, 200], [4, 200, -150]]
    assert_rings(result)


def test_steps_of_one_count_that_are_followed_are_steps(tmp_path):
    steps = [(1.0, 20.0, 21.0), (4.0, 21.0, 20.0)]
    setpoint, response = loop(steps=steps)
    assert_rings(score_columns(tmp_path, {"t": TIME, "ref": setpoint, "y": response}))


@pytest.mark.parametrize("names", [("pwm", "rpm"), ("CH1", "CH2")])
@pytest.mark.parametrize("size", [0, 0.02])
def test_a_ramped_input(tmp_path, names, size):
    ramp = np.clip(TIME - 1, 0, 1.5)
    signals = (ramp + size * NOISE[:700], 40 * lagging(ramp, 30))
    result = score_columns(tmp_path, {"t": TIME, **dict(zip(names, signals, strict=True))})
    (step,) = result["steps"]
    assert (chosen(result), step["settled"]) == (names, True)
    assert (step["time"], step["response_to"]) == pytest.approx((1, 60), abs=0.1)


def test_a_loop_that_is_driven_to_zero_and_misses_it_is_not_off(tmp_path):
    setpoint, response = loop(steps=[(1.0, 0.0, 2.0), (4.0, 2.0, 0.0)])
    columns = {"t": TIME, "ref": setpoint, "pos": np.where(TIME < 4, response, response.clip(0.3))}
    assert [step["settled"] for step in score_columns(tmp_path, columns)["steps"]] == [True, False]


@pytest.mark.parametrize("quantise", [False, True])
def test_rows_only_on_change(tmp_path, quantise):
    time = np.arange(7000) / 1000
    setpoint, response = loop(time)
    response, kept = (response / 0.01).round() * 0.01 if quantise else response, [0]
    for row in range(7000):
        if abs(response[row] - response[kept[-1]]) > 0.009 or setpoint[row] != setpoint[kept[-1]]:
            kept.append(row)
    kept.append(6999)
    result = score_columns(tmp_path, {"t": time[kept], "ref": setpoint[kept], "y": response[kept]})
    assert_rings(result, within=0.6)
    assert ("only on change" in notes(result), "missing" in notes(result)) == (True, False)


@pytest.mark.parametrize("first", [0, 100])
def test_a_set_point_given_as_a_number(tmp_path, first):
    columns = {"t": TIME[first:400], "fan": 9 + 0 * TIME[first:400], "y": RESPONSE[first:400]}
    result = score_columns(tmp_path, columns, target=2)
    assert found(result).tolist() == [pytest.approx([1, 0, 2], abs=1e-6)]
    assert_rings(result, count=1)
    assert not score_columns(tmp_path, columns, target=2.5)["steps"][0]["settled"]
    with pytest.raises(hil.InputError, match="makes 2 steps"):
        score_columns(tmp_path, {"t": TIME, "y": RESPONSE}, target=2)


@pytest.mark.parametrize(
    "columns",
    [
        {
            "at_target": abs(SETPOINT - RESPONSE) < 0.05,
            "ref": SETPOINT,
            "y": 100 + 0 * TIME,
            "pos": RESPONSE,
        },
        {"setpoint": RESPONSE, "actual": SETPOINT},
        {"setpoint": 3 * (SETPOINT - RESPONSE) + RESPONSE / 2, "pwm": SETPOINT, "error": RESPONSE},
        {"setpoint": SETPOINT, "actual": 3 * (SETPOINT - RESPONSE), "pwm": RESPONSE},
    ],
    ids=["status", "swapped", "shifted", "effort and response swapped"],
)
def test_the_data_overrule_a_wrong_name(tmp_path, columns):
    assert_is_the_loop(score_columns(tmp_path, {"t": TIME, **columns}))


def test_a_named_response_that_misses_beside_a_signal_that_follows(tmp_path):
    columns = {"t": TIME, "target": SETPOINT, "actual": 0.6 * RESPONSE, "x": RESPONSE}
    with pytest.raises(hil.InputError, match=r"but column 3 `x` does; .* --response COL"):
        score_columns(tmp_path, columns)


def test_clean_steps_that_nothing_follows_beside_some_that_are_followed(tmp_path):
    with pytest.raises(hil.InputError, match=r"no signal follows .* --setpoint COL"):
        score_columns(
            tmp_path, {"t": TIME, "target": 9 * (TIME > 2.5), "a": SETPOINT, "b": RESPONSE}
        )


def test_a_gain_near_one_could_be_either_kind_of_loop(tmp_path):
    columns = {"t": TIME, "a": SETPOINT, "b": 0.8 * RESPONSE}
    with pytest.raises(hil.InputError, match=r"--loop closed .* --loop open"):
        score_columns(tmp_path, columns)
    assert_is_the_loop(score_columns(tmp_path, columns, loop="open"))


def test_a_response_that_ends_near_its_input_by_chance(tmp_path):
    columns = {"t": TIME, "a": 80 * (TIME >= 1), "b": 27 + 56 * lagging(TIME >= 1, 50)}
    with pytest.raises(hil.InputError, match="--loop open"):
        score_columns(tmp_path, columns)


def test_two_nameless_signals_that_follow_alike_are_not_guessed(tmp_path):
    other = SETPOINT - 2 * np.where(TIME < 1, 0, np.exp(-(TIME - 1) / 0.17))
    other += 3.5 * np.where(TIME < 4, 0, np.exp(-(TIME - 4) / 0.17))
    with pytest.raises(hil.InputError, match=r"both follow .* --response COL"):
        score_columns(tmp_path, {"t": TIME, "r": SETPOINT, "a": RESPONSE, "b": other})


def test_an_output_that_passes_near_the_set_point_is_not_the_response(tmp_path):
    columns = {
        "Setpoint": 50 + 0 * TIME,
        "Input": 50 - 30 * np.exp(-TIME / 0.8),
        "Output": 40 + 255 * np.exp(-TIME),
    }
    assert chosen(score_columns(tmp_path, {"t": TIME, **columns})) == ("Setpoint", "Input")


def test_a_copy_of_the_input_is_no_response_and_a_last_row_of_zero_no_pulse(tmp_path):
    is_on = (TIME >= 1) & (TIME < 6.99)
    columns = {"t": TIME, "PWM": 255 * is_on, "a": 90 * is_on, "b": 11 * lagging(is_on, 0.5)}
    result = score_columns(tmp_path, columns)
    assert (chosen(result), found(result).tolist()) == (("PWM", "b"), [[1, 0, 255]])


def effort_in(folder, columns, **choices):
    columns = {"t": np.arange(300) / 2, **columns}
    effort = load_recording(write_log(folder, columns), Choices(**choices)).effort()
    return effort and effort.column.name


def test_a_mode_a_copy_and_a_slope_are_no_effort(tmp_path):
    setpoint, effort, response = closed_loop(2, 0.2)
    columns = {"sp": setpoint, "pv": response, "control": np.arange(300) > 4, "out": response * 2}
    columns["tan"] = np.gradient(response)
    assert effort_in(tmp_path, columns) is None
    assert effort_in(tmp_path, columns | {"x": effort}) == "x"


def test_an_effort_in_doubt_must_be_named(tmp_path):
    setpoint, effort, response = closed_loop(2, 0.2)
    wandering = 150 + lagging(NOISE[:300], 8)
    for columns, name in [
        ({"temp": wandering, "heater": 900 - 4 * wandering}, "heater"),
        ({"x": setpoint, "power": effort, "flow": 1e3 * response}, "power"),
        ({"x": np.arange(300) > 9, "pid_out": effort, "flow": 1e3 * response}, "pid_out"),
    ]:
        with pytest.raises(hil.InputError, match="--effort COL"):
            effort_in(tmp_path, columns)
        assert effort_in(tmp_path, columns, effort=name) == name
