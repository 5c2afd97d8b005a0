import math
from collections import Counter
from itertools import groupby
from statistics import fmean

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import hil
import strategies
from fuzzy_quality import grade_pass
from tests.hil.toy import ORIGINALS, Toy

PLAIN = '[search]\nmethod = "plain"'


def passes_of(steps):
    graded = (step for step in steps if step.trial is not None)
    return [list(group) for _, group in groupby(graded, lambda step: step.pass_number)]


@pytest.mark.parametrize("strategy", strategies.names())
@pytest.mark.parametrize("cautious", [True, False])
def test_every_strategy_improves_the_toy_within_budget_and_bounds(tune_toy, strategy, cautious):
    device, budget = Toy(), 500 if strategy == "pareto" else 200  # it has a large population
    outcome = tune_toy(device, strategy=strategy, cautious=cautious, budget=budget)
    assert outcome.improved
    assert outcome.interval[0] <= outcome.grade <= outcome.interval[1] < outcome.baseline
    assert cautious or outcome.grade < outcome.baseline - 2
    assert outcome.steps == device.steps <= budget
    assert all(
        2 <= w["speed"] <= 40 and 0.05 <= w["damping"] <= 0.99 for w in device.details("write")
    )
    assert device.parameters == ORIGINALS


@pytest.mark.parametrize("budget", [30, 31, 37, 40, 61, 90])
def test_a_tiny_budget_is_kept_and_still_gives_a_grade(tune_toy, budget):
    device = Toy()
    outcome = tune_toy(device, budget=budget)
    assert outcome.steps == device.steps <= budget
    assert outcome.trials >= 1
    assert outcome.passes >= 2
    assert outcome.grade <= outcome.baseline


def test_the_grade_comes_from_the_last_passes_which_chose_nothing(tune_toy, stored_steps):
    outcome = tune_toy(Toy(), budget=200)
    passes = passes_of(stored_steps())
    fresh = [steps for steps in passes if steps[0].purpose == "verify"]
    raced = [steps for steps in passes if steps[0].purpose in ("search", "repeat", "race")]
    assert len(fresh) == outcome.passes
    assert fresh[0][0].number > raced[-1][-1].number
    assert {steps[0].parameters for steps in fresh} == {tuple(outcome.parameters.values())}
    assert outcome.grade == pytest.approx(fmean(grade_pass([s.grade for s in p]) for p in fresh))


def test_what_is_stored_is_what_was_written_played_and_graded(tune_toy, tmp_path):
    device = Toy()
    tune_toy(device, budget=150)
    rig = hil.load_rig(tmp_path / "toy.toml")
    with hil.Journal(tmp_path / "run.hil") as journal:
        assert [rig.space.named(w.parameters) for w in journal.writes()] == device.details("write")
        steps = list(journal.steps())
    assert [step.target for step in steps] == device.details("step")
    for step in (step for step in steps if step.trial is not None):
        graded = rig.quality.grade(step.played.trace, *rig.tables.experiment.steps[step.position])
        assert graded.grade == step.grade


class Indifferent(Toy):
    def dynamics(self):
        return 15.0, 0.7


@pytest.mark.parametrize(("noise", "runs", "least_kept"), [(0, 1, 1), (0.1, 10, 9)])
def test_noise_alone_seldom_passes_for_an_improvement(tune_toy, tmp_path, noise, runs, least_kept):
    outcomes = [
        tune_toy(Indifferent(noise, seed), budget=120, out=tmp_path / f"{seed}.hil")
        for seed in range(runs)
    ]
    kept = [outcome for outcome in outcomes if not outcome.improved]
    assert len(kept) >= least_kept
    assert all(o.parameters == ORIGINALS and o.baseline == o.grade for o in kept)


@pytest.mark.parametrize("rate", [-1, 1])
def test_drift_alone_does_not_pass_for_an_improvement(tune_toy, rate):
    class Drifting(Toy):
        def dynamics(self):
            return 15 * math.exp(rate * self.steps / 1500), 0.7

    assert not tune_toy(Drifting(noise=0), budget=300).improved


def test_hopeless_candidates_are_dropped_and_few_passes_go_to_repeats(tune_toy, stored_steps):
    tune_toy(Toy(), strategy="cma", budget=1500, cautious=False)
    passes = passes_of(stored_steps())
    purposes = Counter(steps[0].purpose for steps in passes)
    dropped = [steps for steps in passes if len(steps) < 5]
    assert len(dropped) > purposes["search"] / 25
    assert 0 < purposes["repeat"] < purposes["search"] / 2


def test_fixed_repeats_give_every_candidate_five_whole_passes(tune_toy, stored_steps):
    tune_toy(Toy(), repeats=5, budget=900)
    searched = [p for p in passes_of(stored_steps()) if p[0].purpose in ("search", "repeat")]
    counts = Counter(steps[0].trial for steps in searched if len(steps) == 5)
    del counts[max(counts)]  # the budget may have cut the last one short
    assert len(counts) > 10
    assert set(counts.values()) == {5}


class OnceLucky(Toy):
    """Plays perfectly for the first pass of one poor candidate."""

    lucky = None
    luck_left = 5

    def dynamics(self):
        speed, damping = super().dynamics()
        if self.lucky is None and speed < 10 and self.parameters != ORIGINALS:
            self.lucky = dict(self.parameters)
        if self.parameters == self.lucky and self.luck_left:
            self.luck_left -= 1
            return 40.0, 0.8
        return speed, damping


@pytest.mark.parametrize("strategy", ["es", "es-hybrid", "hooke-jeeves-restart", "cma"])
def test_one_lucky_reading_does_not_rule(tune_toy, strategy):
    device = OnceLucky()
    outcome = tune_toy(device, PLAIN, strategy=strategy, cautious=False, budget=1500)
    assert device.luck_left == 0
    assert outcome.parameters["speed"] > 12
    assert outcome.grade < 3


def test_a_long_lived_leader_is_measured_again(tune_toy, stored_steps, monkeypatch):
    monkeypatch.setattr("hil.tuning.budget.StoppingRule.is_met", lambda rule, grade: False)
    outcome = tune_toy(Toy(noise=0.1), PLAIN, strategy="es", budget=2000)
    with hil.Journal(outcome.run) as journal:
        leaders = {event.data["trial"] for event in journal.events("best")}
    newest, repeated_late = 0, set()
    for first, *_ in passes_of(stored_steps()):
        newest = max(newest, first.trial)
        if first.purpose == "repeat" and newest > first.trial:
            repeated_late.add(first.trial)
    assert repeated_late
    assert repeated_late <= leaders


class Tiring(Toy):
    def dynamics(self):
        speed, damping = super().dynamics()
        return speed * math.exp(-self.steps / 3000), damping


def test_drift_is_reported_only_where_there_is_some(tune_toy, tmp_path):
    assert tune_toy(Tiring(), strategy="cma", budget=1500).drift > 0.2
    assert tune_toy(Toy(), strategy="cma", budget=1500, out=tmp_path / "steady.hil").drift is None


def test_a_duration_ends_the_run_with_a_verified_result(tune_toy, monkeypatch):
    device = Toy()
    monkeypatch.setattr("hil.execution.supervisor.monotonic", lambda: 4.0 * device.steps)
    outcome = tune_toy(device, strategy="cma", budget=100_000, duration="20m")
    assert 225 < outcome.steps <= 300
    assert outcome.improved
    assert outcome.verified


def test_a_users_own_feature_and_rules_steer_the_search(tune_toy, tmp_path):
    (tmp_path / "own_features.py").write_text(
        "import numpy as np\n"
        "def jerkiness(step):\n"
        "    return np.abs(np.diff(step.trace.response)).max() / step.height\n"
    )
    gentle = tune_toy(
        Toy(),
        '[quality.features.jerk]\nfunction = "own_features:jerkiness"\nallowed = 0.08\n'
        "[quality.rules.jerk]\nweight = 5\nvetoes = [0, 0, 0, 0, 9, 9]",
        budget=250,
    )
    free = tune_toy(Toy(), budget=250, out=tmp_path / "free.hil")
    assert gentle.parameters["speed"] < 15 < 25 < free.parameters["speed"]


@pytest.mark.parametrize("strategy", ["auto", "es-hybrid", "cma"])
def test_a_search_ends_when_it_stops_gaining_and_an_extension_goes_on(tune_toy, strategy):
    outcome = tune_toy(Toy(), strategy=strategy, cautious=False, budget=50_000)
    assert outcome.grade < 1.5
    assert outcome.steps < {"auto": 400, "es-hybrid": 600, "cma": 1500}[strategy]
    assert hil.resume(outcome.run, 60_000, report=False).steps > outcome.steps + 80


def test_it_waits_longer_where_more_is_left_to_gain(tune_toy, tmp_path):
    class Steady(Toy):
        def dynamics(self):
            return self.pace, 0.85

    steps = []
    for Steady.pace in (35.0, 14.0):
        out = tmp_path / f"{Steady.pace}.hil"
        steps.append(tune_toy(Steady(noise=0), budget=1500, out=out).steps)
    assert 2 * steps[0] < steps[1] < 1400


def test_a_named_strategy_gets_its_options_and_the_surrogates_save_it_steps(tune_toy, tmp_path):
    table = '[search]\nstrategy = "es-alternating"\noptions = { run_time = "variable" }\n'
    assisted, plain = (
        tune_toy(Toy(), table + method, budget=200, out=tmp_path / f"{len(method)}.hil")
        for method in ("", 'method = "plain"')
    )
    assert assisted.grade < 2 < plain.grade - 0.4
    with pytest.raises(hil.InputError, match="unknown run_time 'varied'"):
        tune_toy(Toy(), table.replace("variable", "varied"))


def test_a_run_in_the_users_program_leaves_the_other_cores_to_the_link(tune_toy, monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    class Counting(Toy):
        def step(self, setpoint, hold):
            if self.steps == 10:
                self.threads = threads()
            return super().step(setpoint, hold)

    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    with threadpool_limits(2, "blas"):
        tune_toy(device := Counting(), strategy="cma", budget=30)
        assert (device.threads, max(threads())) == ({1}, 2)
