"""What passes measure for objectives, against figures that are known exactly."""

import math
from contextlib import closing

import numpy as np
import pytest

import hil
from fuzzy_quality import grade_pass
from fuzzy_quality.frequency import FrequencyQuality
from hil.core.results import TRIPPED
from hil.execution.cursor import JournalCursor
from hil.execution.device_group import DeviceGroup
from hil.execution.evaluator import Evaluator
from hil.execution.stored_run import StoredRun
from hil.journal import Journal
from hil.rig.file import shipped_rigs
from tests.hil import toy
from tests.hil.toy import Toy
from tests.hil.tuning.test_resume import contents, run_with_kills, same

SWEEP = """
[sweep]
amplitude = {amplitude}
bandwidth = {bandwidth}
[objectives]
grade = "grade"
bandwidth = "bandwidth"
peak = "resonance_peak"
both = "sweep_grade"
"""


@pytest.fixture
def play(tmp_path, monkeypatch):
    """One pass, which the journal must recall just as it was measured."""

    def play(device, more, speed=10.0, damping=0.5):
        monkeypatch.setattr(toy, "plugged_in", device)
        rig = hil.load_rig(toy.write_rig(tmp_path, more))
        header = dict.fromkeys(("settings", "allowance", "parameters", "start"))
        header["rig"] = {"text": rig.text, "name": rig.name, "folder": "."}
        with (
            Journal.create(tmp_path / "run.hil", header) as journal,
            closing(DeviceGroup.of(rig)) as devices,
        ):
            journal.begin_appending(durable=False)
            evaluator = Evaluator(devices, (6.0, 0.95), JournalCursor(journal))
            played = evaluator.evaluate(tried := evaluator.candidate((speed, damping)))
            run = StoredRun(journal)
            [stored] = run.passes_of(1)
            if played.is_complete:
                assert run.graded(run.steps_of(stored)) == played
                assert tried.objectives == played.objectives
                assert journal.step_count - evaluator.tally.homings == rig.pass_cost
            assert (stored.tripped_at is None) == (played.trip is None)
        pairs = zip(rig.objectives, played.objectives, strict=False)
        return played, {objective.name: objective.shown(value) for objective, value in pairs}

    return play


def test_features_come_in_the_users_terms_over_the_chosen_steps(play):
    played, shown = play(
        Toy(noise=0),
        """[objectives]
        share = "overshoot"
        size = { measure = "overshoot", percent = false }
        small = { measure = "overshoot", percent = false, heights = [0, 1], over = "mean" }
        rise = { measure = "rise_time", steps = [2] }
        down = { direction = "down" }
        worst = { over = "worst" }
        all = "grade"
        """,
    )
    overshoot, grades = (
        math.exp(-math.pi / math.sqrt(3)),
        [step.grade for step in played.tests.values()],
    )
    assert shown == {
        "share": pytest.approx(100 * overshoot, rel=0.01),
        "size": pytest.approx(2 * overshoot, rel=0.01),
        "small": pytest.approx((0.5 + 1 + 1) / 3 * overshoot, rel=0.01),
        "rise": pytest.approx(0.1638, rel=0.01),
        "down": grade_pass([grades[1], grades[4]]),
        "worst": max(grades),
        "all": played.value,
    }


def test_what_never_arrives_counts_as_more_than_a_hold(play):
    names = ("reach_time", "rise_time", "settling_time", "ring_down")
    table = "[objectives]\n" + "\n".join(f'{n} = {{ measure = "{n}", steps = [1] }}' for n in names)
    played, shown = play(Toy(noise=0), table, speed=0.5, damping=0.9)
    assert played.tests[0].readings["reach_time"].value is None
    assert all(2.0 < seconds < math.inf for seconds in shown.values())


EFFORTS = '[objectives]\nrms = "effort"\npeak = "peak_effort"\ntravel = "effort_travel"'


def test_effort_is_measured_in_three_ways(play):
    class Pushing(Toy):
        def step(self, setpoint, hold):
            trace = hil.Trace.join(list(super().step(setpoint, hold)))
            yield hil.Trace(trace.time, trace.response, np.tile([1.0, -7.0], 50))

    assert play(Pushing(), EFFORTS)[1] == {"rms": 5.0, "peak": 7.0, "travel": 99 * 8.0}


def test_effort_needs_a_device_that_reports_it(play):
    device = Toy()
    with pytest.raises(hil.InputError, match=r"objectives\.rms: the device reports no effort"):
        play(device, EFFORTS)
    assert device.steps == 1


class Swinging(Toy):
    def sine(self, level, amplitude, frequency, duration):
        self.note("sine", duration)
        (speed, damping), s = self.dynamics(), 2j * math.pi * frequency
        ratio = speed**2 / (s * s + 2 * damping * speed * s + speed**2)
        for times in np.array_split(np.arange(0, duration, 0.01), 9):
            self.note("block")
            yield hil.Trace(times, level + amplitude * (ratio * np.exp(s * times)).imag)


def test_a_sweep_finds_bandwidth_and_peak_and_counts_by_its_duration(play, stored_steps):
    device = Swinging(noise=0)
    played, shown = play(device, SWEEP.format(amplitude=1.0, bandwidth=1.5))
    assert shown["bandwidth"] == pytest.approx(10 * 1.2717 / math.tau, rel=0.005)
    assert shown["peak"] == pytest.approx(20 * math.log10(2 / math.sqrt(3)), rel=0.005)
    assert shown["both"] == FrequencyQuality(1.5).grade(played.tests[5].response).grade
    assert played.objectives[1] < 0
    holds = [math.ceil(duration / 2.0) for duration in device.details("sine")]
    sines = [step for step in stored_steps() if step.frequency]
    assert [step.cost for step in sines] == holds
    assert [step.segment.duration for step in sines] == device.details("sine")
    assert max(holds) > 1


def test_the_limits_watch_a_sine(play):
    device = Swinging(noise=0)
    played, _ = play(device, SWEEP.format(amplitude=2.5, bandwidth=1.0), speed=20.0, damping=0.35)
    assert (played.trip.signal, len(played.tests)) == ("response", 5)
    assert played.value >= TRIPPED
    assert [name for name, _ in device.calls[-4:]] == ["sine", "block", "stop", "close"]


def test_a_device_without_a_sine_is_refused_before_anything_moves(tune_toy, tmp_path):
    device = Toy()
    with pytest.raises(hil.InputError, match="sweep: this device cannot play a sine"):
        tune_toy(device, SWEEP.format(amplitude=0.1, bandwidth=1.0))
    assert device.calls == [("close", None)]
    assert not (tmp_path / "run.hil").exists()


def test_a_run_with_a_sweep_resumes_and_replays_exactly(tmp_path):
    rig = tmp_path / "swept.toml"
    rig.write_text(shipped_rigs()["servo"].read_text() + SWEEP.format(amplitude=0.1, bandwidth=5))
    whole = hil.tune(rig, budget=300, out=tmp_path / "whole.hil", report=False)
    broken = run_with_kills(tmp_path / "broken.hil", 71, rig=rig, budget=300)
    assert whole.steps <= 300
    assert same(broken, whole)
    assert contents(broken.run) == contents(whole.run)
    assert same(hil.replay(whole.run), whole)
    with Journal(whole.run) as journal:
        run = StoredRun(journal)
        for played in run.passes():
            graded = run.graded(run.steps_of(played))
            assert played.grade == (graded and graded.value)
