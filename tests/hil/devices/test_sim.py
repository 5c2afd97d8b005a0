"""Waveforms on the `sim` driver, with the shipped axis."""

from dataclasses import replace

import pytest

import hil
from hil.core.device import DeviceTripError
from hil.core.waveforms import Constant, Sine
from hil.devices.registry import context_for, driver_for
from hil.errors import HilError
from hil.rig.file import parse_rig

AXIS = hil.load_rig("axis")
TUNED = {"kpos": 120, "kv": 0.5, "ti": 0.2, "vff": 1, "aff": 0.00134, "notch": 187}


def test_the_axis_can_meet_its_requirements_but_only_with_its_notch(tmp_path):
    def verified(name, depth):
        return hil.verify(AXIS, TUNED | {"notch_depth": depth}, out=tmp_path / name, report=False)

    assert verified("with.hil", 0.15).requirements_met
    assert not verified("without.hil", 1.0).requirements_met


def test_a_segment_ends_at_the_first_sample_beyond_the_limit_of_a_signal():
    device = driver_for(AXIS).open(replace(context_for(AXIS), starts=TUNED))
    device.set_signal_limits({"load_angle": (-1.0, 0.5), "current": (-3.0, 3.0)})
    trace = next(blocks := device.step(1.0, 0.2))
    assert trace["current"][:-1].max() <= 3.0 < trace["current"][-1]
    with pytest.raises(DeviceTripError, match="current") as raised:
        next(blocks)
    assert (raised.value.reading, raised.value.time) == (trace["current"][-1], trace.time[-1])


def test_after_a_sine_the_set_point_stays_at_its_level():
    device = driver_for(AXIS).open(replace(context_for(AXIS), starts=TUNED))
    assert list(device.inputs) == ["setpoint", "injection", "load"]
    list(device.play({"setpoint": Sine(0.1, 0.05, 1.0)}, 0.25))
    [trace] = device.play({"load": Constant(0.0)}, 0.5)
    assert trace.response[-1] == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("900.0]", "2500.0]", "samples at 4000 Hz"),
        ("size = 0.5", 'size = 0.5\ninput = "wind"', "no input 'wind'"),
        ("current = [", "voltage = [", "voltage"),
    ],
)
def test_what_it_cannot_play_is_refused_before_any_step(old, new, complaint, tmp_path):
    rig, heard = parse_rig(AXIS.text.replace(old, new), "axis.toml", tmp_path), []
    with pytest.raises(HilError, match=complaint):
        hil.tune(rig, out=tmp_path / "run.hil", listener=heard.append)
    assert heard == []
