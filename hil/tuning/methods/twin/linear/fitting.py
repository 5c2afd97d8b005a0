"""The linear model of one device's loop: its law is checked or recognised, and its plant fitted."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hil.core.device import Bounds
from hil.core.results import FittedPlant
from hil.tuning.methods.twin.linear.law_identification import identify_law
from hil.tuning.methods.twin.linear.saturation import SaturationSearch
from hil.tuning.methods.twin.model_spec import ModelSpec
from hil.tuning.methods.twin.recording import Recording
from plants import Law
from plants.actuator import Actuator
from plants.fitting.transfer_function import TransferFit, fit_transfer_function
from plants.loop import Loop, PlantResponse
from plants.pid_forms import PidForm
from plants.prediction import Predictor
from plants.transfer import Lineariser, LinearModel, UncertainModel

# A fit that is off by more than this share of the response's range, beside noise, is of no use.
WORST_MISFIT = 0.03
# A PID controller's loop crosses over near where the plant lags by this many degrees.
TELLING_LAG = 165.0
# The relative standard error of the plant's response there, at which a first design can be made.
KNOWN_WELL = 0.05
# A step is also played for this share of that frequency's period.
SHORTEST_STEP = 0.7
GROWTH = 1.25
WORST_PEAK = 10.0


@dataclass(frozen=True)
class LinearTwin:
    """What predicts a device's steps. A run stores it with each plan."""

    model: LinearModel
    equilibrium: tuple[float, float]
    gains: tuple[float, float]
    """The least and the greatest factor on the model's gain, at the levels of the experiment."""
    form: PidForm | None
    noise: float
    hidden_range: Bounds | None = None
    """The limits of an effort that is only rebuilt, as the fit has shown them."""
    actuator: Actuator | None = None

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> LinearTwin:
        top, bottom, delay, period = (stored["model"][key] for key in _MODEL_KEYS)
        (effort, response), (least, most) = stored["equilibrium"], stored["gains"]
        form = stored["form"] and PidForm(**stored["form"])
        hidden = stored["hidden_range"] and tuple(stored["hidden_range"])
        model = LinearModel(tuple(top), tuple(bottom), delay, period)
        actuator = Actuator(**stored["actuator"]) if stored.get("actuator") else None
        return cls(
            model, (effort, response), (least, most), form, stored["noise"], hidden, actuator
        )

    @cached_property
    def swing_period(self) -> float:
        """The seconds in which a well-tuned loop around it would swing once."""
        plant = PlantResponse(self.model)
        return math.tau / float(plant.omega[plant.row_at_lag(TELLING_LAG)])

    @property
    def is_rate_limited(self) -> bool:
        return self.actuator is not None and self.actuator.kind == "rate_limit"

    def as_stored(self) -> dict[str, Any]:
        return asdict(self)

    def predictor(self, law: type[Law], effort_range: Bounds, factor: float = 0.0) -> Predictor:
        """With this factor on the gain, or else with the middle one."""
        factor = factor or math.sqrt(math.prod(self.gains))
        return Predictor(
            self.model.scaled(factor), self.equilibrium, law, effort_range, self.actuator
        )


_MODEL_KEYS = ("numerator", "denominator", "delay", "period")


@dataclass(frozen=True)
class LoopModel:
    """What a design needs to know of a loop. `effort_span` is how far its effort has moved."""

    twin: LinearTwin
    response: PlantResponse
    law: type[Law]
    linearise: Lineariser
    effort_range: Bounds
    effort_span: float

    @property
    def ultimate_gain(self) -> float:
        """About the proportional gain at which the loop would begin to swing."""
        return float(1 / abs(self.response.rows[0, self.response.row_at_lag(TELLING_LAG)]))

    def predictor(self, factor: float = 0.0) -> Predictor:
        return self.twin.predictor(self.law, self.effort_range, factor)


class FittedLoop:
    """The law and the plant that a recording shows. Raises `ValueError` if it shows too little."""

    def __init__(
        self,
        spec: ModelSpec,
        recording: Recording,
        levels: Sequence[float],
        former: LinearTwin | None,
    ):
        self.recording, self._levels = recording, levels
        self.form = identify_law(spec, recording, former.form if former else None, former is None)
        self.law = spec.law_of(self.form)
        records, self._merged = recording.records(self.law)
        efforts, responses = map(np.concatenate, zip(*records, strict=True))
        self._effort_span = float(np.ptp(efforts))
        self._range = float(np.nanmax(responses) - np.nanmin(responses))
        self._seconds = len(efforts) * self._merged * recording.period
        middle, size = float(np.mean(levels)), float(np.ptp(levels))
        self.linearise = Lineariser(self.law, recording.period, middle, efforts.mean(), size)
        self._latest_law = self.linearise(recording.runs[-1][-1].parameters)
        self._hidden_range: Bounds | None = None
        if not recording.has_effort:
            noise = recording.noise / math.sqrt(self._merged) / self._range
            search = SaturationSearch(spec, recording, partial(self._fitted, is_plain=True), noise)
            earlier = (former.model, former.hidden_range) if former else None
            self.form, self._hidden_range = search.run(self.form, earlier)
            self.law, self.recording = spec.law_of(self.form), recording.within(self._hidden_range)
        self._fit = self._fitted(self.recording, earlier=former.model if former else None)

    @cached_property
    def twin(self) -> LinearTwin:
        best, recording = self._fit.best, self.recording
        linear = LinearTwin(self._unmerged(best.model), best.equilibrium, (1, 1), self.form, 0.0)
        predictor = linear.predictor(self.law, recording.effort_range)
        gains = [best.gain_at(predictor.effort_at(level), level) for level in self._levels]
        noise = min(recording.noise, best.misfit * self._range * math.sqrt(self._merged))
        return replace(
            linear,
            gains=(min(gains), max(gains)),
            noise=noise,
            hidden_range=self._hidden_range,
            actuator=best.actuator,
        )

    @cached_property
    def response(self) -> PlantResponse:
        """At the level where the gain is greatest, with the least among its alternatives."""
        fitted, (least, most) = self._fit.model, self.twin.gains
        nominal, *others = (
            self._unmerged(model).scaled(most)
            for model in (fitted.nominal, *fitted.deviations, *fitted.alternatives)
        )
        count = len(fitted.deviations)
        weakest = [self.twin.model.scaled(least)] * (least != most)
        return PlantResponse(UncertainModel(nominal, others[:count], others[count:] + weakest))

    @property
    def model(self) -> LoopModel:
        effort = self.recording.effort_range, self._effort_span
        return LoopModel(self.twin, self.response, self.law, self.linearise, *effort)

    @property
    def misfit(self) -> float:
        """The error beyond noise, as a share of the response's range."""
        noise = self.twin.noise / math.sqrt(self._merged) / self._range
        return math.sqrt(max(self._fit.best.misfit**2 - noise**2, 0.0))

    @property
    def may_be_the_controller(self) -> bool:
        """Whether the model might only be the controller's inverse.

        That fits a loop which merely comes to rest, as nothing from outside has moved it.
        """
        setpoints = {float(one.setpoint[-1]) for run in self.recording.runs for one in run}
        best = self._fit.best
        grows = best.model.poles.real.max() * self._seconds > 1
        return len(setpoints) == 1 and bool(grows or best.structure.start != "rest")

    def time_needed(self, seconds: float) -> float:
        """How long a step should last that has lasted so long. The longer, the less is asked."""
        plant = self.response
        row = plant.row_at_lag(TELLING_LAG)
        periods = seconds / self.twin.swing_period
        rivals = plant.rows[1 : 1 + len(self._fit.rivals), row] / plant.rows[0, row] - 1
        error = max(np.linalg.norm(plant.errors[:, row]), np.abs(rivals).max(initial=0.0) / 2)
        if periods >= SHORTEST_STEP and error <= KNOWN_WELL * min(max(periods, 1), 4):
            return seconds
        return seconds * min(max(1.05 * SHORTEST_STEP / periods, GROWTH), 2.0)

    def described(self, case: str | None) -> FittedPlant:
        model, (least, most) = self.twin.model, self.twin.gains
        constants = {
            f"{letter}{power}": value
            for letter, coefficients in (("b", model.numerator), ("a", model.denominator[1:]))
            for power, value in enumerate(coefficients[::-1])
        }
        constants |= {"dead_time": model.delay, "noise": self.twin.noise}
        if model.poles.real.max() < 0:
            constants = {"gain": model.numerator[-1] / model.denominator[-1], **constants}
        if least != most:
            constants |= {"least_gain_factor": least, "greatest_gain_factor": most}
        if actuator := self.twin.actuator:
            constants[actuator.kind] = actuator.size
        return FittedPlant(
            case=case,
            plant="transfer-function",
            constants=constants,
            effort_range=list(self.recording.effort_range),
            misfit=self.misfit,
        )

    def _fitted(
        self, recording: Recording, is_plain: bool = False, earlier: LinearModel | None = None
    ) -> TransferFit:
        return fit_transfer_function(
            recording.records(self.law)[0],
            recording.period * self._merged,
            is_possible=self._is_possible,
            is_plain=is_plain,
            is_in_step=recording.is_in_step,
            earlier=earlier,
        )

    def _unmerged(self, model: LinearModel) -> LinearModel:
        return replace(model, period=self.recording.period)

    def _is_possible(self, model: LinearModel) -> bool:
        """Whether the loop could have behaved as it did, were this its plant.

        The controller's own inverse fits a closed loop too, as may unstable modes that cancel.
        """
        loop = Loop(PlantResponse(self._unmerged(model)), self._latest_law)
        if loop.margins and loop.margins.peak_sensitivity < WORST_PEAK:
            return True
        is_negative = loop.controller[len(loop.controller) // 2].real * loop.plant.sign > 0
        return bool(is_negative and model.poles.real.max() * self._seconds < 1)
