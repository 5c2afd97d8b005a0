"""One round of planning: from the steps so far to the parameters to try next."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np

from fuzzy_quality.trace import Floats
from hil.core.records import Step
from hil.rig.file import Rig
from hil.tuning.methods.twin.model_spec import model_spec
from hil.tuning.methods.twin.simulated.fastest import fastest_reach
from hil.tuning.methods.twin.simulated.fitting import (
    HIGHEST,
    LOWEST,
    WORST_MISFIT,
    ClosedLoopFitter,
    FittedPlant,
    PlantEstimate,
)
from hil.tuning.methods.twin.simulated.optimiser import ModelOptimiser
from hil.tuning.methods.twin.simulated.resampling import ResampledRuns
from hil.tuning.settings import Settings
from plants.fitting import FAMILIES

# The length of each search from the start. The first is short, as gentle steps have not shown all
# of the plant. The third guards against a local minimum, unless the second expects a good grade.
FRESH_SHARES = (0.3, 1.2, 1.2)
GOOD = 2.0
# Later rounds search near the rig's best, with the covariance that those left, widened this much.
LOCAL_SHARE, WIDENING = 0.3, 1.5
FEWEST_GENERATIONS, GENERATIONS_PER_PARAMETER = 40, 3.5
# A law that numba cannot compile is some twenty times slower to simulate.
SLOW_SHARE = 0.5

# The stored keys, in the order of the fields.
_PLAN_KEYS = ("problem", "parameters", "expected", "expected_of_leader", "shape", "plants")

Report = Callable[[str], None]


@dataclass(frozen=True)
class Plan:
    """What one round found. It is stored, so that a resumed run need not fit and search again."""

    problem: str | None = None
    """Why there is no model to go by."""
    parameters: list[float] = field(default_factory=list)
    expected: float = 0.0
    expected_of_leader: float = 0.0
    shape: list[list[float]] = field(default_factory=list)
    """The covariance, in the unit cube, of the parameters that are nearly as good."""
    plants: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Plan:
        return cls(*(stored[key] for key in _PLAN_KEYS))

    def as_stored(self) -> dict[str, Any]:
        return dict(zip(_PLAN_KEYS, astuple(self), strict=True))


class SimulationPlanner:
    """Fits a model, and searches on it for the parameters to try next.

    It keeps no state beyond the stored plans, so that a resumed run plans alike.
    """

    def __init__(self, rig: Rig, start: Floats, settings: Settings, report: Report):
        self._rig, self._start, self._settings, self._report = rig, start, settings, report
        self._spec = model_spec(rig)

    def plan(
        self, steps: Mapping[str | None, Sequence[Step]], leader: Floats, earlier: Sequence[Plan]
    ) -> Plan:
        try:
            models = {case: self._fit(case, own, earlier) for case, own in steps.items()}
        except ValueError as error:
            return Plan(f"no model could be fitted: {error}")
        plants = [_described(case, model) for case, model in models.items()]
        worst = max(models.values(), key=lambda model: model.misfit)
        if worst.misfit > WORST_MISFIT:
            problem = (
                f"the {worst.estimate.family.name} model misses the steps by {worst.misfit:.0%}"
            )
            return Plan(f"{problem} of their height", plants=plants)
        for plant, model in zip(plants, models.values(), strict=True):
            plant["fastest"] = fastest_reach(self._rig, self._spec, model)
        rng = np.random.default_rng([self._settings.seed, len(earlier)])
        optimiser = ModelOptimiser(
            self._rig, self._spec, self._settings, models, rng, self._tick("searching on")
        )
        is_plain = len(earlier) < len(FRESH_SHARES)
        if is_plain and not (len(earlier) > 1 and earlier[-1].expected < GOOD):
            point, expected, shape = self._search_afresh(optimiser, earlier)
        else:
            shape = np.array(earlier[-1].shape)
            if not is_plain:
                optimiser.correct(WIDENING * np.sqrt(np.diag(shape)))
            strategy = optimiser.search(leader, self._generations(LOCAL_SHARE), WIDENING**2 * shape)
            expected = optimiser.expected(point := strategy.recommend())
        values = list(self._rig.space.values(point))
        return Plan(None, values, expected, optimiser.expected(leader), shape.tolist(), plants)

    def _fit(self, case: str | None, steps: Sequence[Step], earlier: Sequence[Plan]) -> FittedPlant:
        if not any(step.played.is_whole for step in steps):
            raise ValueError("no step was played to its end")
        known = (plant for plan in earlier[-1:] for plant in plan.plants if plant["case"] == case)
        former = next(map(_recalled, known), None)
        is_linear = former is not None and former.family.linear
        resampled = ResampledRuns(steps, self._spec, self._rig.tables.experiment.hold, is_linear)
        fitter = ClosedLoopFitter(self._rig, self._spec, resampled, self._tick("fitting"))
        return fitter.best(former, is_thorough=len(earlier) < len(FRESH_SHARES))

    def _search_afresh(
        self, optimiser: ModelOptimiser, earlier: Sequence[Plan]
    ) -> tuple[Floats, float, Floats]:
        """The better of what is found now and the last plan, as the model now sees it."""
        strategy = optimiser.search(self._start, self._generations(FRESH_SHARES[len(earlier)]))
        found = [(self._rig.space.point(p.parameters), np.array(p.shape)) for p in earlier[-1:]]
        found.append((strategy.recommend(), strategy.estimate.shape))
        return min(((p, optimiser.expected(p), shape) for p, shape in found), key=itemgetter(1))

    def _generations(self, share: float) -> int:
        if getattr(self._spec.law, "is_slow", False):
            share *= SLOW_SHARE
        share *= self._settings.slowness
        return math.ceil(
            share * (FEWEST_GENERATIONS + GENERATIONS_PER_PARAMETER * len(self._start))
        )

    def _tick(self, doing: str) -> Callable[[], None]:
        return lambda: self._report(f"{doing} the model")


def _described(case: str | None, model: FittedPlant) -> dict[str, Any]:
    estimate = model.estimate
    constants = estimate.family.constants(estimate.theta, model.resampled.period, estimate.scale)
    further = dict(estimate.further)
    effort_range = [further.pop(LOWEST), further.pop(HIGHEST)]
    return {
        "case": case,
        "plant": estimate.family.name,
        "constants": {**constants, **further, **model.randomness},
        "effort_range": effort_range,
        "misfit": model.misfit,
        "theta": estimate.theta.tolist(),
        "scale": list(estimate.scale),
        "further": dict(estimate.further),
    }


def _recalled(plant: Mapping[str, Any]) -> PlantEstimate:
    lowest, highest = plant["scale"]
    return PlantEstimate(
        FAMILIES[plant["plant"]], np.array(plant["theta"]), (lowest, highest), plant["further"]
    )
