"""Two real devices, each in its own thread."""

import threading

import numpy as np
import pytest

import hil
from hil.core.records import Purpose, Step
from hil.execution.device_group import DeviceGroup
from hil.execution.restoring import apply_parameters
from hil.journal.header import stored_rig
from tests.hil import toy
from tests.hil.processes import PATIENCE
from tests.hil.toy import ORIGINALS, Toy
from tests.hil.tuning.test_resume import same

STRATEGY = "cma"

OTHERS = {"speed": 7.0, "damping": 0.9}


@pytest.fixture
def tune_pair(tune_toy, monkeypatch):
    def tune(left, right, more="", **options):
        right.parameters = dict(OTHERS)
        monkeypatch.setattr(toy, "pair", {"left": left, "right": right})
        return tune_toy(None, toy.PAIR + more, **({"budget": 150} | options))

    return tune


def is_handed_back(device, own):
    return device.calls[-3:] == [("stop", None), ("write", own), ("close", None)]


class Endless(Toy):
    """Its twentieth step goes on until it is stopped."""

    def __init__(self):
        super().__init__()
        self.is_under_way, self.was_stopped = threading.Event(), threading.Event()

    def step(self, setpoint, hold):
        if self.steps == 19:
            self.steps += 1
            self.is_under_way.set()
            for count in range(1000 * PATIENCE):
                yield hil.Trace([count * 1e-6], [self.position])
                self.was_stopped.wait(0.001)
        yield from super().step(setpoint, hold)

    def stop(self):
        super().stop()
        if self.is_under_way.is_set():
            self.was_stopped.set()


class Upset(Toy):
    """Goes wrong while the other is in its endless step, and will not stop before that one has."""

    def __init__(self, other, trouble):
        super().__init__()
        self.other, self.trouble, self.other_was_first = other, trouble, None

    def respond(self, times, setpoint):
        if self.steps != 20:
            return super().respond(times, setpoint)
        assert self.other.is_under_way.wait(PATIENCE)
        return self.trouble(times)

    def stop(self):
        if self.steps == 20 and self.other_was_first is None:
            self.other_was_first = self.other.was_stopped.wait(PATIENCE)
        super().stop()


def raising(error):
    def trouble(times):
        raise error

    return trouble


def test_they_play_at_once_and_each_gets_its_own_parameters_back(tune_pair, stored_steps):
    both = threading.Barrier(2, timeout=PATIENCE)

    class Meeting(Toy):
        def respond(self, times, setpoint):
            both.wait()
            return super().respond(times, setpoint)

    left, right = Meeting(), Meeting(seed=2)
    outcome = tune_pair(left, right)
    assert outcome.steps == left.steps + right.steps == len(stored_steps()) <= 150
    assert left.details("write")[:-1] == right.details("write")[:-1]
    assert is_handed_back(left, ORIGINALS)
    assert is_handed_back(right, OTHERS)
    assert outcome.start == ORIGINALS
    assert "started from the parameters of left" in outcome.notices[0]
    assert same(hil.replay(outcome.run), outcome)


def test_a_trip_stops_the_other_in_mid_step_and_ends_the_pass(tune_pair, stored_steps):
    right = Endless()
    left = Upset(right, lambda times: np.full(len(times), 3.5))
    outcome = tune_pair(left, right, "[search]\nrepeats = 1", budget=300)
    assert left.other_was_first
    tripped, called_off, *homing = stored_steps()[38:42]
    assert "on case left" in str(tripped.played.trip)
    assert called_off.played.is_called_off
    assert [(step.case, step.purpose) for step in homing] == [
        ("left", Purpose.HOMING),
        ("right", Purpose.HOMING),
    ]
    assert (outcome.trips, outcome.faults) == (1, 0)
    assert same(hil.replay(outcome.run), outcome)


def test_a_link_fault_stops_the_other_and_both_repeat_the_step(tune_pair, stored_steps):
    right = Endless()
    left = Upset(right, raising(hil.LinkError("a sample was lost")))
    outcome = tune_pair(left, right)
    assert left.other_was_first
    lost, _, *later = stored_steps()[38:]
    assert lost.played.fault == "case left: a sample was lost"
    again = [step for step in later if step.purpose != Purpose.HOMING][:2]
    assert [(s.case, s.pass_number, s.position) for s in again] == [
        (case, lost.pass_number, lost.position) for case in ("left", "right")
    ]
    assert outcome.faults == 1
    assert same(hil.replay(outcome.run), outcome)


def test_a_crash_of_one_hands_both_back(tune_pair):
    right = Endless()
    left = Upset(right, raising(OSError("fuse blown")))
    with pytest.raises(hil.RigError, match=r"case left: .*fuse blown"):
        tune_pair(left, right)
    assert left.other_was_first
    assert is_handed_back(left, ORIGINALS)
    assert is_handed_back(right, OTHERS)


def test_one_that_has_finished_its_step_is_stopped_while_the_other_repeats(tune_pair):
    finished = threading.Event()

    class Quick(Toy):
        def step(self, setpoint, hold):
            yield from super().step(setpoint, hold)
            if self.steps == 21:
                self.note("finished")
                finished.set()

    class Late(Toy):
        def respond(self, times, setpoint):
            if self.steps == 21:
                assert finished.wait(PATIENCE)
                raise hil.LinkError("a sample was lost")
            return super().respond(times, setpoint)

    left, right = Quick(), Late()
    outcome = tune_pair(left, right)
    assert left.calls[left.calls.index(("finished", None)) + 1] == ("stop", None)
    assert right.steps > left.steps
    assert same(hil.replay(outcome.run), outcome)


def test_an_interrupt_between_the_steps_of_a_round_loses_only_that_round(tune_pair, tmp_path):
    def interrupt(record):
        if isinstance(record, Step) and record.number == 41:
            raise KeyboardInterrupt

    left, right = Toy(), Toy()
    with pytest.raises(KeyboardInterrupt):
        tune_pair(left, right, listener=interrupt)
    assert is_handed_back(left, ORIGINALS)
    assert is_handed_back(right, OTHERS)
    outcome = hil.resume(tmp_path / "run.hil", report=False)
    assert outcome.notices == []
    assert outcome.steps == left.steps + right.steps - 2


def test_a_dead_device_keeps_no_other_from_its_parameters(tune_pair, tmp_path):
    class Dying(Toy):
        is_dead = False

        def note(self, name, detail=None):
            self.is_dead |= (name, self.steps) == ("step", 30)
            super().note(name, detail)

        def write_parameters(self, values):
            if self.is_dead:
                raise OSError("no power")
            super().write_parameters(values)

    left, right = Dying(), Toy()
    with pytest.raises(hil.RigError, match=r"case left: .*no power.*`hil resume` restores"):
        tune_pair(left, right)
    assert is_handed_back(right, OTHERS)
    assert left.parameters != ORIGINALS
    with pytest.raises(hil.InputError, match="never gave the device its own parameters back"):
        hil.tune(from_run=tmp_path / "run.hil", out=tmp_path / "next.hil")
    left.is_dead = False
    hil.resume(tmp_path / "run.hil", report=False)
    assert (left.parameters, right.parameters) == (ORIGINALS, OTHERS)


def test_a_driver_that_hangs_is_given_up_and_the_other_handed_back(tune_pair, monkeypatch):
    is_hanging, released = threading.Event(), threading.Event()

    class Hanging(Toy):
        def respond(self, times, setpoint):
            if self.steps == 21:
                is_hanging.set()
                released.wait(PATIENCE)
            return super().respond(times, setpoint)

    class Impatient(Toy):
        def step(self, setpoint, hold):
            yield from super().step(setpoint, hold)
            if self.steps == 21:
                assert is_hanging.wait(PATIENCE)
                # With this rig's hold, they come to no time at all and to half a second.
                monkeypatch.setattr("hil.execution.device_group.LONGEST_BARRIER_WAIT", -2.0)
                monkeypatch.setattr("hil.execution.device_group.HANGS_AFTER", -6.0)

    right = Impatient()
    try:
        with pytest.raises(hil.RigError, match="case left: its driver hangs"):
            tune_pair(Hanging(), right)
    finally:
        released.set()
    assert is_handed_back(right, OTHERS)


def test_what_trips_in_a_simulated_case_never_reaches_the_real_one(tune_pair, stored_steps):
    class Touchy(Toy):
        def respond(self, times, setpoint):
            return super().respond(times, setpoint) * (9 if self.parameters["speed"] > 7 else 1)

    left = Toy()
    tune_pair(left, Touchy(), "simulated = true", budget=300)
    assert {step.case for step in stored_steps() if step.played.trip} == {"right"}
    assert max(values["speed"] for values in left.details("write")) <= 7


def test_the_same_real_device_cannot_be_two_cases(tmp_path):
    rig = hil.load_rig(toy.write_rig(tmp_path, "[cases.unit]\ncopies = 2"))
    with pytest.raises(hil.InputError, match="unit-1 and unit-2 are the same real device"):
        DeviceGroup.of(rig)


class Saving(Toy):
    saved = problem = None

    def save_parameters(self):
        if self.problem:
            raise OSError(self.problem)
        self.saved = dict(self.parameters)


def test_a_result_is_delivered_to_all_or_to_none(tune_pair):
    left, right = Saving(), Saving()
    run, values = tune_pair(left, right, budget=60).run, {"speed": 20.0, "damping": 0.7}

    def apply(save):
        with hil.Journal(run) as journal:
            return apply_parameters(
                journal, stored_rig(journal), tuple(values.values()), save, False
            )[0]

    right.problem = "flash worn out"
    with pytest.raises(hil.RigError, match=r"case right: .*worn out.*saved on left already"):
        apply(save=True)
    assert (left.parameters, right.parameters) == (ORIGINALS, OTHERS)
    right.problem = None
    assert apply(save=True) == {"left": (6.0, 0.95), "right": (7.0, 0.9)}
    assert left.parameters == right.parameters == left.saved == right.saved == values
