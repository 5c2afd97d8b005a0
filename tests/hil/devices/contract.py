"""What the loop relies on from every driver, for a subclass to run on the quick rig.

The subclass's module gives a fixture `rig` that reaches the device, as `emulated` yields it.
"""

import numpy as np
import pytest

from fuzzy_quality import Trace
from hil.core import device as base
from hil.core.device import DeviceTripError
from hil.core.limits import flaw
from hil.core.waveforms import Sine
from hil.errors import LinkError
from tests.hil.devices.fieldbus.support import STARTS, TIME_CONSTANT, opened

ATTEMPTS = 20


def whole_step(device, setpoint, hold, before=lambda: None):
    return whole(lambda: device.step(setpoint, hold), hold, before)


def whole(play, hold, before=lambda: None):
    """As in the loop, a step that a busy machine has spoilt is repeated from `before`."""
    for _ in range(ATTEMPTS):
        try:
            before()
            trace = Trace.join(list(play()))
        except LinkError as error:
            problem = str(error)
        else:
            if (problem := flaw(trace, hold)) is None:
                return trace
    raise AssertionError(problem)


class DriverContract:
    starts = STARTS
    livelier = {"kp": 0.875, "ki": 36.0}  # noqa: RUF012
    hold = 0.25
    waveform_error = 0.12

    def held_by(self, device):
        return {name: v for name, v in device.read_parameters().items() if name in self.starts}

    @pytest.fixture
    def device(self, rig):
        with opened(rig) as device:
            device.stop()
            device.write_parameters(self.starts)
            yield device
            device.write_parameters(self.starts)

    def test_a_write_reads_back_and_leaves_the_other_parameters(self, device):
        assert isinstance(device, base.Device)
        name, value = next(iter(self.livelier.items()))
        device.write_parameters({name: value})
        assert self.held_by(device) == self.starts | {name: value}

    @pytest.mark.parametrize("side", ["min", "max"])
    def test_bounds_can_be_written_and_what_was_read_can_be_restored(self, rig, device, side):
        parameters = rig.tables.parameters
        bounds = {name: getattr(parameter, side) for name, parameter in parameters.items()}
        device.write_parameters(bounds)
        held = self.held_by(device)
        assert held == pytest.approx(bounds, rel=2e-7)
        assert all(p.min <= held[name] <= p.max for name, p in parameters.items())
        device.write_parameters(self.starts)
        device.write_parameters(held)
        assert self.held_by(device) == held

    def test_a_step_is_whole_and_starts_where_the_last_one_ended(self, device):
        trace = whole_step(device, -2.0, self.hold, lambda: whole_step(device, 2.0, self.hold))
        assert 0 <= trace.time[0] < trace.time[-1] < self.hold
        assert trace.response[0] > 0.5
        assert trace.response[-1] < -1

    def test_written_parameters_are_in_use(self, device):
        def lag():
            trace = whole_step(device, 2.0, 0.6 * self.hold, device.stop)
            return trace.time[np.argmax(trace.response > 1.5)]

        def is_quicker():
            device.write_parameters(self.starts)
            slow = lag()
            device.write_parameters(self.livelier)
            return 0 < lag() < 0.7 * slow

        assert any(is_quicker() for _ in range(3))

    def test_a_stop_is_safe_even_in_mid_step_and_the_next_step_wakes_the_device(self, device):
        def stop_in_mid_step():
            stream = device.step(4.0, 20 * self.hold)
            assert any(block.response.max() > 2 for block in stream)
            stream.close()
            device.stop()
            device.stop()
            assert self.held_by(device) == self.starts

        trace = whole_step(device, -2.0, self.hold, stop_in_mid_step)
        assert trace.response.max() < 0.5
        assert trace.response[-1] < -1

    def test_a_waveform_is_followed_and_ends_at_its_level(self, device):
        if not isinstance(device, base.SegmentPlayer):
            pytest.skip("it plays only steps")
        sine, frequency = Sine(2.0, 1.0, 2.5), 2.5 * 2j * np.pi
        law = self.starts["kp"] + self.starts["ki"] / frequency
        expected = law / (law + 1 + TIME_CONSTANT * frequency)

        def measured():
            trace = whole(lambda: device.play({"setpoint": sine}, 0.7), 0.7)
            time, response = trace.time[trace.time > 0.3], trace.response[trace.time > 0.3]
            angles = frequency.imag * time
            basis = np.column_stack([np.sin(angles), np.cos(angles), np.ones(len(time))])
            return complex(*np.linalg.lstsq(basis, response, rcond=None)[0][:2])

        assert any(abs(measured() - expected) < self.waveform_error for _ in range(4))
        trace = whole(lambda: device.play({}, self.hold), self.hold)
        assert trace.response[-1] == pytest.approx(2.0, abs=0.15)

    def test_closing_twice_is_harmless_and_frees_the_device(self, rig):
        with opened(rig) as first:
            held = first.read_parameters()
            first.close()
        with opened(rig) as again:
            assert again.read_parameters() == held

    def test_a_limit_ends_the_step_with_the_sample_that_broke_it(self, device):
        if not isinstance(device, base.Guarded):
            pytest.skip("the loop checks this device's limits")
        device.set_limits((-1.0, 1.0), None)
        blocks = []
        with pytest.raises(DeviceTripError) as caught:
            blocks.extend(device.step(4.0, 20 * self.hold))
        trace, trip = Trace.join(blocks), caught.value
        assert (trip.signal, trip.reading) == ("response", trace.response[-1])
        assert trip.time == trace.time[-1]
        assert trace.response[:-1].max(initial=0) <= 1 < trip.reading
        device.set_limits(None, None)
        assert whole_step(device, 4.0, self.hold).response[-1] > 2
