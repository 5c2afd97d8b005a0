"""Made-up logs in the forms of real tools, each of which invites one wrong answer."""

from pathlib import Path

import pytest

import hil
from hil.analysis.identification.from_log import data_from_log
from hil.analysis.identification.hints import Hints
from hil.analysis.logs.recording import Choices, load_recording
from tests.hil.analysis.identification.support import modelled
from tests.hil.analysis.logs.support import chosen, found, notes

approx = pytest.approx
CASES = Path(__file__).with_name("cases")
RINGING = {"overshoot": approx(16.3, abs=0.1)}

# The options, the two columns, whose steps they are, each step's time and levels, and the figures
# of the first.
SCORED = [
    ("heading_wrap.csv", {}, ("target_deg", "angle_deg"), "setpoint", [(1, 350, 370)],
     RINGING | {"rise_time": approx(0.82, abs=0.01), "settling_time": approx(4.04, abs=0.01),
                "grade": approx(7.06, abs=0.01)}),
    ("counted_speed.csv", {}, ("target_rpm", "rpm"), "setpoint", [(0.5, 100, 200)],
     {"overshoot": approx(37, abs=1), "settling_time": approx(1.4, abs=0.1),
      "grade": approx(8.55, abs=0.1)}),
    ("ramping_input.csv", {}, ("2", "1"), "input", [(0, 0, 6)],
     {"response_to": approx(3, abs=0.01), "rise_time": approx(0.41, abs=0.01), "settled": True}),
    ("repeated_first_time.csv", {}, ("Q1", "T1"), "input", [(0, 0, 40)],
     {"response_from": approx(19, abs=0.2), "response_to": approx(49, abs=0.2),
      "overshoot": approx(0, abs=0.5)}),
    ("repeated_first_time.csv", {"setpoint": "Q1", "response": "T1"}, ("Q1", "T1"), "input",
     [(0, 0, 40)], {"overshoot": approx(0, abs=0.5)}),
    ("labelled.txt", {}, ("out", "pv"), "input", [(4, 0, 80)],
     {"response_to": approx(63, abs=0.2)}),
    ("printer_stats.log", {}, ("heater_bed.target", "heater_bed.temp"), "setpoint", [(506, 0, 60)],
     {"reach_time": approx(34, abs=1)}),
    ("printer_stats.log", {"response": "extruder.temp"}, ("extruder.target", "extruder.temp"),
     "setpoint", [(540, 0, 200)], {}),
    ("plc_blocks.trace.csv", {}, ("PRG.Setpoint", "PRG.Actual"), "setpoint",
     [(1, 20, 40)], RINGING),
    ("plc_blocks.trace.csv", {"dt": 0.05}, ("PRG.Setpoint", "PRG.Actual"), "setpoint",
     [(1, 20, 40)], RINGING),
    ("terminal_banner.log", {"dt": 0.1, "response": "RPM"}, ("PWM Percent", "RPM"), "input",
     [(1, 0, 40)], {"response_to": approx(2000, abs=5)}),
    ("slow_pwm.csv", {}, ("ssr", "temp"), "input", [(60, 30, 70)],
     {"response_to": approx(90, abs=0.2), "settled": True}),
    ("sensor_error_code.txt", {}, ("Setpoint", "Temp"), "setpoint", [(9.973, 12, 2)],
     {"grade": approx(2.05, abs=0.01), "undershoot": 0}),
    ("long_format.csv", {}, ("number.target", "sensor.room"), "setpoint", [(120, 18, 21)], {}),
    ("shifted_header.csv", {}, ("Input (rpm)", "Output (PWM)"), "setpoint",
     [(9, 120, 90), (18, 90, 120), (27, 120, 90)], {}),
    ("hotend_off.csv", {}, ("target", "temp"), "setpoint", [(20, 0, 200)],
     {"grade": approx(5.57, abs=0.01)}),
    ("name_value_scope.log", {"response": "pid.0.feedback"}, ("pid.0.command", "pid.0.feedback"),
     "setpoint", [(0.01, 0, 5)], RINGING),
    ("nested_rows.json", {}, ("input voltage", "velocity"), "input", [(10.02, 0, 6)],
     {"response_to": approx(48, abs=0.1), "rise_time": approx(2.197 * 0.12, abs=0.005)}),
    ("two_rates.mat", {"setpoint": "ut"}, ("ut", "pos"), "input", [(0.5, 0, 1)], RINGING),
    ("step.tdms", {}, ("ref", "y"), "setpoint", [(0.5, 0, 1)], RINGING),
    ("step_v73.mat", {}, ("ref", "y"), "setpoint", [(0.5, 0, 1)], RINGING),
]  # fmt: skip


@pytest.mark.parametrize("case", SCORED, ids=lambda case: case[0])
def test_a_case_has_its_steps_and_figures(case):
    name, options, columns, steps_in, steps, figures = case
    result = hil.score(CASES / name, **options).as_dict()
    assert (chosen(result), result["steps_in"]) == (columns, steps_in)
    assert found(result).tolist() == [approx(list(step), abs=1e-6) for step in steps]
    assert {key: result["steps"][0][key] for key in figures} == figures


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("heading_wrap.csv", "wraps every 360"),
        ("sensor_error_code.txt", "3 rows in which column 2 `Temp` is stuck"),
        ("shifted_header.csv", "names do not fit the data"),
        ("hotend_off.csv", "at 320 s is taken to mean off"),
        ("slow_pwm.csv", "PWM with a cycle of 10 s"),
        ("on_change.csv", "only on change"),
        ("idle_flight_log.csv", "No step found"),
        ("equal_percent.csv", "peaks of about 0.136, more than the band of 0.0417"),
    ],
)
def test_a_case_says_what_was_assumed(name, note):
    assert note in notes(hil.score(CASES / name).as_dict())


@pytest.mark.parametrize(
    ("name", "options", "index"),
    [
        ("shifted_header.csv", {}, 2),
        ("printer_stats.log", {}, 6),
        ("printer_stats.log", {"setpoint": "extruder.target"}, 11),
    ],
)
def test_the_effort_belongs_to_the_loop(name, options, index):
    assert load_recording(CASES / name, Choices(**options)).effort().column.index == index


@pytest.mark.parametrize(
    ("name", "gain", "lag", "dead_time"),
    [("labelled.txt", 0.5, 50, 6), ("onoff.csv", 40, 150, 20), ("on_change.csv", 1.5, 120, 20)],
)
def test_a_case_gives_its_plant(name, gain, lag, dead_time):
    data = data_from_log(CASES / name, Choices(), Hints())
    _, constants, warnings = modelled(data, "first-order")
    assert (constants["gain"], constants["time_constant"]) == approx((gain, lag), rel=0.02)
    assert constants["dead_time"] == approx(dead_time, rel=0.1)
    assert ("One step" in warnings) == (name == "labelled.txt")


@pytest.mark.parametrize(
    ("name", "gain", "lag"), [("nested_rows.json", 8, 0.12), ("repeated_first_time.csv", 0.75, 110)]
)
def test_one_row_before_the_step_is_enough_for_the_gain(name, gain, lag):
    _, constants, _ = modelled(data_from_log(CASES / name, Choices(), Hints()), "first-order")
    assert (constants["gain"], constants["time_constant"]) == approx((gain, lag), rel=0.05)


def test_a_heat_up_that_never_rests_has_a_start():
    data = data_from_log(CASES / "unfinished_heat_up.csv", Choices(), Hints(step=(0, 1)))
    assert float(data.signals["effort"].split()[-2]) == approx(9, abs=3)
