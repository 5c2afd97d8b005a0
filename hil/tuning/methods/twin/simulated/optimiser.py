"""Searches on the models, where a pass costs no rig time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import cycle
from statistics import fmean

import numpy as np

from fuzzy_quality import Trace
from fuzzy_quality.trace import Floats
from hil.core.device import Bounds
from hil.core.records import Step
from hil.core.segments import Segment
from hil.devices.sim import SimDevice
from hil.execution.device_group import DeviceGroup
from hil.execution.evaluator import Evaluator
from hil.execution.safe_device import SafeDevice
from hil.execution.scorecard import Assessment
from hil.rig.file import Rig
from hil.tuning.methods.decomposition import GradeDecomposition
from hil.tuning.methods.model_free import assisted
from hil.tuning.methods.twin.model_spec import ModelSpec
from hil.tuning.methods.twin.simulated.correction import Correction
from hil.tuning.methods.twin.simulated.fitting import FittedPlant
from hil.tuning.settings import Settings
from plants import Simulation
from strategies.guided import SurrogateAssisted
from strategies.guided.assisted import SMALL_BATCH

ENSEMBLE = 12
LEAD_IN_HOLDS = 2


class ModelDevice(SimDevice):
    """An ensemble of fitted plants under the controller's law, which takes the rig's parameters."""

    def __init__(self, rig: Rig, spec: ModelSpec, ensemble: list[Simulation]):
        super().__init__(ensemble[0], "the model", {})
        self.correction: Correction | None = None
        self._rig, self._spec = rig, spec
        self._ensemble = cycle([*ensemble[1:], ensemble[0]])
        self._values: Mapping[str, float] = {}
        self._limits: tuple[Bounds | None, Bounds | None] = None, None
        self._errors: Iterator[Floats] = iter(())

    def next_plant(self) -> None:
        self.simulation = next(self._ensemble)

    def read_parameters(self) -> Mapping[str, float]:
        return self._values

    def write_parameters(self, values: Mapping[str, float]) -> None:
        self._values, ordered = values, tuple(values.values())
        self.simulation.set_parameters(self._spec.parameters(ordered))
        errors = self.correction.at(self._rig.space.point(ordered)) if self.correction else None
        self._errors = iter(() if errors is None else errors)

    def set_limits(self, response: Bounds | None, effort: Bounds | None) -> None:
        self._limits = response, effort
        super().set_limits(response, effort)

    def settle(self, homing: Segment) -> None:
        """The way to the first level is no part of a test, so no limit holds on it."""
        self.simulation.rest()
        self.simulation.set_limits(None, None)
        for _ in range(LEAD_IN_HOLDS):
            self.simulation.step(homing.target, homing.duration)
        self.simulation.set_limits(*self._limits)

    def step(self, setpoint: float, hold: float) -> Iterator[Trace]:
        error = next(self._errors, None)
        for block in super().step(setpoint, hold):
            if error is None or len(error) != len(block):
                yield block
            else:
                period = self.simulation.plant.sample_period
                yield Trace.even(period, block.response - error, block.effort)


class ModelOptimiser:
    """Searches for the best grade on models of the rig's devices, by case.

    Each pass is played on the next plant of an ensemble, so that what wins suits them all.
    """

    def __init__(
        self,
        rig: Rig,
        spec: ModelSpec,
        settings: Settings,
        models: Mapping[str | None, FittedPlant],
        rng: np.random.Generator,
        tick: Callable[[], None],
    ):
        self._rig, self._settings, self._models = rig, settings, models
        self._rng, self._tick = rng, tick
        self._decomposition = GradeDecomposition(rig)
        drawn = [
            {case: _simulation(model, spec, rng) for case, model in models.items()}
            for _ in range(ENSEMBLE)
        ]
        self._devices = {
            case: ModelDevice(rig, spec, [plants[case] for plants in drawn]) for case in models
        }
        members = {
            case: SafeDevice(unit, partial(self._devices.__getitem__, case))
            for case, unit in rig.units.items()
        }
        start = rig.space.values(np.zeros(len(rig.space.names)))  # a model needs none for homing
        self._evaluator = Evaluator(DeviceGroup(rig, members), start)

    def search(
        self, start: Floats, generations: int, shape: Floats | None = None
    ) -> SurrogateAssisted:
        """With the run's strategy, and boldly: a model comes to no harm."""
        seed = int(self._rng.integers(2**31))
        options = self._settings.options if self._settings.named_strategy else {}
        settings = replace(self._settings, seed=seed, cautious=False, options=options)
        size = max(len(start) // 3, SMALL_BATCH + 1)
        strategy = assisted(
            settings, self._rig, self._decomposition, start, shape=shape, population=size
        )
        self._evaluate(start, strategy)
        end = self._evaluator.tally.passes + generations * size
        while self._evaluator.tally.passes < end:
            points = strategy.ask()
            strategy.tell(points, [self._evaluate(point, strategy) for point in points])
        return strategy

    def _evaluate(self, point: Floats, learner: SurrogateAssisted | None = None) -> float:
        """The grade of one pass. A `learner` observes each of its tests."""

        def observe(step: Step, assessment: Assessment | None) -> None:
            if learner and (seen := self._decomposition.observed(step, assessment)):
                learner.observe(point, *seen)

        self._tick()
        for device in self._devices.values():
            device.next_plant()
        evaluator = self._evaluator
        evaluator.observers = [observe]
        evaluator.tripped.clear()  # what trips one plant need not trip the next
        evaluator.start_afresh()
        return evaluator.evaluate(evaluator.candidate(self._rig.space.values(point), point)).value

    def correct(self, widths: Floats) -> None:
        """From now on, allow for what the models got wrong near each point."""
        for case, device in self._devices.items():
            device.correction = Correction(self._rig, self._models[case].errors, widths)

    def expected(self, point: Floats) -> float:
        """The mean grade over the ensemble."""
        return fmean(self._evaluate(point) for _ in range(ENSEMBLE))


def _simulation(model: FittedPlant, spec: ModelSpec, rng: np.random.Generator) -> Simulation:
    seed = int(rng.integers(2**31))
    return Simulation(model.drawn(rng), spec.law, seed)
