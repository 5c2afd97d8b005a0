"""Moves, loads, margins and further signals through the drivers and the emulator."""

import tomllib
from contextlib import suppress

import control
import numpy as np
import pytest
import tomli_w

import hil
from hil.core.device import Description, DeviceTripError
from hil.core.waveforms import Move, Sine
from hil.emulator import Faults
from hil.errors import InputError, RigError
from tests.hil import machine
from tests.hil.devices.emulator.support import PATIENCE, emulating, play

SPANS = ((-4.0, 4.0), (-8.0, 8.0))


class Machine(machine.Machine):
    signals = ("current",)

    def describe(self):
        return Description("machine", {"kp": (0.3, 12.0), "ki": (3.0, 300.0)}, machine.PERIOD)


def verify(folder, table):
    rig = tomllib.loads(machine.RIG + machine.MOVE + machine.LOAD + machine.MARGINS)
    rig["limits"]["signals"] = {"current": [-9.0, 9.0]}
    rig["device"] = table | {"timeout": PATIENCE, "watchdog": PATIENCE}
    (folder / "rig.toml").write_text(tomli_w.dumps(rig))
    return hil.verify(folder / "rig.toml", passes=1, out=folder / "run.hil", report=False)


@pytest.mark.parametrize("link", ["serial", "can"])
def test_a_link_changes_no_result(link, tmp_path):
    with emulating(link, Machine(), SPANS) as emulation:
        linked = verify(tmp_path, emulation.table)
    tests = (machine.MOVE, machine.LOAD, machine.MARGINS)
    rig = machine.write_rig(tmp_path, *tests)
    direct = hil.verify(rig, passes=1, out=tmp_path / "direct.hil", report=False)
    _, phase, distance, *_ = control.stability_margins(machine.open_loop(1, 10), method="frd")
    assert linked.robustness["peak_sensitivity"] == pytest.approx(1 / distance, rel=0.02)
    assert linked.robustness["phase_margin"] == pytest.approx(phase, abs=1)
    assert linked.grade == pytest.approx(direct.grade, abs=0.01)


def test_margins_without_an_effort_are_refused_before_anything_moves(tmp_path):
    refusal = pytest.raises(InputError, match="no signal 'effort'")
    with emulating("serial", served := Machine(), (SPANS[0], None)) as emulation, refusal:
        verify(tmp_path, emulation.table)
    assert not served.played


def test_a_signal_travels_only_when_it_is_asked_for():
    with emulating("serial", Machine(), SPANS) as emulation:
        with emulation.open(signals=["current"]) as device:
            trace, load = play(device, 1.0), device.describe().link_load
        assert trace["current"] == pytest.approx(2 * trace.effort, abs=1e-3)
        with emulation.open() as device:
            assert not play(device, 1.0).signals
            assert device.describe().link_load < 0.7 * load
        with pytest.raises(RigError, match="no signal 'curent'; did you mean 'current'"):
            emulation.open(signals=["curent"])


def test_the_device_trips_on_a_signal_until_its_limit_is_lifted():
    with emulating("can", Machine(), SPANS) as emulation, emulation.open() as device:
        device.set_signal_limits({"current": (-1.0, 1.0)})
        with pytest.raises(DeviceTripError, match=r"a current of 2.04 at 0 s"):
            play(device, 1.0)
        device.set_signal_limits({})
        assert play(device, 1.0)["current"].max() > 2


def test_a_sine_is_played_as_a_waveform_with_its_speed():
    with emulating("serial", served := Machine(), SPANS) as emulation, emulation.open() as device:
        list(device.sine(0.5, 0.25, 7.0, 0.2))
    time, played = np.arange(100) * machine.PERIOD, served.played[0]["setpoint"]
    for derivative in (0, 1):
        true = Sine(0.5, 0.25, 7.0)(time, derivative)
        assert played(time, derivative) == pytest.approx(true, abs=1e-4 * true.max())


def test_waveforms_and_signals_outlive_lost_messages_and_reboots():
    move, served, traces = Move(0.0, 1.0, 0.02, "s-curve"), Machine(), []
    faults = Faults(drop=0.03, corrupt=0.03, reboot=0.02)
    with (
        emulating("serial", served, SPANS, faults=faults) as emulation,
        emulation.open(retry_interval=0.005, signals=["current"]) as device,
    ):
        for _ in range(40):
            with suppress(hil.LinkError):
                traces.append(hil.Trace.join(list(device.play({"setpoint": move}, 0.03))))
    assert len(traces) > 10
    assert [seen for seen in emulation.seen("safe") if seen["cause"] == "booted"]
    assert all(trace["current"] == pytest.approx(2 * trace.effort, abs=1e-3) for trace in traces)
    time = np.arange(15) * machine.PERIOD
    for inputs in served.played:
        assert inputs["setpoint"](time, 2) == pytest.approx(move(time, 2), abs=0.1)
