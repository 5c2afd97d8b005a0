"""One run of a race: a strategy and a seed in the real loop, with a judge listening."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hil.analysis.campaigns.campaign import Record
from hil.analysis.campaigns.judge import Arrived, Judge
from hil.analysis.campaigns.source import Source
from hil.commands.tune import tune
from hil.errors import RigError
from hil.loop.outcome import Outcome
from hil.rig.file import Rig


@dataclass(frozen=True)
class Heat:
    source: Source
    strategy: str
    seed: int
    budget: int | None = None
    target: float | None = None
    cautious: bool | None = None
    repeats: int | None = None


def run_heat(heat: Heat) -> Record:
    """It ends at the first recommendation that reaches the target."""
    rig = heat.source.rig()
    judge, failure = Judge(rig, heat.seed, heat.target), None
    options = {"cautious": heat.cautious, "repeats": heat.repeats, "listener": judge}
    try:
        with suppress(Arrived):
            outcome = dry_run(rig, heat.strategy, heat.budget, heat.seed, **options)
            judge.conclude(tuple(outcome.parameters[name] for name in rig.space.names))
    except RigError as error:
        failure = str(error)
    return {"strategy": heat.strategy, **judge.record(), "failure": failure}


def dry_run(
    rig: Rig, strategy: str | None, budget: int | None, seed: int, **options: Any
) -> Outcome:
    """`hil tune`, without keeping the run file."""
    with TemporaryDirectory(prefix="hil-") as folder:
        return tune(rig, strategy, budget, seed, Path(folder, "run.hil"), report=False, **options)
