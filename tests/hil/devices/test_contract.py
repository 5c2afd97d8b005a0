"""What the loop relies on, from every driver. Each device is the valve or stands in for it."""

import math
import tomllib
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import pytest

from fuzzy_quality import Sweep, Trace
from hil.core import device as base
from hil.core.device import DeviceTripError, Oscillation
from hil.core.limits import flaw
from hil.core.segments import Segment
from hil.core.waveforms import Sine
from hil.devices.registry import context_for, driver_from
from hil.errors import RigError
from hil.rig.file import load_rig, parse_rig
from tests.firmware.toolchain import running_valve, shared_valve
from tests.hil.commands.witness import witnessed
from tests.hil.core.test_limits import sample_by_sample
from tests.hil.devices.contract import DriverContract
from tests.hil.devices.emulator.support import PATIENCE, play
from tests.hil.devices.fieldbus.support import QUICK

VALVE = load_rig("valve")
CONTEXT = context_for(VALVE)
HOLD = 0.05
WIRED = ["serial emulator", "can emulator", "serial firmware", "can firmware"]
EVERY_DRIVER = pytest.mark.parametrize("device", ["sim", "python", *WIRED], indirect=True)
GUARDED = pytest.mark.parametrize("device", ["sim", *WIRED], indirect=True)
ON_A_LINK = pytest.mark.parametrize("device", WIRED, indirect=True)


class UsersDevice:
    """The five methods that the `python` driver asks for, and no others."""

    def __init__(self):
        valve = driver_from(VALVE.tables.device).open(CONTEXT)
        for method in ("read_parameters", "write_parameters", "step", "stop", "close"):
            setattr(self, method, getattr(valve, method))


@contextmanager
def serving(kind, tmp_path_factory):
    link, _, served = kind.partition(" ")
    patient = {"timeout": PATIENCE, "watchdog": PATIENCE}
    if kind == "sim":
        yield VALVE.tables.device
    elif kind == "python":
        yield {"driver": "python", "factory": "tests.hil.devices.test_contract:UsersDevice"}
    elif served == "emulator":
        with witnessed(tmp_path_factory.mktemp(link), VALVE, link) as witness:
            yield tomllib.loads(witness.rig.read_text())["device"] | patient
    else:
        with running_valve(shared_valve(tmp_path_factory), link) as table:
            yield table | patient


@pytest.fixture(scope="module")
def table_of(tmp_path_factory):
    """Starts each kind of device once."""
    tables = {}
    with ExitStack() as running:

        def table_of(kind):
            if kind not in tables:
                tables[kind] = running.enter_context(serving(kind, tmp_path_factory))
            return tables[kind]

        yield table_of


@pytest.fixture
def device(request, table_of):
    with closing(driver_from(table_of(request.param)).open(CONTEXT)) as device:
        device.stop()
        device.write_parameters(CONTEXT.starts)
        yield device


@pytest.fixture
def rig(tmp_path):
    return parse_rig(QUICK, "quick.toml", tmp_path)


class TestSimulation(DriverContract):
    """The part of this contract that devices which run in real time can be held to."""


def until_trip(device, setpoint):
    blocks = []
    with pytest.raises(DeviceTripError) as trip:
        blocks.extend(device.step(setpoint, HOLD))
    return Trace.join(blocks), trip.value


@EVERY_DRIVER
def test_a_write_reads_back_and_leaves_the_other_parameters(device):
    assert isinstance(device, base.Device)
    device.write_parameters({"kv": 1.234e-3})
    assert device.read_parameters() == CONTEXT.starts | {"kv": 1.234e-3}


@EVERY_DRIVER
@pytest.mark.parametrize("side", [0, 1])
def test_bounds_can_be_written_and_what_was_read_can_be_restored_exactly(device, side):
    bounds = {name: both[side] for name, both in CONTEXT.bounds.items()}
    device.write_parameters(bounds)
    held = dict(device.read_parameters())
    assert held == pytest.approx(bounds, rel=2e-7)
    assert all(low <= held[name] <= high for name, (low, high) in CONTEXT.bounds.items())
    device.write_parameters(CONTEXT.starts)
    device.write_parameters(held)
    assert device.read_parameters() == held


@EVERY_DRIVER
def test_a_step_is_whole_and_starts_where_the_last_one_ended(device):
    first, second = play(device, 2.0, 0.3), play(device, -2.0, HOLD)
    assert flaw(first, 0.3) is flaw(second, HOLD) is None
    np.testing.assert_allclose(second.time, np.arange(500) * 1e-4)
    assert len(second.effort) == 500
    assert [first.response[-1], second.response[0]] == pytest.approx([2.0, 2.0], abs=0.1)
    assert second.response[-1] < -1


@EVERY_DRIVER
def test_written_parameters_are_in_use(device):
    slow = play(device, 2.0)
    device.stop()
    device.write_parameters({"kp_pos_mid": 0.2, "kv": 1e-3})
    fast = play(device, 2.0)
    assert 0 < np.argmax(fast.response > 1.5) < 0.8 * np.argmax(slow.response > 1.5)


@EVERY_DRIVER
def test_a_stop_is_safe_even_in_mid_step_and_the_next_step_wakes_the_device(device):
    play(device, 4.0)
    stream = device.step(4.0, 1.0)
    next(stream)
    stream.close()
    device.stop()
    device.stop()
    assert device.read_parameters() == CONTEXT.starts
    trace = play(device, -2.0)
    assert abs(trace.response[0]) < 0.5
    assert flaw(trace, HOLD) is None
    assert trace.response[-1] < -1


@EVERY_DRIVER
def test_closing_twice_is_harmless_and_frees_the_device(device, table_of, request):
    device.close()
    device.close()
    table = table_of(request.node.callspec.params["device"])
    with closing(driver_from(table).open(CONTEXT)) as again:
        assert again.read_parameters() == CONTEXT.starts


@GUARDED
def test_the_description_fits_the_device(device):
    description = device.describe()
    assert (description.ranges, description.sample_period) == (CONTEXT.bounds, 1e-4)


@GUARDED
@pytest.mark.parametrize(("signal", "limit"), [("response", 3.0), ("effort", 0.1)])
def test_a_limit_ends_the_step_with_the_sample_that_broke_it(device, signal, limit):
    device.set_limits(**{"response": None, "effort": None, signal: (-limit, limit)})
    trace, trip = until_trip(device, 8.0)
    readings = getattr(trace, signal)
    assert (trip.signal, trip.reading, trip.time) == (signal, readings[-1], trace.time[-1])
    assert readings[:-1].max(initial=-math.inf) <= limit < trip.reading
    device.set_limits(None, None)
    trace = play(device, 8.0)
    assert abs(trace.response[0]) < 0.5 < limit + 0.5 < trace.response[-1]


@pytest.mark.parametrize("kind", WIRED)
def test_sustained_oscillation_trips_on_the_device(kind, table_of):
    """The sensor's noise is the oscillation, and float32 shows it as the device saw it."""
    with closing(driver_from(table_of(kind) | {"samples": "float32"}).open(CONTEXT)) as device:
        device.stop()
        device.write_parameters(CONTEXT.starts)
        device.set_oscillation_limit(Oscillation(2.0**-8, 3))
        trace, trip = until_trip(device, 0.0)
        assert (trip.signal, trip.time) == ("oscillation", trace.time[-1])
        assert sample_by_sample(trace.response.astype(np.float32), 2.0**-8, 3) == len(trace) - 1
        assert trip.reading in abs(np.float32(trace.response[-1]) - np.float32(trace.response))
        assert trip.reading > 2.0**-8
        device.set_oscillation_limit(None)
        assert len(play(device, 0.0)) == 500


@ON_A_LINK
def test_the_swings_of_many_steps_do_not_add_up(device):
    device.set_oscillation_limit(Oscillation(1.5, 1))
    assert all(len(play(device, level)) == 500 for level in (2.0, -2.0) * 3)


def sweep_of(device):
    sweep = Sweep(1.0, (5.0, 40.0), settle=0.1)
    play(device, 2.0, 0.3)
    streams = (device.sine(2.0, 1.0, f, sweep.duration(f)) for f in sweep.frequencies)
    return sweep.response([Trace.join(list(stream)) for stream in streams])


@GUARDED
def test_a_sine_finds_the_same_frequency_response_everywhere(device):
    simulated = sweep_of(driver_from(VALVE.tables.device).open(CONTEXT))
    response = sweep_of(device)
    assert response.gains == pytest.approx(simulated.gains, abs=1.0)
    assert response.phases == pytest.approx(simulated.phases, abs=6.0)
    assert response.gains[0] > -3 > response.gains[1]
    assert np.ptp(play(device, 2.0, 0.3).response[-1000:]) < 0.2


@GUARDED
def test_a_sine_is_guarded_and_must_be_slower_than_half_the_sample_rate(device):
    with pytest.raises(RigError, match="below 5000 Hz"):
        next(device.sine(0.0, 1.0, 5000.0, 0.1))
    device.set_limits((-1.0, 5.0), None)
    with pytest.raises(DeviceTripError) as trip:
        list(device.sine(0.0, 3.0, 5.0, 0.4))
    assert trip.value.reading < -1
    assert 0.1 < trip.value.time < 0.2


@pytest.mark.parametrize("device", ["python"], indirect=True)
def test_a_device_without_a_sine_is_told_what_it_lacks(device):
    with pytest.raises(RigError, match=r"method sine\(level"):
        base.check_playable(device, Segment({"setpoint": Sine(0, 1, 5)}, 1.0), None)
