"""`replay`."""

from __future__ import annotations

import os
from statistics import fmean
from typing import Any

from fuzzy_quality import Quality
from hil.core.device import Device
from hil.devices.driver import Context, Driver
from hil.errors import InputError
from hil.journal import Journal
from hil.journal.header import stored_rig
from hil.loop.bench import Bench
from hil.loop.budget import stored_clock
from hil.loop.candidate import Candidate, Pass
from hil.loop.finish import Verdict
from hil.loop.fleet import Fleet
from hil.loop.history import History, StoredTrial
from hil.loop.outcome import Outcome, Regraded, summarise
from hil.loop.player import TRIPPED
from hil.loop.settings import Settings
from hil.loop.stage import Stage
from hil.loop.tape import EndOfJournal, Tape
from hil.loop.tuner import Tuner
from hil.rig.file import Rig, load_quality


class _NoRig(Driver):
    @property
    def is_hardware(self) -> bool:
        return False

    def open(self, context: Context) -> Device:
        raise EndOfJournal


def replay(run: str | os.PathLike[str], quality: str | os.PathLike[str] | None = None) -> Outcome:
    """Drive the loop from a journal, or grade its traces anew. The journal is left as it is."""
    with Journal(run) as journal:
        rig = stored_rig(journal)
        notices = [journal.damage] if journal.damage else []
        if quality is None:
            return _run_again(journal, rig, notices)
        return _regrade(journal, rig, load_quality(quality, rig.tables.experiment.hold), notices)


def _run_again(journal: Journal, rig: Rig, notices: list[str]) -> Outcome:
    settings = Settings(**journal.header["settings"])
    tape = Tape(journal, lambda record: None)
    if tape.restart:
        notices.append(f"the run was restarted after step {tape.steps}, and is replayed from there")
    benches = {case: Bench(unit, _NoRig(driver="replay")) for case, unit in rig.units.items()}
    stage = Stage(Fleet(rig, benches), stored_clock(journal), settings.cautious)
    try:
        result = Tuner(rig, settings, tuple(journal.header["start"]), tape, stage).run()
    except EndOfJournal:
        notices.append(
            f"the run is unfinished: its {tape.steps} steps replay alike, but the best candidate "
            "so far has had no fresh passes; `hil resume` finishes it"
        )
        result = _best_stored(journal, rig, History(journal, rig))
    return Outcome(**result, run=str(journal.path), notices=notices)


def _regrade(journal: Journal, rig: Rig, quality: Quality, notices: list[str]) -> Regraded:
    history = History(journal, rig, quality)
    former = {trial.number: rank for rank, trial in enumerate(history.ranking(former=True), 1)}
    ranking = [
        {
            "trial": trial.number,
            "rank": rank,
            "former_rank": former[trial.number],
            "grade": fmean(trial.grades),
            "former_grade": fmean(trial.former_grades),
            "passes": len(trial.grades),
            "parameters": rig.space.named(trial.values),
        }
        for rank, trial in enumerate(history.ranking(), 1)
    ]
    partial = [
        {"trial": trial.number, "steps": trial.most_steps, "tripped": trial.has_tripped}
        for trial in history.trials.values()
        if not trial.is_sound
    ]
    notices.append(
        "this grade comes from the stored passes that also chose the candidate, so it may "
        "flatter; `hil tune --from` measures it anew"
    )
    result = _best_stored(journal, rig, history)
    return Regraded(
        **result, run=str(journal.path), notices=notices, ranking=ranking, partial=partial
    )


def _best_stored(journal: Journal, rig: Rig, history: History) -> dict[str, Any]:
    ranking = history.ranking()
    if not ranking:
        damage = f"{journal.damage}; " if journal.damage else f"{journal.path}: "
        raise InputError(f"{damage}the run holds no complete pass yet; go on with `hil resume`")

    def recalled(trial: StoredTrial) -> tuple[Candidate, list[Pass]]:
        passes = history.recalled_passes(trial)
        value = fmean(trial.grades) if trial.is_sound else TRIPPED
        return Candidate(
            trial.number, rig.space.point(trial.values), trial.values, value=value
        ), passes

    start, before = recalled(history.trials[0])
    winner, after = recalled(ranking[0])
    if winner.value >= start.value:
        winner, after = start, before
    drifts = journal.events("drift")
    return {
        **summarise(rig, start, Verdict(winner, before, after, is_fresh=False)),
        "steps": journal.step_count,
        "trials": max(history.trials),
        "trips": history.trips,
        "faults": history.faults,
        "rig_time": history.rig_time,
        "drift": drifts[-1].data["change"] if drifts else None,
    }
