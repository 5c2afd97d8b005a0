"""How many steps a run may play, and how many of them are kept for its finish."""

from __future__ import annotations

import math
from dataclasses import dataclass
from time import monotonic

from hil.journal import Journal, Step
from hil.rig.file import Rig

FEWEST_PASSES = 3
FINISH_SHARE = 0.25
FINISH_PASSES = (4, 160)
VERIFY_SHARE = 0.4
VERIFY_PASSES = (2, 40)
MOST_BASELINE_PASSES = 8


def default_budget(rig: Rig) -> int:
    """Learning how n parameters interact takes in the order of n² passes."""
    n = len(rig.space.names)
    return (150 + 15 * n + 6 * n * n) * rig.pass_cost


def smallest_budget(rig: Rig) -> int:
    homings = len(rig.units) * (2 if rig.sweep else 1)
    return FEWEST_PASSES * (rig.pass_cost + homings)


@dataclass(frozen=True)
class Finish:
    """Passes for the start's final measurement, for the race and for the winner's verification."""

    baseline: int
    race: int
    verify: int

    @classmethod
    def sized(cls, all_passes: float, new_passes: float) -> Finish:
        """In an extended run, `new_passes` are those since the last finish."""
        passes = _clamp(min(FINISH_SHARE * all_passes, new_passes / 2), FINISH_PASSES)
        verify = _clamp(VERIFY_SHARE * passes, VERIFY_PASSES)
        baseline = min((passes + 7) // 12, MOST_BASELINE_PASSES)
        return cls(baseline, passes - verify - baseline, verify)

    @property
    def passes(self) -> int:
        return self.baseline + self.race + self.verify


class Clock:
    """The wall time of all of a run's sittings, and what it leaves of the budget."""

    def __init__(self, budget: int, deadline: float | None):
        self.budget = budget
        self.deadline = deadline
        self.start(None)

    @property
    def allowance(self) -> dict[str, float | None]:
        return {"budget": self.budget, "deadline": self.deadline}

    def start(self, last: Step | None) -> None:
        self._first_step, self._before = (last.number, last.elapsed) if last else (0, 0.0)
        self._begun = monotonic()

    def elapsed(self) -> float:
        return self._before + monotonic() - self._begun

    def horizon(self, steps: int) -> int:
        """The step count at which the run must be over, at the pace so far."""
        if self.deadline is None or steps <= self._first_step:
            return self.budget
        elapsed = self.elapsed()
        pace = max(elapsed - self._before, 1e-9) / (steps - self._first_step)
        return min(self.budget, steps + max(math.floor((self.deadline - elapsed) / pace), 0))


def stored_clock(journal: Journal) -> Clock:
    """With the allowance that the run was last given."""
    sittings = journal.events("sitting")
    allowance = sittings[-1].data if sittings else journal.header["allowance"]
    return Clock(allowance["budget"], allowance["deadline"])


def _clamp(value: float, bounds: tuple[int, int]) -> int:
    return min(max(round(value), bounds[0]), bounds[1])
