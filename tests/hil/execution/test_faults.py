import numpy as np
import pytest

import hil
from tests.hil import toy
from tests.hil.toy import ORIGINALS, Toy

STRATEGY = "cma"


class Unreliable(Toy):
    """Spoils every 23rd step."""

    def __init__(self, spoil):
        super().__init__()
        self.spoil = spoil

    def step(self, setpoint, hold):
        blocks = list(super().step(setpoint, hold))
        yield from self.spoil(self, blocks) if self.steps % 23 == 0 else blocks


def reboot(device, blocks):
    yield blocks[0]
    device.parameters, device.position = {"speed": 2.0, "damping": 0.5}, 0.0
    raise hil.LinkError("the device rebooted")


def unplug(device, blocks):
    raise hil.LinkLostError("the port is gone")


SPOILERS = {
    "a gap": lambda device, blocks: blocks[:1] + blocks[2:],
    "cover 0 to 1.48 s": lambda device, blocks: blocks[:-1],
    "cover 0.5 to": lambda device, blocks: blocks[1:],
    "does not rise": lambda device, blocks: blocks[:2] + blocks[1:],
    "0 samples": lambda device, blocks: [],
    "rebooted": reboot,
    "port is gone": unplug,
}


@pytest.mark.parametrize("cause", SPOILERS)
def test_a_spoilt_step_is_measured_again_and_blamed_on_nobody(tune_toy, stored_steps, cause):
    device = Unreliable(SPOILERS[cause])
    outcome = tune_toy(device)
    steps = stored_steps()
    spoilt = [step for step in steps[:-10] if step.played.fault]
    assert (outcome.improved, outcome.trips, outcome.faults) == (True, 0, device.steps // 23)
    assert [step.number for step in spoilt] == list(range(23, len(steps) - 9, 23))
    for step in spoilt:
        assert cause in step.played.fault
        assert step.grade is None
        assert steps[step.number].purpose == "homing"
    again = {(s.pass_number, s.position, s.parameters) for s in steps if s.grade is not None}
    lost = [s for s in spoilt if s.trial and (s.pass_number, s.position, s.parameters) not in again]
    assert len(lost) <= 1  # where the search's share of the budget ended
    assert device.parameters == ORIGINALS


class NanWhen(Toy):
    def __init__(self, condition):
        super().__init__()
        self.condition = condition

    def respond(self, times, setpoint):
        response = super().respond(times, setpoint)
        response[40] = np.nan if self.condition(self) else response[40]
        return response


def test_a_candidate_that_gives_nan_ranks_last(tune_toy):
    device = NanWhen(lambda device: device.parameters["speed"] > 15)
    outcome = tune_toy(device, "trips_in_a_row = 99", cautious=False)
    assert outcome.trips > 0
    assert 10 < outcome.parameters["speed"] <= 15


def test_a_stray_nan_costs_no_candidate(tune_toy):
    outcome = tune_toy(NanWhen(lambda device: device.steps % 17 == 0))
    assert outcome.grade < 3
    assert outcome.verified


def test_endless_faults_end_the_run_with_their_cause(tune_toy):
    class InMilliseconds(Toy):
        def step(self, setpoint, hold):
            return (hil.Trace(b.time / 1000, b.response) for b in super().step(setpoint, hold))

    with pytest.raises(
        hil.RigError, match=r"20 faults in a row.*cover 0 to 0.00198 s of a hold of 2"
    ):
        tune_toy(InMilliseconds())


@pytest.mark.parametrize(
    ("tick", "cause"),
    [(0.0, "over 5,000,000 samples after 0 s"), (1.0, "must count seconds since the step")],
)
def test_a_step_that_never_ends_is_stopped(tune_toy, tick, cause):
    class Endless(Toy):
        def step(self, setpoint, hold):
            while True:
                yield hil.Trace(tick * np.arange(500_000), np.zeros(500_000))

    device = Endless()
    with pytest.raises(hil.RigError, match=cause):
        tune_toy(device)
    assert device.parameters == ORIGINALS


def test_a_device_that_stays_away_leaves_a_run_that_resumes(tune_toy, tmp_path, monkeypatch):
    class Vanishing(Toy):
        is_gone = False

        def respond(self, times, setpoint):
            self.is_gone = self.steps == 100
            self.note("probe")
            return super().respond(times, setpoint)

        def note(self, name, detail=None):
            if self.is_gone:
                monkeypatch.setattr(toy, "plugged_in", None)  # connecting now fails
                raise hil.LinkLostError("the port is gone")
            super().note(name, detail)

    device = Vanishing()
    with pytest.raises(hil.RigError, match=r"did not come back.*may still hold trial parameters"):
        tune_toy(device)
    assert device.parameters != ORIGINALS
    device.is_gone = False
    monkeypatch.setattr(toy, "plugged_in", device)
    assert hil.resume(tmp_path / "run.hil", report=False).improved
    assert device.parameters == ORIGINALS


def test_a_start_that_trips_in_a_simulation_is_left_at_once(tmp_path, stored_steps):
    rig = tmp_path / "unstable.toml"
    rig.write_text("""
        [device]
        driver = "sim"
        plant = "first-order"
        controller = "pid"
        [device.constants]
        gain = 2.0
        time_constant = 1.0
        dead_time = 0.5
        sample_period = 0.05
        effort_range = [-100.0, 100.0]
        [parameters]
        kp = { min = 0.05, max = 5.0, scale = "log", start = 3.0 }
        ki = { min = 0.05, max = 5.0, scale = "log", start = 0.5 }
        [experiment]
        levels = [1.0, 2.0, 1.0]
        hold = 10.0
        [limits]
        response = [-2.0, 5.0]
    """)
    outcome = hil.tune(rig, "model-free", 120, out=tmp_path / "run.hil", report=False)
    assert (outcome.grade < 4, bool(outcome.start_trip)) == (True, True)
    assert [step.parameters for step in stored_steps()].count((3.0, 0.5)) == 2


def test_absurd_numbers_work_or_are_refused(tune_toy, tmp_path):
    with pytest.raises(hil.InputError, match="population must be at most"):
        tune_toy(Toy(), '[search]\nstrategy = "cma"\noptions = { population = 10000000 }')
    rig = toy.write_rig(tmp_path)
    text = rig.read_text()
    rig.write_text(text.replace("ring_down = 0.3", "ring_down = 1e308"))
    assert hil.tune(rig, "cma", 40, out=tmp_path / "run.hil", report=False).grade < 30
    rig.write_text(text.replace("max = 0.99", "max = 0.99, step = 1e-320"))
    with pytest.raises(hil.InputError, match="step must be at least"):
        hil.load_rig(rig)
