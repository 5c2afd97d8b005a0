"""What the whole run shows of slow variation and rare outliers, which a few fresh passes miss.

Random scatter differs from one step to the next. What changes slowly moves neighbouring steps
alike, so it shows as a correlation between them in the passes that a candidate repeats.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from fuzzy_quality.rules import BEST, FAILED
from fuzzy_quality.trace import Floats
from hil.core.records import Purpose, Step
from hil.core.results import Member, PassSummary, Result
from hil.core.statistics import common_variation, rounded_outwards
from hil.execution.evaluator import Evaluator
from hil.execution.scorecard import Assessment

REPEATED = (Purpose.BASELINE, Purpose.DRIFT, Purpose.RACE, Purpose.VERIFY)
RISK = 0.005
# Variation is measured as a share of a step's absolute error.
LARGEST_PLANT_CHANGE = 0.015
LARGEST_CARRY_OVER = 0.05
GRADES_PER_SHARE = 15.0
"""A tuned loop lies close to its requirements, where a change of 1 % can cost 0.15 grades."""
LEAST_MARGIN = 0.08
"""A few passes often miss that a reading now and then crosses the band a sample later."""
LEAST_SHARE = 0.02
"""The same for an objective, as a share of its largest value on the front."""
SHARE_OF_BAND = 0.25
"""A rig at rest may be anywhere within its band, and so an overshoot is known no better."""
# The fresh passes show outliers themselves if more than this share of passes has one.
RARE = 0.5
ENOUGH_STEPS = 400
"""For the rate of outliers. Searching further ones would only slow a simulation down."""

_Passes = dict[int, list[tuple[float, float]]]
"""By the number of a pass, the absolute and the signed error integral of each of its steps."""
_ABSOLUTE, _SIGNED = 0, 1


class Steadiness:
    """Hears every step of a run, and widens or withdraws the intervals of its result."""

    def __init__(self, evaluator: Evaluator):
        self._evaluator = evaluator
        self._errors: dict[tuple[int, str | None], _Passes] = defaultdict(dict)
        """By trial and case."""
        self._steps = self._outliers = 0
        evaluator.observers.append(self.hear)

    def hear(self, step: Step, assessment: Assessment | None) -> None:
        if assessment is None or step.segment is None or not step.segment.is_steady:
            return
        assert step.test is not None
        response = step.played.trace.response
        if self._steps < ENOUGH_STEPS:
            self._steps += 1
            band = self._evaluator.rig.tests[step.test].band
            self._outliers += _has_outlier(response[len(response) // 2 :], band)
        if step.purpose in REPEATED:
            errors = (step.target - response) * step.played.seconds
            of_pass = self._errors[step.trial or 0, step.case].setdefault(step.pass_number or 0, [])
            of_pass.append((float(np.abs(errors).mean()), float(errors.mean())))

    def qualify(self, result: Result) -> None:
        """Where no interval can be given, it becomes None, and `interval_doubt` says why."""
        change = _variation(self._errors.values(), _ABSOLUTE)
        doubt = None
        if change > LARGEST_PLANT_CHANGE:
            doubt = f"the same parameters gave errors that wandered by {change:.0%} during the run"
        elif result["drift"] is not None:
            doubt = "the rig drifted during the run"
        front = result.get("front", [])
        for member in front:
            member_doubt = self._widen(member, self._own(member), change, doubt)
            self._widen_objectives(member, front, is_withdrawn=member_doubt is not None)
        # A loop that fails may never come to rest, and so inherits the state that others have left.
        inherits = result["grade"] >= FAILED and not front
        alike = list(self._errors.values()) if inherits else self._own(result)
        result["interval_doubt"] = self._widen(result, alike, change, doubt)

    def _own(self, summary: PassSummary) -> list[_Passes]:
        numbers = summary.get("pass_numbers", [])
        return [passes for passes in self._errors.values() if not passes.keys().isdisjoint(numbers)]

    def _widen(
        self, summary: PassSummary, alike: Iterable[_Passes], change: float, doubt: str | None
    ) -> str | None:
        """Returns the reason if it withdraws the interval."""
        if summary["interval"] is None:
            return None
        carry_over = _variation(alike, _SIGNED)
        if carry_over > (LARGEST_CARRY_OVER if summary["grade"] < FAILED else LARGEST_PLANT_CHANGE):
            doubt = doubt or "a slow state, such as an integrator, had not settled"
        if doubt:
            summary["interval"] = None
            for case in summary.get("cases", {}).values():
                case["interval"] = None
            return f"no interval can be given, as {doubt}; the grade may differ in service"
        (low, high), grade = summary["interval"], summary["grade"]
        is_noisy = low < high
        below = max(GRADES_PER_SHARE * max(change, carry_over), is_noisy * LEAST_MARGIN)
        if above := below + self._outlier_chance() * (FAILED - BEST):
            bounds = min(low, grade - below), max(high, grade + above)
            summary["interval"] = list(rounded_outwards(*bounds))
        return None

    def _widen_objectives(self, member: Member, front: list[Member], is_withdrawn: bool) -> None:
        rig = self._evaluator.rig
        passing = [other for other in front if other["grade"] < FAILED] or front
        band = max((100 * test.band / test.height for test in rig.tests if test.height), default=0)
        # Two passes of a noisy rig may well give the same figure in one objective.
        intervals = [e["interval"] for other in front for e in other["objectives"].values()]
        is_noisy = any(bounds and bounds[0] < bounds[1] for bounds in intervals)
        for objective in rig.objectives:
            estimate = member["objectives"][objective.name]
            bounds, value = estimate["interval"], estimate["value"]
            if is_withdrawn:
                estimate["interval"] = None
            elif bounds and is_noisy:
                largest = max(other["objectives"][objective.name]["value"] for other in passing)
                margin = max(LEAST_SHARE * largest, objective.is_percent * SHARE_OF_BAND * band)
                low, high = min(bounds[0], value - margin), max(bounds[1], value + margin)
                estimate["interval"] = [max(low, 0.0), high]

    def _outlier_chance(self) -> float:
        """That of a pass with a single reading outside the band, if such passes are rare."""
        halves = 2 * self._evaluator.rig.pass_cost
        chance = 1 - (1 - self._outliers / max(self._steps, 1)) ** halves
        if not 0 < chance < RARE:
            return 0.0
        # A small count is uncertain, so this is about the upper end of its own interval.
        return float(min(chance * (1 + 2 / np.sqrt(self._outliers)), RARE))


def _variation(candidates: Iterable[_Passes], kind: int) -> float:
    """A change of the plant shows in absolute errors, and a controller's state in signed ones."""
    tables = []
    for passes in candidates:
        whole = max(map(len, passes.values()))
        errors = np.array([steps for steps in passes.values() if len(steps) == whole])
        if (sizes := errors[:, :, _ABSOLUTE].mean(axis=0)).all():
            tables.append(errors[:, :, kind] / sizes)
    return common_variation(tables, RISK)


def _has_outlier(samples: Floats, band: float) -> bool:
    """Whether a single reading lies farther than `band` from both of its neighbours."""
    changes = samples[1:] - samples[:-1]
    if len(changes) < 2 or changes.max() <= band:
        return False
    before, after = changes[:-1], -changes[1:]
    return bool(np.any((np.minimum(before, after) > band) | (np.maximum(before, after) < -band)))
