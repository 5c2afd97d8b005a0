"""What all these drivers share, on a backend that the test holds in its hand."""

import logging
import math
import queue
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

import hil
from hil.core.device import DeviceTripError, Oscillation, check_playable
from hil.core.segments import Segment
from hil.core.waveforms import Constant, Move, Sine
from hil.devices.driver import Context
from hil.devices.fieldbus.backend import Backend, Sample, despite_failures
from hil.devices.fieldbus.driver import FieldbusDriver
from hil.devices.fieldbus.host_controller import HostController, Regulator
from hil.devices.fieldbus.timing import Pace, RateCheck, SampleClock
from hil.errors import InputError, LinkError, LinkLostError
from tests.hil.devices.contract import whole, whole_step
from tests.hil.devices.emulator.support import PATIENCE, wait_until

HOST = {"effort_range": (-1.0, 5.0), "off": 0.5}
CONTEXT = Context(bounds={"kp": (0.0, 9.0)}, starts={"kp": 2.0})
HOLD = 0.02


class ScriptedBackend(Backend):
    address = "the test's backend"

    def __init__(self):
        self.values, self.log = {"kp": 1.0}, []
        self.sensor = lambda: 0.0
        self.failing_stops = self.keep_alives = 0

    def read(self, names):
        return dict(self.values)

    def write(self, values):
        self.values |= values

    def command(self, value):
        self.log.append(value)

    def wake(self, value):
        self.log.append(("wake", value))

    def stop(self):
        if self.failing_stops:
            self.failing_stops -= 1
            raise LinkLostError("no answer")
        self.log.append("stop")

    def samples(self, timeout):
        return [] if (value := self.sensor()) is None else [Sample(time.perf_counter(), value)]

    def keep_alive(self):
        self.keep_alives += 1

    def close(self):
        self.log.append("close")


@contextmanager
def connected(backend, context=CONTEXT, **keys):
    class Driver(FieldbusDriver):
        def connect(self, context):
            return backend

    usual = {"sample_period": 0.002, "timeout": PATIENCE}
    usual |= {} if "host_controller" in keys else {"parameters": {"kp": 0}}
    with closing(Driver(driver="test", **(usual | keys)).open(context)) as device:
        device.set_limits((-10.0, 10.0), None)
        yield device


@pytest.fixture(autouse=True)
def any_rate_will_do(monkeypatch):
    """These steps are so short that a busy machine leaves them hardly a sample."""
    monkeypatch.setattr(RateCheck, "check", lambda *_: None)


@pytest.fixture
def backend():
    return ScriptedBackend()


@pytest.fixture
def device(backend):
    with connected(backend) as device:
        yield device


@pytest.fixture
def regulating(backend):
    """A long step under a host controller, which has begun to drive the actuator."""
    with connected(backend, host_controller=HOST) as device:
        step = device.step(1.0, PATIENCE)
        next(step)
        wait_until(lambda: 2.0 in backend.log)
        yield device, step


def test_opening_moves_nothing_and_closing_stops(backend):
    with connected(backend) as device:
        assert backend.log == []
        list(device.step(3.0, HOLD))
    assert backend.log == [("wake", 3.0), 3.0, "stop", "close"]


@pytest.mark.parametrize("signal", ["response", "oscillation"])
def test_limits_hold_between_steps(backend, device, signal):
    device.set_oscillation_limit(Oscillation(1.0, 1))
    list(device.step(1.0, HOLD))
    swings = iter(np.resize([2.0, -2.0], 10**5))
    backend.sensor = swings.__next__ if signal == "oscillation" else lambda: 11.0
    wait_until(lambda: "stop" in backend.log)
    with pytest.raises(DeviceTripError) as trip:
        next(device.step(2.0, HOLD))
    assert trip.value.signal == signal
    assert 2.0 not in backend.log


def test_a_further_signals_limit_holds_between_steps(backend, device):
    current = [1.0]
    backend.samples = lambda _: [Sample(time.perf_counter(), 0.0, signals={"current": current[0]})]
    device.set_signal_limits({"current": (-2.0, 2.0)})
    list(device.step(1.0, HOLD))
    current[0] = 3.0
    wait_until(lambda: "stop" in backend.log)
    with pytest.raises(DeviceTripError) as trip:
        next(device.step(2.0, HOLD))
    assert (trip.value.signal, trip.value.reading) == ("current", 3.0)


def test_a_trip_between_steps_is_not_blamed_on_later_parameters(backend, device):
    list(device.step(1.0, HOLD))
    backend.sensor = lambda: 11.0
    wait_until(lambda: "stop" in backend.log)
    device.write_parameters({"kp": 3.0})
    with pytest.raises(LinkError, match=r"between two steps.* response of 11"):
        next(device.step(2.0, HOLD))


def test_an_alarm_between_steps_outlasts_a_stop(backend, device):
    def alarm():
        raise hil.RigError("too hot")

    list(device.step(1.0, HOLD))
    backend.sensor = alarm
    wait_until(lambda: "stop" in backend.log)
    backend.sensor = lambda: 0.0
    device.stop()
    with pytest.raises(hil.RigError, match="too hot"):
        next(device.step(2.0, HOLD))
    assert ("wake", 2.0) not in backend.log


def test_limits_hold_while_nobody_reads_the_step_and_a_failed_stop_is_repeated(backend, device):
    step = device.step(1.0, PATIENCE)
    next(step)
    backend.failing_stops, backend.sensor = 2, lambda: -11.0
    wait_until(lambda: "stop" in backend.log)
    with pytest.raises(DeviceTripError):
        list(step)


def test_samples_from_before_a_step_are_left_out(backend):
    """They come late, after the set point, and only their timestamps tell."""
    coming = queue.SimpleQueue()

    def samples(timeout):
        try:
            return coming.get(timeout=timeout)
        except queue.Empty:
            return []

    def command(value):
        now = time.perf_counter()
        stale = [Sample(now, -1.0, None, now - age) for age in (61.0, 60.0)]
        coming.put([*stale, Sample(now, value, None, now)])

    backend.is_polled, backend.samples, backend.command = False, samples, command
    with connected(backend) as device:
        step = device.step(2.0, PATIENCE)
        assert set(next(step).response) == {2.0}


def test_a_step_under_parameters_that_changed_by_themselves_is_discarded(backend, device):
    device.write_parameters({"kp": 3.0})
    device.read_parameters()
    backend.values["kp"] = 1.0
    with pytest.raises(LinkError, match="kp changed from 3 to 1 by itself"):
        list(device.step(1.0, HOLD))
    assert backend.log[-1] == "stop"


def test_no_kind_of_failure_keeps_the_rest_of_a_stop_from_being_sent():
    sent = []
    with pytest.raises(ZeroDivisionError):
        despite_failures(lambda part: sent.append(1 / part), [0, 2])
    assert sent == [0.5]


def test_silence_stops_the_device(backend):
    backend.sensor = lambda: None
    with connected(backend, timeout=0.02) as device:
        with pytest.raises(LinkError, match="no sample has come from the test's backend"):
            list(device.step(1.0, PATIENCE))
        assert backend.log[-1] == "stop"


def test_keep_alives_go_on_while_the_device_is_stopped(backend):
    backend.keep_alive_period = 0.002
    with connected(backend):
        wait_until(lambda: backend.keep_alives > 3)
        assert backend.log == []


@pytest.mark.parametrize("way", ["close", "generator", "Ctrl-C", "trip", "NaN", "bug", "effort"])
def test_the_actuator_is_off_on_every_way_out(backend, regulating, way):
    device, step = regulating
    assert backend.log[0] == ("wake", 0.5)
    if way == "close":
        device.close()
        assert backend.log.pop() == "close"
    elif way == "generator":
        step.close()
    elif way == "Ctrl-C":
        with pytest.raises(KeyboardInterrupt):
            step.throw(KeyboardInterrupt)
    else:
        sensors = {"trip": lambda: 11.0, "NaN": lambda: math.nan, "bug": lambda: 1 / 0}
        if way == "effort":
            device.write_parameters({"kp": math.inf})
        backend.sensor = sensors.get(way, lambda: 1.0)
        with pytest.raises((DeviceTripError, ZeroDivisionError)):
            list(step)
    assert backend.log[-2:] == [0.5, "stop"]
    assert all(-1 <= entry <= 5 for entry in backend.log if isinstance(entry, float))


def test_the_interpreters_exit_closes_a_device(backend, monkeypatch):
    handlers = []
    monkeypatch.setattr("atexit.register", handlers.append)
    with connected(backend, host_controller=HOST) as device:
        next(step := device.step(1.0, PATIENCE))
        handlers.pop()()
        assert backend.log[-3:] == [0.5, "stop", "close"]
        step.close()


def test_an_effort_beyond_its_limit_is_never_sent(backend):
    with connected(backend, host_controller=HOST) as device:
        device.set_limits(None, (0.0, 1.0))
        with pytest.raises(DeviceTripError, match="effort of 2"):
            list(device.step(1.0, HOLD))
    assert 2.0 not in backend.log


def test_the_host_goes_on_regulating_between_steps(backend):
    with connected(backend, host_controller=HOST, sample_period=0.01) as device:
        assert set(whole_step(device, 1.0, 0.05).effort) == {2.0}
        backend.sensor = lambda: 0.25
        wait_until(lambda: 1.5 in backend.log)


def test_a_host_controller_adds_load_and_injection_within_its_range(backend):
    with connected(backend, host_controller=HOST, sample_period=0.01) as device:
        inputs = {"setpoint": Constant(1.0), "load": Constant(2.0), "injection": Sine(0, 2.0, 5.0)}
        trace = whole(lambda: device.play(inputs, 0.2), 0.2)
        expected = np.minimum(4 + 2 * np.sin(2 * np.pi * 5 * trace.time), 5)
        assert np.median(abs(trace.effort - expected)) < 0.05
        assert trace.effort.max() == 5
        wait_until(lambda: backend.log[-1] == 4.0)
        assert set(whole_step(device, 1.0, 0.05).effort) == {2.0}


def test_a_cascade_on_the_host_feeds_a_move_forward(backend):
    host = {"law": "cascade", "effort_range": (-9.0, 9.0), "presets": {"vff": 1.0, "aff": 0.5}}
    context, move = Context(starts={"kv": 2.0}), Move(0.0, 0.02, 0.15, "minimum-jerk")
    with connected(backend, context, host_controller=host, sample_period=0.01) as device:
        trace = whole(lambda: device.play({"setpoint": move}, 0.2), 0.2)
    expected = 2 * move(trace.time, 1) + 0.5 * move(trace.time, 2)
    assert np.median(abs(trace.effort - expected)) < 0.1 < np.median(abs(expected))


def test_an_input_that_the_device_lacks_is_refused_before_anything_moves(backend, device):
    segment = Segment({"setpoint": Constant(1.0), "load": Constant(2.0)}, HOLD)
    with pytest.raises(hil.RigError, match="no input 'load'; it needs a host_controller"):
        check_playable(device, segment, None)
    with pytest.raises(hil.RigError, match="no set point to stay at"):
        next(device.play({}, HOLD))
    assert "wake" not in str(backend.log)


def test_overruns_spoil_a_step_and_are_reported(backend, caplog):
    backend.sensor = lambda: time.sleep(0.006) or 0.0
    with (
        connected(backend, host_controller=HOST) as device,
        pytest.raises(LinkError, match=r"missed \d+ of 10 periods of 2 ms"),
    ):
        list(device.step(1.0, HOLD))
    assert caplog.record_tuples[-1][:2] == ("hil", logging.WARNING)
    assert "The host controller missed" in caplog.text


def test_no_actuator_is_driven_without_a_sensor(backend):
    backend.sensor = lambda: None
    keys = {"host_controller": HOST, "timeout": 0.02}
    with pytest.raises(hil.RigError, match="no sample"), connected(backend, **keys):
        pass
    assert backend.log == ["close"]


@pytest.mark.parametrize(
    ("context", "keys", "words"),
    [
        (Context(bounds={"kq": (0, 1)}), {}, "device.parameters.kq: missing"),
        (Context(hold=0.005), {}, "fewer than 5 samples"),
        (Context(bounds={"kp": (0, 1)}), {"host_controller": HOST}, "kp.start: missing"),
        (Context(bounds={"kpp": (0, 1)}), {"host_controller": HOST}, "did you mean 'kp'"),
        (CONTEXT, {"host_controller": HOST | {"law": "pi"}}, "did you mean 'pid'"),
    ],
)
def test_bad_keys_are_named_before_anything_is_opened(backend, context, keys, words):
    with pytest.raises(InputError, match=words), connected(backend, context, **keys):
        pass
    assert backend.log == []


def test_missed_periods_keep_the_rate_and_the_integral():
    pace = Pace(1.0)
    begun = pace.due
    assert pace.tick(begun + 0.3, is_served=True) == 1
    assert pace.tick(begun + 1.1, is_served=False) == 0
    assert pace.tick(begun + 3.5, is_served=True) == 3
    assert (pace.due - begun, pace.served, pace.missed) == (pytest.approx(4), 2, 2)
    table = HostController(effort_range=(-99, 99), presets={"ki": 1.0, "kd": 1.0})
    steady, late = (Regulator(table, 1.0, CONTEXT) for _ in range(2))
    for reading in (0.0, 1.0, 2.0, 3.0):
        steady.update(5.0, reading, 1)
    late.update(5.0, 0.0, 1)
    late.update(5.0, 3.0, 3)
    assert late.effort == pytest.approx(steady.effort)


def times(timeline, *samples):
    """From pairs of arrival and timestamp."""
    return [time for time, _ in timeline.place([Sample(a, 0.0, None, s) for a, s in samples])]


def test_a_burst_is_spread_but_a_gap_is_kept():
    timeline = SampleClock(1.0, 99.0, None)
    times(timeline, (10.0, None))
    assert times(timeline, *[(13.0, None)] * 3) == [11.0, 12.0, 13.0]
    assert times(timeline, *[(40.0, None)] * 2) == [38.0, 40.0]


def test_timestamps_wrap_and_are_set_by_the_quickest_sample():
    timeline = SampleClock(1.0, 5.0, 100.0)
    times(timeline, (10.9, 97.0))
    times(timeline, (11.1, 98.0))
    timeline.align()
    placed = times(timeline, (14.0, 99.0), (14.0, 99.0), (14.0, 0.0))
    assert placed == pytest.approx([12.1, 13.1])


@pytest.mark.parametrize(
    ("sample", "words"),
    [((11.0, 2.0), "went back"), ((11.0, 1020.0), "ahead of"), ((19.0, 21.0), "behind")],
)
def test_a_clock_that_cannot_be_true_is_a_fault(sample, words):
    timeline = SampleClock(1.0, 1.0, 2.0**32)
    times(timeline, (10.0, 20.0))
    with pytest.raises(LinkError, match=words):
        times(timeline, sample)
