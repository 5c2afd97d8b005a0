"""A move, a load and measured margins on the C library, in a process of its own."""

import control
import pytest
import tomli_w

import hil
from hil.errors import InputError, RigError
from tests.firmware.toolchain import HERE, WITH_ALL, build_valve, running_valve
from tests.hil.devices.emulator.support import PATIENCE

TESTS = [
    {"kind": "move", "levels": [0, 2], "move_time": 0.1, "hold": 0.3, "following_error": 1.0},
    {"kind": "load", "size": 0.05, "hold": 0.3, "peak_error": 1.0},
    {"kind": "margins", "amplitude": 0.1, "frequencies": [5.0, 1000.0]},
]


@pytest.fixture(scope="module")
def linear_valve(tmp_path_factory):
    return build_valve(tmp_path_factory.mktemp("linear"), WITH_ALL, HERE / "linear_valve.c")


def verify(folder, table, tests=TESTS, safe_state="stop", **signals):
    rig = {
        "device": table | {"timeout": PATIENCE, "watchdog": PATIENCE},
        "parameters": {"kv": {"min": 1e-4, "max": 1e-2}},
        "tests": tests,
        "limits": {"response": [-10.0, 10.0], "signals": signals, "safe_state": safe_state},
    }
    (folder / "rig.toml").write_text(tomli_w.dumps(rig))
    return hil.verify(folder / "rig.toml", passes=1, out=folder / "run.hil", report=False)


def true_open_loop(period=1e-4):
    """Of controller.c with the gains that it starts with, and linear_valve.c."""
    z = control.tf([1, 0], [1], period)
    rate = (z - 1) / (period * z)
    filtered = rate / (1 + 3e-4 * rate)
    law = 0.08 + 8 / rate - 0.03 + 8e-4 * filtered + 5e-8 * filtered**2
    return law * 22 * 260**2 / (rate**2 * z + 78 * rate + 260**2) / z


@pytest.mark.parametrize("link", ["serial", "can"])
def test_the_measured_margins_are_the_true_ones(linear_valve, link, tmp_path):
    with running_valve(linear_valve, link) as table:
        outcome = verify(tmp_path, table, current=[-1.0, 1.0])
    gain, phase, distance, *_ = control.stability_margins(true_open_loop(), method="frd")
    measured = outcome.robustness
    assert measured["peak_sensitivity"] == pytest.approx(1 / distance, rel=0.02)
    assert measured["phase_margin"] == pytest.approx(phase, abs=1)
    assert 10 ** (measured["gain_margin"] / 20) == pytest.approx(gain, rel=0.05)
    assert (outcome.trips, outcome.missed) == (0, [])


def test_a_trip_on_a_signal_names_it(linear_valve, tmp_path):
    with running_valve(linear_valve, "serial") as table:
        outcome = verify(tmp_path, table, current=[-0.05, 0.05])
    with hil.Journal(outcome.run) as journal:
        played = list(journal.steps())[-1].played
    assert (played.trip.signal, played.trip.limit) == ("current", 0.05)
    assert played.trace["current"][-1] == played.trip.reading > 0.05


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"input": "noise"}, "no input 'noise', only setpoint, load, injection"),
        ({"frequencies": [1.0, 1000.0]}, "need 6,010 bytes.*has 4,096.*narrow the band"),
        ({"frequencies": [50.0, 6000.0]}, "below 5000 Hz"),
        ({"amplitude": 0.6}, "injection would reach -0.5.*allows -0.5 to 0.5"),
        ({"signal": "flux"}, "no signal 'flux'"),
    ],
)
def test_what_it_cannot_play_is_refused(linear_valve, tmp_path, change, complaint):
    with running_valve(linear_valve, "can") as table, pytest.raises(InputError, match=complaint):
        verify(tmp_path, table, [*TESTS[:2], TESTS[2] | change])
    assert not (tmp_path / "run.hil").exists()


def test_firmware_without_the_option_is_told_which_it_needs(valve, tmp_path):
    with running_valve(valve, "serial") as table, pytest.raises(InputError, match="HIL_INPUTS"):
        verify(tmp_path, table)


def test_only_firmware_that_can_do_without_its_watchdog_may_hold(valve, linear_valve, tmp_path):
    with running_valve(valve, "serial") as table, pytest.raises(RigError, match="HIL_HOLD=1"):
        verify(tmp_path, table, safe_state="hold")
    with running_valve(linear_valve, "can") as table:
        assert verify(tmp_path, table, safe_state="hold").requirements_met
