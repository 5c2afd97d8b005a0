"""The finished runs, one line each. A run is deterministic, apart from its CPU time."""

import csv
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from tempfile import gettempdir

from filelock import FileLock

RESULTS = Path(__file__).with_name("results.csv")


@dataclass(frozen=True)
class Result:
    """`steps`, `trials` and `trips` count up to the first success, or to the end.

    `grade` is that of the last recommendation, and `early_grade` of the one after 30 trials. The
    last four are of the whole run and its result, and are 0 for a peer.
    """

    problem: str
    tuner: str
    seed: int
    commit: str
    budget: int
    target: float
    arrived: int
    steps: int
    trials: int
    trips: int
    grade: float
    early_grade: float
    cpu_seconds: float
    whole_steps: int = 0
    whole_trials: int = 0
    whole_trips: int = 0
    whole_grade: float = 0.0

    @property
    def key(self):
        return self.problem, self.tuner, self.seed


def load(path):
    if not path.exists():
        return {}
    with path.open(newline="") as file:
        rows = (
            Result(*(f.type(row[f.name]) for f in fields(Result))) for row in csv.DictReader(file)
        )
        return {row.key: row for row in rows}


def store(path, result):
    """Several benchmarks may be running."""
    with FileLock(Path(gettempdir(), "hil-rig-time.lock")):
        rows = load(path) | {result.key: result}
        draft = path.with_suffix(".draft")
        with draft.open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(field.name for field in fields(Result))
            writer.writerows(astuple(rows[key]) for key in sorted(rows))
        draft.replace(path)
