"""The emulated firmware on a clock of our own. tests/firmware compares it with the C library."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzzy_quality import Trace
from hil.core.device import DeviceTripError
from hil.devices.emulator.firmware import Firmware
from hil.devices.emulator.rig import ServedRig, swing_too_many
from hil.devices.native import bodies
from hil.devices.native.bodies import Identity, LimitsRequest, Open, Status, StepRequest, SwingLimit
from hil.devices.native.codes import Command, Mode, Result, Stream
from hil.devices.native.framing import SEQUENCES, Message
from hil.errors import InputError
from tests.hil.core.test_limits import sample_by_sample
from tests.hil.devices.emulator.support import SIGNALS, RampRig


class Host:
    def __init__(self, rig=None, sequence=0, watchdog=10**6):
        self.observed, self.sent, self.now = [], [], 0.0
        self.firmware = Firmware(
            ServedRig(rig or RampRig(), SIGNALS),
            paced=True,
            seed=1,
            observe=lambda kind, _: self.observed.append(kind),
        )
        self.open(sequence, watchdog)

    def open(self, sequence, watchdog=10**6):
        self.sequence = sequence
        token = Identity.unpack(self.ask(Command.HELLO)[1:]).token
        assert self.ask(Command.OPEN, Open(token, watchdog).pack())[0] == Result.OK

    def ask(self, command, body=b""):
        self.sequence = (self.sequence + 1) % SEQUENCES
        self.sent.append(Message(command, self.sequence, body))
        return self.firmware.handle(self.sent[-1], self.now).body

    def step(self, count=1000):
        return self.ask(Command.STEP, StepRequest(3, 1.0, count, 100).pack())[0]

    def events(self, now, link_free=0.0):
        self.now = now
        return list(iter(lambda: self.firmware.next_event(now, link_free), None))

    def end(self, now, link_free=0.0):
        return Status.unpack(self.events(now, link_free)[-1].message.body)


@pytest.mark.parametrize("since", ["nothing", "more requests", "a new host", "a reboot"])
def test_replaying_all_requests_across_the_wrap_around_plays_no_step_again(since):
    host = Host(sequence=SEQUENCES - 4)
    assert [host.step() for _ in range(3)] == [Result.OK] * 3
    if since == "more requests":
        host.ask(Command.STOP)
    elif since == "a new host":
        host.open(5000)
    elif since == "a reboot":
        host.firmware.reboot()
    for request in host.sent * 2:
        host.firmware.handle(request, 0.0)
    assert host.observed.count("step") == 3


def test_a_reboot_brings_back_the_saved_parameters_and_forgets_the_limits():
    host = Host()
    host.ask(Command.WRITE, bodies.pack_write({0: 2.0}, 2))
    host.ask(Command.SAVE)
    host.ask(Command.WRITE, bodies.pack_write({0: 3.0}, 2))
    host.ask(Command.LIMITS, LimitsRequest((0.0, 0.1)).pack())
    host.firmware.reboot()
    assert host.ask(Command.READ)[0] == Result.OUT_OF_SEQUENCE
    host.open(9000)
    assert bodies.unpack_values(host.ask(Command.READ)[1:], 1) == (2.0,)
    host.step()
    assert host.end(1.0) == Status(Mode.RUNNING, Stream.ENDED, 1000)


def test_no_sample_comes_before_its_time():
    host = Host()
    host.step(250)
    assert host.events(0.9e-4) == []
    times = [time for event in host.events(0.0249) for time in (event.start, event.end)]
    assert times == pytest.approx([0.0001, 0.01, 0.0101, 0.02, 0.0201, 0.025])
    assert host.end(0.0251).count == 250


def test_the_watchdog_cuts_a_step_short():
    host = Host(watchdog=500)
    host.step()
    end = host.end(1.0)
    assert (end.mode, end.count) == (Mode.WATCHDOG, pytest.approx(500, abs=1))


def test_a_link_that_falls_behind_overruns_the_buffer():
    host = Host()
    host.step()
    assert host.end(1.0, link_free=0.13).stream == Stream.OVERRUN


@given(st.lists(st.integers(-6, 6), min_size=1, max_size=60), st.integers(1, 8), st.integers(1, 3))
def test_swings_trip_by_the_definition(samples, swing, cycles):
    found = swing_too_many(np.array(samples, np.float32), SwingLimit(swing, cycles))
    assert (found and found[0]) == sample_by_sample(samples, swing, cycles)


class TrippingRig(RampRig):
    def step(self, setpoint, hold):
        if hold > 1:
            raise InputError("too long")
        yield Trace([0.0, 1e-4, 2e-4], [0.5, 0.5, 0.75], [0.0, 0.0, 1.0])
        raise DeviceTripError("effort", 1.25, 2e-4)


def test_the_served_devices_own_trip_and_refusal_are_passed_on():
    host = Host(TrippingRig())
    assert host.step(20_000) == Result.OUT_OF_RANGE
    host.step()
    assert host.end(1.0) == Status(Mode.EFFORT_TRIP, Stream.ENDED, 2, 0.75, 1.25)
    assert host.observed == ["step", "safe"]
