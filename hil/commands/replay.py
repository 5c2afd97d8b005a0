"""`hil replay`: checks a run against its traces, or grades them anew."""

from __future__ import annotations

import os
from statistics import fmean

from hil.core.results import TRIPPED, Outcome, PartialTrial, RankedTrial, Regraded, Result
from hil.errors import InputError
from hil.execution.candidate import Candidate, Pass
from hil.execution.stored_run import START, StoredRun, record_errors, result_in
from hil.journal import Journal
from hil.journal.header import stored_rig
from hil.rig.file import load_quality
from hil.tuning.audit import audit
from hil.tuning.final_selection import Selection
from hil.tuning.ranking import StoredTrial, graded_passes, ranked, stored_tally, stored_trials
from hil.tuning.result import summarise


def replay(run: str | os.PathLike[str], quality: str | os.PathLike[str] | None = None) -> Outcome:
    """Check a run against its traces, or grade them under other requirements.

    Nothing is played, and the run file is left as it is.
    """
    with Journal(run) as journal, record_errors(journal.path):
        notices = [journal.damage] if journal.damage else []
        if quality is None:
            return _audited(StoredRun(journal), notices)
        hold = stored_rig(journal).tables.experiment.hold
        return _regraded(StoredRun(journal, load_quality(quality, hold)), notices)


def _audited(run: StoredRun, notices: list[str]) -> Outcome:
    journal = run.journal
    results = journal.events("result")
    audit(run)
    if results and results[-1].after_step == journal.step_count:
        result = result_in(results[-1])
    else:
        notices.append(
            f"the run is unfinished: its {journal.step_count} steps agree with their traces, but "
            "the best candidate so far has had no fresh passes; `hil resume` finishes it"
        )
        result = _best_stored(run, stored_trials(run))
    return Outcome.of(result, run=str(journal.path), notices=notices)


def _regraded(run: StoredRun, notices: list[str]) -> Regraded:
    trials = stored_trials(run)
    former = {trial.number: rank for rank, trial in enumerate(ranked(trials, former=True), 1)}
    ranking = [
        RankedTrial(
            trial=trial.number,
            rank=rank,
            former_rank=former[trial.number],
            grade=fmean(trial.grades),
            former_grade=fmean(trial.former_grades),
            passes=len(trial.grades),
            parameters=run.rig.space.named(trial.values),
        )
        for rank, trial in enumerate(ranked(trials), 1)
    ]
    partial = [
        PartialTrial(trial=trial.number, steps=trial.most_steps, tripped=trial.has_tripped)
        for trial in trials.values()
        if not trial.is_sound
    ]
    notices.append(
        "this grade comes from the stored passes that also chose the candidate, so it may "
        "flatter; `hil tune --from` measures it anew"
    )
    result, path = _best_stored(run, trials), str(run.journal.path)
    return Regraded.of(result, run=path, notices=notices, ranking=ranking, partial=partial)


def _best_stored(run: StoredRun, trials: dict[int, StoredTrial]) -> Result:
    journal, ranking = run.journal, ranked(trials)
    if not ranking:
        damage = f"{journal.damage}; " if journal.damage else f"{journal.path}: "
        raise InputError(f"{damage}the run holds no complete pass yet; go on with `hil resume`")

    def recalled(number: int, values: tuple[float, ...]) -> tuple[Candidate, list[Pass]]:
        trial = trials.get(number)
        value = fmean(trial.grades) if trial and trial.is_sound else TRIPPED
        candidate = Candidate(number, run.rig.space.point(values), values, value=value)
        return candidate, graded_passes(run, run.passes_of(number))

    start, before = recalled(START, tuple(journal.header["start"]))
    winner, after = recalled(ranking[0].number, ranking[0].values)
    if winner.value >= start.value:
        winner, after = start, before
    drifts = [None, *(event.data["change"] for event in journal.events("drift"))]
    selection = Selection(winner, before, after, is_fresh=False)
    return summarise(run.rig, start, selection, journal.step_count, stored_tally(run), drifts[-1])
