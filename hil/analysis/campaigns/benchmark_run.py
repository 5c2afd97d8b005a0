"""One run of a race: a strategy and a seed in the real loop, with a grader listening."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from hil.analysis.campaigns.campaign import Record
from hil.analysis.campaigns.reference_grader import ReferenceGrader, TargetReached
from hil.analysis.campaigns.source import Source
from hil.core.records import Listener
from hil.core.results import Result
from hil.errors import RigError
from hil.execution.device_group import DeviceGroup
from hil.rig.file import Rig
from hil.tuning.run import new_run
from hil.tuning.settings import plan_run


@dataclass(frozen=True)
class BenchmarkRun:
    source: Source
    strategy: str
    seed: int
    budget: int | None = None
    target: float | None = None
    cautious: bool | None = None
    repeats: int | None = None


def run_benchmark(run: BenchmarkRun) -> Record:
    """It ends at the first recommendation that reaches the target."""
    rig = run.source.rig()
    grader, failure = ReferenceGrader(rig, run.seed, run.target), None
    try:
        with suppress(TargetReached):
            result = dry_run(
                rig, run.strategy, run.budget, run.seed, run.cautious, run.repeats, grader
            )
            grader.conclude(tuple(result["parameters"][name] for name in rig.space.names))
    except RigError as error:
        failure = str(error)
    return {"strategy": run.strategy, **grader.record(), "failure": failure}


def dry_run(
    rig: Rig,
    strategy: str | None,
    budget: int | None,
    seed: int,
    cautious: bool | None = None,
    repeats: int | None = None,
    listener: Listener | None = None,
) -> Result:
    """`hil tune`, without keeping the run file."""
    devices = DeviceGroup.of(rig, seed)
    settings, clock = plan_run(devices, seed, strategy, budget, None, repeats, cautious)
    with TemporaryDirectory(prefix="hil-") as folder:
        return new_run(Path(folder, "run.hil"), devices, settings, clock, listener, [])
