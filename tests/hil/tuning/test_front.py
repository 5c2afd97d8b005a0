"""Runs on a rig with objectives, from the search to a member on the device."""

from itertools import permutations
from pathlib import Path
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from hil.core.records import Purpose
from hil.rig.file import parse_rig
from hil.tuning.front_query import NothingQualifiesError
from hil.tuning.front_selection import compromise, portfolio
from hil.tuning.methods.front import strategy_for
from tests.hil import toy
from tests.hil.toy import ORIGINALS, Toy

OBJECTIVES = '[objectives]\nfast = "reach_time"\ncalm = "overshoot"\n'
SERVO = hil.load_rig("servo-trade-off")


def values_of(member):
    return [estimate["value"] for estimate in member["objectives"].values()]


def assert_is_a_front(outcome):
    for first, second in permutations(map(values_of, outcome.front), 2):
        assert not all(np.less_equal(first, second))
    [default] = [member for member in outcome.front if member["is_default"]]
    for key in ("parameters", "grade", "interval", "passes", "responses"):
        assert getattr(outcome, key) == default[key]
    assert outcome.improved == (outcome.parameters != outcome.start)


def played(path):
    with hil.Journal(path) as journal:
        return [(s.purpose, s.parameters, s.target, s.grade) for s in journal.steps()]


def test_members_are_reported_from_their_fresh_passes_alone(tune_toy, stored_steps):
    outcome = tune_toy(device := Toy(), OBJECTIVES, strategy="pareto", budget=600)
    assert_is_a_front(outcome)
    assert len(outcome.front) >= 3
    assert outcome.steps <= 600
    assert device.parameters == ORIGINALS
    steps = stored_steps()
    for member in (member for member in outcome.front if not member["is_start"]):
        fresh = [s for s in steps if s.trial == member["trial"] and s.purpose == Purpose.VERIFY]
        assert len(fresh) == 5 * member["passes"] >= 10
        fast = member["objectives"]["fast"]
        assert fast["value"] == pytest.approx(fmean(s.features["reach_time"] for s in fresh))
        assert fast["interval"][0] < fast["value"] < fast["interval"][1]
    tripped = {step.pass_number for step in steps if step.played.trip}
    searched = [s.pass_number for s in steps if s.purpose == Purpose.SEARCH]
    assert all(searched.count(number) == 5 for number in set(searched[:-5]) - tripped)
    assert outcome.objectives["fast"]["baseline"]["value"] > 2 * values_of(outcome.front[0])[0]


def test_a_member_that_trips_when_measured_again_is_left_out(tune_toy, tmp_path):
    whole = tune_toy(Toy(), OBJECTIVES, strategy="pareto", out=tmp_path / "whole.hil")
    [default] = [member for member in whole.front if member["is_default"]]

    class Treacherous(Toy):
        def respond(self, times, setpoint):
            is_due = self.steps == default["last_step"]
            return super().respond(times, setpoint) + 9 * is_due * (times < 0.1)

    outcome = tune_toy(Treacherous(), OBJECTIVES, strategy="pareto")
    assert outcome.trips == whole.trips + 1
    assert whole.parameters not in [member["parameters"] for member in outcome.front]
    assert_is_a_front(outcome)


def test_noise_alone_seldom_unseats_the_start(tune_toy, tmp_path):
    class Deaf(Toy):
        def dynamics(self):
            return 8.0, 0.6

    kept = 0
    for seed in range(1, 21):
        out = tmp_path / f"{seed}.hil"
        outcome = tune_toy(Deaf(0.1, seed), OBJECTIVES, strategy="pareto", budget=400, out=out)
        assert_is_a_front(outcome)
        kept += (outcome.improved, outcome.parameters) == (False, ORIGINALS)
    assert kept >= 18  # the risk of a false gain is one in twenty


@pytest.mark.parametrize("budget", [30, 60])
def test_a_tiny_budget_still_gives_a_result(tune_toy, budget):
    outcome = tune_toy(Toy(), OBJECTIVES, budget=budget)
    assert_is_a_front(outcome)
    assert outcome.steps <= budget


@pytest.mark.parametrize("strategy", ["auto", "es-simultaneous"])
def test_a_run_resumes_replays_and_extends_exactly(tmp_path, strategy):
    options = {"budget": 200, "cautious": True, "report": False}
    whole = hil.tune(SERVO, strategy, out=tmp_path / "whole.hil", **options)
    assert_is_a_front(whole)
    stops = {40, whole.steps - 9}

    def interrupt(record):
        if getattr(record, "number", None) in stops:
            stops.remove(record.number)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hil.tune(SERVO, strategy, out=(cut := tmp_path / "cut.hil"), listener=interrupt, **options)
    with pytest.raises(KeyboardInterrupt):
        hil.resume(cut, report=False, listener=interrupt)
    assert hil.resume(cut, report=False).front == whole.front
    assert played(cut) == played(whole.run)

    longer = hil.resume(cut, 230, report=False)
    assert_is_a_front(longer)
    for former in map(values_of, (m for m in whole.front if not m["is_start"])):
        assert any(all(np.less_equal(values_of(m), np.multiply(former, 1.5))) for m in longer.front)
    assert hil.replay(cut).front == longer.front


def test_auto_scouts_with_the_model_free_search(tmp_path):
    def interrupt(record):
        if getattr(record, "number", None) == 80:
            raise KeyboardInterrupt

    def beginning(rig, strategy, name):
        with pytest.raises(KeyboardInterrupt):
            hil.tune(rig, strategy, 600, out=tmp_path / name, listener=interrupt)
        return played(tmp_path / name)

    plain = parse_rig(SERVO.text.partition("[objectives]")[0], "plain", Path())
    assert beginning(SERVO, None, "front.hil") == beginning(plain, "model-free", "plain.hil")


def test_only_strategies_for_several_objectives_are_taken(tune_toy):
    assert strategy_for(SERVO, "auto", 300) == "surrogate"
    assert strategy_for(SERVO, "auto", 30_000) == "pareto"
    with pytest.raises(hil.InputError, match="twin tunes one grade"):
        strategy_for(SERVO, "twin", 300)
    with pytest.raises(hil.InputError, match=r"cma tunes one grade.*pareto, surrogate"):
        tune_toy(device := Toy(), OBJECTIVES, strategy="cma")
    assert device.steps == 0


def test_a_chosen_member_is_applied_and_an_impossible_wish_writes_nothing(tune_toy):
    outcome = tune_toy(device := Toy(), OBJECTIVES, strategy="pareto")
    calls = len(device.calls)
    with pytest.raises(NothingQualifiesError, match="the nearest is member 1"):
        hil.apply(outcome.run, where="fast<1ms")
    assert len(device.calls) == calls
    calmest = outcome.front[-1]
    applied = hil.apply(outcome.run, best="calm")
    assert (applied.member, applied.former) == (calmest["member"], ORIGINALS)
    assert device.parameters == applied.parameters == calmest["parameters"]
    assert hil.apply(outcome.run).parameters == outcome.parameters == device.parameters


SECOND = Toy()


def connect_second():
    return SECOND


def test_each_case_is_reported_and_gets_the_result(tune_toy, monkeypatch):
    class Sluggish(Toy):
        def dynamics(self):
            return self.parameters["speed"] / 2, self.parameters["damping"]

    monkeypatch.setitem(globals(), "SECOND", Sluggish())
    cases = f'[cases.brisk]\n[cases.slow]\nfactory = "{__name__}:connect_second"\n'
    outcome = tune_toy(Toy(), cases, strategy="cma", budget=400)
    brisk, slow = outcome.cases.values()
    assert slow["before"] == pytest.approx(outcome.baseline)
    assert brisk["before"] < slow["before"]
    assert slow["interval"][0] <= slow["after"] <= outcome.grade + 1e-9 < slow["before"]
    assert hil.apply(outcome.run).cases == {"brisk": ORIGINALS, "slow": ORIGINALS}
    assert toy.plugged_in.parameters == SECOND.parameters == outcome.parameters


def test_a_start_that_trips_is_no_member(tmp_path):
    rig = parse_rig(SERVO.text.replace("start = 5.0", "start = 1000.0"), "wild", Path())
    outcome = hil.tune(rig, budget=300, out=tmp_path / "run.hil")
    assert outcome.start_trip
    assert outcome.objectives["effort"]["baseline"] is None
    assert (outcome.improved, outcome.notices) == (True, [])
    assert_is_a_front(outcome)


def test_the_compromise_is_nearest_the_ideal_point_among_those_that_pass():
    table = np.array([[1.0, 90.0], [2.0, 40.0], [4.0, 10.0], [100.0, 0.0]])
    assert compromise(table, [3, 3, 3, 3]) == compromise(table, [9, 9, 9, 9]) == 2
    assert compromise(table, [3, 3, 3, 9]) == compromise(table, [5, 5, 5, 6]) == 1


def test_the_compromise_never_grades_far_behind_the_best():
    table = np.array([[1.0, 90.0], [2.0, 40.0], [4.0, 10.0], [100.0, 0.0]])
    assert compromise(table, [1.7, 5.7, 5.7, 5.9]) == 0
    assert compromise(table, [1.7, 3.6, 3.6, 5.9]) == 1


def test_a_point_that_pays_much_for_next_to_nothing_comes_last():
    table = np.array([[0.0, 1.0], [0.3, 0.3], [0.7, 0.001], [1.0, 0.0], [0.1, 0.6]])
    assert portfolio(table, [2.0] * 5, 9)[-1] == 3


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.integers(1, 9)] * 4), min_size=1, max_size=12), st.integers(1, 15))
def test_a_portfolio_has_distinct_rows_and_begins_like_any_larger_one(rows, count):
    table, grades = np.array(rows, dtype=float)[:, :3], [row[3] for row in rows]
    taken = portfolio(table, grades, count)
    assert len(set(taken)) == len(taken) == min(count, len(rows))
    assert taken == portfolio(table, grades, 99)[:count]
    assert not any(all(row <= table[taken[0]]) and any(row < table[taken[0]]) for row in table)


def test_equal_readings_of_a_noisy_rig_do_not_pass_for_an_exact_figure(tune_toy):
    class Coarse(Toy):
        def respond(self, times, setpoint):
            return super().respond(times, setpoint).round(2)

    outcome = tune_toy(Coarse(), OBJECTIVES, strategy="pareto", budget=200)
    calmest = outcome.front[-1]["objectives"]["calm"]
    assert calmest["value"] == 0 < calmest["interval"][1]
