"""Searches on the models, where a pass costs no rig time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from statistics import fmean

import numpy as np

from fuzzy_quality import Trace, grade_pass
from fuzzy_quality.trace import Floats
from hil.core.limits import LimitMonitor
from hil.loop.guided.anatomy import PassAnatomy
from hil.loop.player import TRIPPED
from hil.rig.cases import combined
from hil.rig.file import Rig
from hil.twin.blueprint import Blueprint
from hil.twin.correction import Correction
from hil.twin.model import Model
from plants import Simulation
from strategies.guided import SurrogateAssistedCma
from strategies.guided.cma import SMALL_BATCH

ENSEMBLE = 12
LEAD_IN_HOLDS = 2

Observer = Callable[[Floats, int, Floats | None], None]


class Rehearsal:
    """Each pass meets the next plant of an ensemble, so what wins suits them all."""

    def __init__(
        self,
        rig: Rig,
        blueprint: Blueprint,
        models: Mapping[str | None, Model],
        rng: np.random.Generator,
        tick: Callable[[], None],
    ):
        self._rig, self._blueprint, self._rng, self._tick = rig, blueprint, rng, tick
        self._experiment = rig.tables.experiment
        self._anatomy = PassAnatomy(rig)
        self._envelope = rig.limits
        self._ensemble = [
            {case: self._simulation(model) for case, model in models.items()}
            for _ in range(ENSEMBLE)
        ]
        self._turn = 0
        self._models = models
        self._corrections: dict[str | None, Correction] = {}

    def correct(self, widths: Floats) -> None:
        """From now on, allow for what the models got wrong near each point."""
        self._corrections = {
            case: Correction(self._rig, model.errors, widths)
            for case, model in self._models.items()
        }

    def search(
        self, start: Floats, generations: int, shape: Floats | None = None
    ) -> SurrogateAssistedCma:
        count = len(start)
        guide = SurrogateAssistedCma(
            np.zeros(count),
            np.ones(count),
            int(self._rng.integers(2**31)),
            objective=self._anatomy,
            x0=start,
            groups=[parameter.group for parameter in self._rig.space.parameters],
            population=max(count // 3, SMALL_BATCH + 1),
            shape=shape,
        )
        self.play(start, guide.observe)
        for _ in range(generations):
            points = guide.ask()
            guide.tell(points, [self.play(point, guide.observe) for point in points])
        return guide

    def expected(self, point: Floats) -> float:
        """The mean grade over the ensemble."""
        return fmean(self.play(point) for _ in self._ensemble)

    def play(self, point: Floats, observe: Observer | None = None) -> float:
        self._tick()
        self._turn += 1
        simulations = self._ensemble[self._turn % ENSEMBLE]
        grades = {case: self._pass(simulations[case], case, point, observe) for case in simulations}
        return combined(grades, self._rig.rule)

    def _simulation(self, model: Model) -> Simulation:
        seed = int(self._rng.integers(2**31))
        simulation = Simulation(model.drawn(self._rng), self._blueprint.law, seed)
        simulation.set_limits(self._envelope.response, self._envelope.effort)
        return simulation

    def _pass(
        self, simulation: Simulation, case: str | None, point: Floats, observe: Observer | None
    ) -> float:
        simulation.rest()
        simulation.set_parameters(self._blueprint.parameters(self._rig.space.values(point)))
        self._lead_in(simulation)
        errors = self._corrections[case].at(point) if self._corrections else None
        grades: list[float] = []
        for position, (start, target) in enumerate(steps := self._experiment.steps):
            played = simulation.step(target, self._experiment.hold)
            response = played.response
            if errors is not None and not played.tripped:
                response = response - errors[position]
            trace = Trace.even(played.period, response, played.effort)
            part = self._anatomy.part_of(case, position)
            if played.tripped or LimitMonitor(self._envelope).check(trace):
                if observe:
                    observe(point, part, None)
                return TRIPPED + len(steps) - position
            graded = self._rig.quality.grade(trace, start, target)
            grades.append(graded.grade)
            if observe:
                observe(point, part, self._anatomy.readings(trace, graded))
        return grade_pass(grades)

    def _lead_in(self, simulation: Simulation) -> None:
        """The way to the first level is no part of the experiment, so no limit holds on it."""
        simulation.set_limits(None, None)
        for _ in range(LEAD_IN_HOLDS):
            simulation.step(self._experiment.levels[0], self._experiment.hold)
        simulation.set_limits(self._envelope.response, self._envelope.effort)
