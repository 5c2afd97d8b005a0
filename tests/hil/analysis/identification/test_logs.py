import numpy as np
import pytest

from hil.analysis.identification.fit_data import Cause
from hil.errors import InputError
from tests.hil.analysis.identification.support import (
    STEP,
    TIME,
    answer,
    closed_loop,
    data_of,
    modelled,
    noisy,
    oven,
)

OVEN = {"gain": 0.8, "time_constant": 12, "dead_time": 3}


def assert_is_the_oven(data, **changed):
    _, constants, _ = modelled(data, "first-order")
    assert {name: constants[name] for name in OVEN} == pytest.approx(
        OVEN | changed, rel=0.02, abs=0.01
    )
    return constants


@pytest.mark.parametrize(
    ("numerator", "denominator", "title", "expected"),
    [
        ([-2], [12, 1], "first-order", {"gain": -2, "time_constant": 12, "dead_time": 3}),
        ([0.8], [64, 20, 1], "second-order", {"natural_frequency": 0.125, "damping": 1.25}),
        ([0.01], [5, 1, 0], "integrating", {"gain": 0.01, "lag": 5, "balance": 40}),
    ],
)
def test_one_step_tells_the_order(tmp_path, numerator, denominator, title, expected):
    response = noisy(150 + answer(numerator, denominator))
    found, constants, _ = modelled(data_of(tmp_path, {"t": TIME, "pwm": STEP, "y": response}))
    assert found == title
    assert {name: constants[name] for name in expected} == pytest.approx(expected, rel=0.02)


def test_the_offset_is_the_response_at_the_operating_point(tmp_path):
    data = data_of(tmp_path, {"t": TIME, "pwm": STEP, "y": oven()})
    assert data.origin == 50
    assert assert_is_the_oven(data)["offset"] == pytest.approx(158, abs=0.05)


def test_an_unnamed_effort_is_told_from_the_error(tmp_path):
    setpoint, effort, response = closed_loop(2, 0.2)
    columns = {"t": TIME, "a": setpoint, "b": response, "c": setpoint - response, "d": effort}
    data = data_of(tmp_path, columns)
    assert data.signals["effort"] == "column 4 `d`"
    assert_is_the_oven(data)


def test_known_gains_stand_in_for_the_effort(tmp_path):
    setpoint, _, response = closed_loop(2, 0.2, 1.5)
    columns, gains = {"t": TIME, "sp": setpoint, "pv": response}, {"kp": 2, "ki": 0.2, "kd": 1.5}
    assert_is_the_oven(data_of(tmp_path, columns, pid={**gains, "tf": 0}, kick=True))


def test_a_limit_that_the_logged_effort_does_not_show_is_found(tmp_path):
    setpoint, effort, response = closed_loop(3, 0.3, limits=(-4, 18))
    data = data_of(tmp_path, {"t": TIME, "sp": setpoint, "pv": response, "mv": effort})
    title, constants, warnings = modelled(data, "first-order")
    assert title == "first-order, saturating"
    found = [constants[name] for name in ("lowest_effort", "highest_effort", "gain")]
    assert found == pytest.approx([36, 58, 0.8], rel=0.02)
    assert "--effort-range" in warnings


def test_a_log_that_begins_with_the_step(tmp_path):
    columns = {"t": TIME[20:], "heater": np.full(280, 20), "temp": oven()[20:]}
    assert_is_the_oven(data_of(tmp_path, columns))
    assert_is_the_oven(data_of(tmp_path, columns, step=(10, 20)), gain=1.6)


def test_a_response_alone_gives_the_lag_and_with_the_step_the_gain(tmp_path):
    columns = {"t": TIME, "temp": oven()}
    assert data_of(tmp_path, columns).cause is Cause.UNIT_STEP
    _, constants, _ = modelled(data_of(tmp_path, columns, step=(40, 60)), "first-order")
    assert (constants["gain"], constants["time_constant"]) == pytest.approx((0.8, 12), rel=0.03)


def test_an_input_without_steps_is_taken_by_its_name_or_by_the_flag(tmp_path):
    effort = 50 + 10 * np.sin(TIME**2 / 400)
    response = noisy(answer([0.8], [12, 1], effort))
    assert_is_the_oven(data_of(tmp_path, {"t": TIME, "u": effort, "y": response}))
    assert_is_the_oven(data_of(tmp_path, {"t": TIME, "a": effort, "b": response}, effort="a"))


def test_lost_rows_and_a_gap_do_no_harm(tmp_path):
    kept = np.setdiff1d(np.arange(300), [*range(5, 300, 7), *range(150, 200)])
    data = data_of(tmp_path, {"t": TIME[kept], "pwm": STEP[kept], "y": oven()[kept]})
    assert (len(data.records), data.period) == (2, 0.5)
    assert_is_the_oven(data)


def test_a_row_may_hold_the_effort_that_led_to_its_reading(tmp_path):
    response = noisy(np.append(answer([0.8], [2, 1], delay=0)[1:], 16))
    data = data_of(tmp_path, {"t": TIME, "pwm": STEP, "y": response})
    assert_is_the_oven(data, time_constant=2, dead_time=0)


def test_a_plant_that_is_quicker_than_the_log_has_a_gain_and_a_warning(tmp_path):
    data = data_of(tmp_path, {"t": TIME, "pwm": STEP, "y": noisy(2 * STEP)})
    title, constants, warnings = modelled(data)
    assert (title, constants["gain"]) == ("first-order", pytest.approx(2, rel=1e-3))
    assert "record faster" in warnings


def test_a_disturbance_can_be_cut_off(tmp_path):
    columns = {"t": TIME, "pwm": STEP, "y": oven() - np.maximum(TIME - 100, 0) / 10}
    assert_is_the_oven(data_of(tmp_path, columns, between=(0, 100)))


def test_an_oversampled_log_is_averaged(tmp_path):
    time = np.arange(12_000) / 100
    response = noisy(16 * -np.expm1(-np.maximum(time - 13, 0) / 12))
    data = data_of(tmp_path, {"t": time, "pwm": 20 * (time >= 10), "y": response})
    assert (data.merged, data.noise) == pytest.approx((3, 0.02), rel=0.05)
    assert_is_the_oven(data)


def test_a_step_that_is_cut_short_is_not_passed_off_as_known(tmp_path):
    response = noisy(answer([0.8], [3000, 1]))
    data = data_of(tmp_path, {"t": TIME, "pwm": STEP, "y": response})
    title, _, warnings = modelled(data)
    assert (title, "cannot tell this model from first-order" in warnings) == ("integrating", True)
    assert "gain is extrapolated" in modelled(data, "first-order")[2]


@pytest.mark.parametrize(
    ("columns", "hints", "complaint"),
    [
        ({"t": TIME[15:30], "pwm": STEP[15:30], "y": oven()[15:30]}, {}, "too few"),
        ({"t": TIME, "pwm": STEP, "y": 0 * TIME}, {}, "never changes"),
        ({"t": TIME, "y": np.sin(TIME)}, {}, "--effort COL"),
        ({"t": TIME, "pwm": STEP, "y": oven()}, {"effort": "power"}, "--effort power: no column"),
        ({"t": TIME, "pwm": STEP, "y": oven()}, {"effort_range": (0, 1)}, "within --effort-range"),
        ({"t": TIME, "pwm": STEP, "y": oven()}, {"between": (200, 300)}, "is 0 to 149.5 s"),
    ],
)
def test_a_log_that_cannot_be_fitted_says_why(tmp_path, columns, hints, complaint):
    with pytest.raises(InputError, match=complaint):
        data_of(tmp_path, columns, **hints)


def test_a_lag_that_far_outlasts_the_log_is_an_integrator(tmp_path):
    effort = np.select([TIME < 10, TIME < 60, TIME < 110], [40.0, 60.0, 20.0], 40.0)
    response = noisy(answer([200], [100_000, 20_005, 1], effort))
    title, constants, _ = modelled(data_of(tmp_path, {"t": TIME, "pwm": effort, "y": response}))
    assert (title, constants["gain"]) == ("integrating", pytest.approx(0.01, rel=0.02))


def test_a_second_input_is_fitted_and_taken_out(tmp_path):
    fan = np.where(TIME >= 70, 30.0, 0.0)
    response = oven() + answer([-0.2], [12, 1], fan)
    data = data_of(tmp_path, {"t": TIME, "u1": STEP, "u2": fan, "y": response}, effort="u1")
    assert list(data.other_inputs.values()) == pytest.approx([-0.25], rel=0.02)
    assert_is_the_oven(data)
