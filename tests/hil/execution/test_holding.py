"""Plants that cannot be let go, trips of a device's own, and the operator."""

import io
import time

import numpy as np
import pytest

import hil
from tests.hil.commands.witness import edit_rig, held_by, witnessed
from tests.hil.toy import ORIGINALS, Toy

STRATEGY = "cma"
HOLD = 'safe_state = "hold"\ntrips_in_a_row = 99\nsignals = { angle = [-0.3, 0.3] }'


class Pendulum(Toy):
    """It leans ever more under too high a speed, and rights itself slowly otherwise."""

    angle = 0.0

    def step(self, setpoint, hold):
        for block in super().step(setpoint, hold):
            self.angle = self.angle + 0.2 if self.parameters["speed"] > 12 else 0.8 * self.angle
            if self.steps % 41 == 0:
                raise hil.LinkError("a lost frame")
            angles = np.full(len(block), self.angle)
            yield hil.Trace(block.time, block.response, signals={"angle": angles})

    def set_limits(self, response, effort):
        assert response is effort is None, "its own check would let go"


def test_control_is_never_dropped(tune_toy, stored_steps):
    outcome = tune_toy(device := Pendulum(), HOLD, budget=300, cautious=False)
    assert min(outcome.trips, outcome.faults, outcome.improved) > 0
    assert not [step for step in stored_steps() if step.purpose == "homing" and step.played.trip]
    assert device.parameters == ORIGINALS
    hil.resume(outcome.run, 400, report=False)
    hil.apply(outcome.run)
    assert not device.details("stop")


def test_between_trials_and_after_a_trip_the_known_good_parameters_hold(tune_toy):
    device, held = Pendulum(), []

    def look(record):
        if getattr(record, "kind", None) == "favourite" or (
            hasattr(record, "played") and record.played.trip
        ):
            held.append(tuple(device.parameters.values()))

    tune_toy(device, HOLD, budget=300, cautious=False, listener=look)
    assert max(speed for speed, _ in held) <= 12
    assert len(set(held)) < len(held) / 2


def test_an_effort_that_begins_to_swing_trips_before_any_limit(tune_toy, stored_steps):
    class Hunting(Toy):
        def step(self, setpoint, hold):
            for block in super().step(setpoint, hold):
                share, is_unstable = block.time / hold, self.parameters["speed"] > 7
                effort = np.exp(-9 * share) + is_unstable * 5 * share * np.sin(60 * share)
                yield hil.Trace(block.time, block.response, effort)

    outcome = tune_toy(Hunting(), 'safe_state = "hold"\ntrips_in_a_row = 99', budget=150)
    graded = [step for step in stored_steps() if step.purpose != "homing"]
    assert all(bool(step.played.trip) == (step.parameters[0] > 7) for step in graded)
    trips = [step.played.trip for step in graded if step.played.trip]
    assert len(trips) == outcome.trips > 0
    assert all(str(trip).startswith("the effort's swing 2.") for trip in trips)


def test_a_cautious_search_keeps_close_to_what_has_held(tune_toy, stored_steps, tmp_path):
    tune_toy(Pendulum(), HOLD, budget=200)
    space = hil.load_rig(tmp_path / "toy.toml").space
    points = np.array([space.point(v) for v in dict.fromkeys(s.parameters for s in stored_steps())])
    leaps = [np.mean((points[:n] - points[n]) ** 2, axis=1).min() for n in range(1, len(points))]
    assert max(leaps) == pytest.approx(0.05**2)


def test_a_run_that_fails_says_that_the_device_runs_on(tune_toy):
    class Failing(Pendulum):
        def respond(self, times, setpoint):
            assert self.steps < 30, "overheated"
            return super().respond(times, setpoint)

    with pytest.raises(hil.RigError, match="still running"):
        tune_toy(device := Failing(), HOLD)
    assert (device.parameters, device.details("stop")) == (ORIGINALS, [])


def test_a_device_on_a_link_runs_on_after_the_command(tmp_path):
    with witnessed(tmp_path, "servo", "modbus", paced=True) as witness:
        originals = held_by(edit_rig(witness.rig, limits={"safe_state": "hold"}))
        hil.check(witness.rig)
        assert {seen.kind for seen in witness.seen("wake", "stop")} == {"wake"}
        assert held_by(witness.rig) == originals


def test_our_firmware_runs_on_beyond_its_watchdog(tmp_path):
    with witnessed(tmp_path, "servo", "serial") as witness:
        edit_rig(witness.rig, limits={"safe_state": "hold"}, device={"watchdog": 0.05})
        hil.check(witness.rig)
        time.sleep(0.2)
        assert {seen.kind for seen in witness.seen("step", "safe")} == {"step"}


def test_a_link_that_needs_the_host_is_refused(tmp_path):
    with witnessed(tmp_path, "servo", "canopen") as witness:
        edit_rig(witness.rig, limits={"safe_state": "hold"})
        with pytest.raises(hil.InputError, match="runs on without this computer"):
            hil.check(witness.rig)


class Tripping(Toy):
    def __init__(self, *arguments):
        super().__init__()
        self.arguments = arguments

    def respond(self, times, setpoint):
        if self.steps == 30:
            raise hil.DeviceTripError(*self.arguments)
        return super().respond(times, setpoint)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("the door is open",), "by a rule of its own (the door is open)"),
        (("response", -0.53, 0.1), "by a rule of its own (response at -0.53)"),
        (("response", -3.1, 0.1), "response -3.1 passed the limit -3"),
    ],
)
def test_a_trip_that_the_device_reports_is_told_truly(tune_toy, stored_steps, arguments, words):
    tune_toy(Tripping(*arguments), budget=100, report=True)
    (trip,) = [step.played.trip for step in stored_steps() if step.played.trip]
    assert words in str(trip)


def test_after_a_trip_the_run_waits_for_the_operator(tune_toy, monkeypatch, capsys, tmp_path):
    device = Tripping("fallen")

    class Operator:
        def readline(self):
            assert (device.steps, device.calls[-1][0]) == (30, "stop")
            return "\n"

    monkeypatch.setattr("sys.stdin", Operator())
    assert tune_toy(device, 'after_trip = "ask"', budget=100).steps > 30
    assert capsys.readouterr().err.count("press Enter") == 1

    monkeypatch.setattr("sys.stdin", io.StringIO())
    with pytest.raises(hil.RigError, match=r"fallen.*none answers"):
        tune_toy(Tripping("fallen"), 'after_trip = "ask"', out=tmp_path / "alone.hil")
