import shutil
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.reports.html import write_run_page
from hil.reports.html.run_page import read_sections
from hil.reports.html.text import Units
from tests.hil.reports import runs
from tests.hil.reports.html.reading import figures, words


def page_of(*paths):
    write_run_page([Path(path) for path in paths], out := Path(paths[0]).with_suffix(".html"))
    return words(out)


def test_the_verdict_comes_first_and_is_the_runs_own(outcome, run):
    text = page_of(run)
    low, high = outcome.interval
    verdict = text[: text.index("Step responses")]
    assert f"improved from {outcome.baseline:.2f} to {outcome.grade:.2f}" in verdict
    assert f"interval {low:.2f} to {high:.2f} {outcome.passes} fresh passes" in verdict
    assert verdict.count("95 % interval") == 2
    assert "All 4 requirements are met" in verdict
    assert str(run.parent) not in text


def test_the_values_and_their_command_stand_in_the_verdict(outcome, run, tmp_path):
    verdict = page_of(shutil.copy(run, tmp_path / "my run.hil")).partition("Step responses")[0]
    assert f"{outcome.parameters['speed']:.6g} 1/s was 6 damping" in verdict
    assert "hil apply 'my run.hil'" in verdict
    assert "Stability margins and the response to loads were not checked" in verdict


def test_a_controller_on_the_host_is_not_offered_a_command_that_refuses_it(run, tmp_path):
    copy = shutil.copy(run, tmp_path / "r.hil")
    hosted = "replace(value, 'simulated = true', 'host_controller = {}')"
    runs.change(copy, f"UPDATE run SET value = {hosted}")
    assert "hil export r.hil The controller ran on this computer" in page_of(copy)


def test_the_reason_stands_in_place_of_an_interval(run, tmp_path):
    copy = shutil.copy(run, tmp_path / "r.hil")
    doubted = "json_set(data, '$.interval', json('null'), '$.interval_doubt', 'the rig wandered')"
    runs.change(copy, f"UPDATE events SET data = {doubted} WHERE kind = 'result'")
    assert ("The rig wandered." in (text := page_of(copy)), "95 %" in text) == (True, False)


def test_every_figure_agrees_with_the_result(outcome, run):
    sections = read_sections(run)
    assert np.mean(sections.run.before.grades) == pytest.approx(outcome.baseline)
    assert np.mean(sections.run.after.grades) == pytest.approx(outcome.grade)
    assert sections.history.noise == pytest.approx(outcome.noise)
    assert len(sections.run.trips) == outcome.trips > 0
    assert sections.run.seconds == pytest.approx(outcome.rig_time)
    for requirement in sections.requirements:
        name, feature = requirement.name, requirement.feature
        for check, step in zip(requirement.checks, outcome.responses, strict=True):
            stored = [step[side][name] for side in ("before", "after", "allowed")]
            shown = [check.before.text, check.after.text, check.allowed]
            assert shown == [feature.value(value, Units("mm")) for value in stored]


def test_the_curves_and_reasons_are_those_of_a_stored_pass(run):
    sections = read_sections(run)
    after = sections.run.after
    assert sections.reasons.pass_grade == pytest.approx(
        min(after.grades, key=lambda grade: abs(grade - after.grade))
    )
    for position, reason in enumerate(sections.reasons.tests):
        [step] = after.shown[position]
        assert (step.purpose, list(step.parameters)) == ("verify", after.values)
        parts = reason.from_rules + reason.from_vetoes + reason.penalty
        assert parts == pytest.approx(step.grade, abs=0.01)
        drawn = sections.tests[0].charts[position].chart["data"][-1]
        assert drawn["y"] == pytest.approx(step.played.trace.response, abs=1e-5)


def test_it_finds_the_parameters_that_matter_and_the_one_at_its_bound(run):
    rows = {row.name: row for row in read_sections(run).parameters.rows}
    assert rows["speed"].share + rows["damping"].share > 0.95
    assert min(rows["speed"].share, rows["damping"].share) > 0.1
    assert "speed is at its upper bound" in (text := page_of(run))
    assert "damping is at" not in text


def test_a_requirement_out_of_reach_fails_with_its_veto(tmp_path):
    text = page_of(runs.tune(tmp_path / "r.hil", quality={"settling_time": 0.05}).run)
    assert "1 of 5 requirements is missed" in text
    assert "Settling time until it stays in the band ✕ fail" in text
    assert "veto" in text[text.index("Rules that fired") : text.index("Each feature's ratio")]


def test_a_run_that_found_nothing_better_says_so(tmp_path):
    class Deaf(runs.Spring):
        def step(self, setpoint, hold):
            time = np.arange(100) * hold / 100
            yield hil.Trace(time, setpoint + (self.position - setpoint) * np.exp(-20 * time))
            self.position = setpoint

    outcome = runs.tune(tmp_path / "r.hil", Deaf())
    text = page_of(outcome.run)
    assert "Nothing beat the starting parameters" in text
    assert f"Start {outcome.grade:.2f}" in text
    assert "No parameter's influence stands out" in text


def test_a_start_that_trips_has_no_grade(tmp_path):
    text = page_of(runs.tune(tmp_path / "r.hil", limits={"response": [-1.3, 1.2]}).run)
    assert "The start tripped a limit; the result has grade" in text
    assert "Before trips" in text
    assert "passed the limit 1.2" in text


def test_a_run_in_which_everything_trips_has_no_usable_result(tmp_path):
    spring = runs.Spring(lambda count, response: np.where(response > 0.5, np.nan, response))
    text = page_of(runs.tune(tmp_path / "r.hil", spring, budget=100).run)
    assert "No usable result" in text
    assert "✓" not in text
    assert "hil apply" not in text


def test_drift_and_faults_are_told(tmp_path):
    def spoil(count, response):
        if count % 50 == 0:
            raise hil.LinkError("a <lost> frame")
        return response

    start = {"damping": {"min": 0.1, "max": 0.99, "start": 0.8}}
    spring = runs.Spring(spoil, wear=5e-4)
    outcome = runs.tune(tmp_path / "r.hil", spring, budget=900, parameters=start)
    text = page_of(outcome.run)
    assert f"The rig drifted. The start's grade moved by {outcome.drift:+.2f}" in text
    assert f"{outcome.faults} faults" in text
    assert "a <lost> frame" in text


@pytest.mark.parametrize("steps", [1, 3, 8, 200])
def test_an_unfinished_run_has_no_verdict(tmp_path, steps):
    text = page_of(runs.tune_until(tmp_path / "r.hil", steps))
    assert "There is no verified result yet" in text
    assert "fresh" not in text
    assert "hil apply" not in text
    assert ("Best so far" in text) == (steps == 200)


def test_a_run_is_read_while_it_appends_and_after_it_is_extended(tmp_path):
    path, seen = tmp_path / "r.hil", []

    def look(record):
        if getattr(record, "kind", None) == "sitting" or getattr(record, "number", 0) in (90, 450):
            seen.append(page_of(path))

    first = runs.tune(path, listener=look)
    last = hil.resume(path, 700, listener=look, report=False)
    assert "0 steps" in seen[0]
    assert "90 steps" in seen[1]
    assert f"The verdict dates from step {first.steps}" in seen[-1]
    assert f"to {first.grade:.2f}." in seen[-1]
    assert "went on after" not in page_of(path)
    assert np.mean(read_sections(path).run.after.grades) == pytest.approx(last.grade)


def test_a_long_run_is_sampled_from_end_to_end_but_counted_in_full(outcome, run, monkeypatch):
    whole = read_sections(run).run
    monkeypatch.setattr("hil.reports.html.run.MOST_STEPS_READ", outcome.steps // 2)
    sampled = read_sections(run).run
    assert len(whole.passes) / 3 < len(sampled.passes) < len(whole.passes) * 2 / 3
    assert all(played in whole.passes for played in sampled.passes)
    assert sampled.passes[-1].last_step > outcome.steps - 10
    assert (len(sampled.trips), sampled.after.grades) == (outcome.trips, whole.after.grades)


def test_runs_side_by_side(outcome, run, tmp_path):
    short = runs.tune(tmp_path / "spring.hil", budget=60)
    assert outcome.interval[1] < short.interval[0]
    text = page_of(short.run, run)
    assert f"{run.parent.name}/spring.hil has the best verified grade, {outcome.grade:.2f}" in text
    assert "may be noise" not in text
    assert len(figures(tmp_path / "spring.html")[1]["data"]) == 3
    assert "may be noise" in page_of(shutil.copy(run, tmp_path / "twin.hil"), run)


def test_runs_under_other_requirements_are_not_ranked(run, tmp_path):
    text = page_of(runs.tune(tmp_path / "r.hil", budget=60, quality={"ring_down": 2}).run, run)
    assert "their grades do not compare" in text
    assert "best verified" not in text
