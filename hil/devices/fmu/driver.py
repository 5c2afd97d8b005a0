"""The keys of the `fmu` driver. Only `open` loads the FMU, and so runs its code."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from hil.core.device import Description, Device
from hil.devices.driver import Context, Driver
from hil.devices.fmu.device import ClosedLoopFmu, OpenLoopFmu, plant_of
from hil.devices.fmu.instance import REAL, Instance, ModelDescription, Variable
from hil.devices.sim import check_sample_count, inside, simulation_of
from hil.errors import InputError
from hil.rig.section import Interval
from hil.rig.validation import advice
from plants.wiring import DERIVATIVES, is_of_a_loop

_OF_OUR_LAW = ("effort_range", "presets", "noise", "resolution")
# The usual names of inputs and of outputs. The first of each is needed.
_CLOSED_LOOP = ("setpoint", "load", "injection"), ("response", "effort")
_OPEN_LOOP = ("effort", "load"), ("response",)


class FmuDriver(Driver):
    """The `[device]` table of a closed loop that was exported as an FMU."""

    file: str = Field(min_length=1)
    sample_period: PositiveFloat | None = None
    inputs: dict[str, str] = Field(default_factory=dict)
    outputs: dict[str, str] = Field(default_factory=dict)
    parameters: dict[str, str] = Field(default_factory=dict)
    constants: dict[str, float] = Field(default_factory=dict)
    controller: str | None = None
    effort_range: Interval | None = None
    presets: dict[str, float] = Field(default_factory=dict)
    noise: NonNegativeFloat = 0.0
    resolution: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.controller is None:
            for key in self.model_fields_set.intersection(_OF_OUR_LAW):
                raise ValueError(f"{key} is for a law around the FMU; name one as controller")
        elif self.effort_range is None:
            raise ValueError("a controller needs an effort_range = [lowest, highest]")
        elif self.parameters:
            raise ValueError("parameters is for a controller inside the FMU; remove one of them")
        if "time" in self.outputs:
            raise ValueError("outputs: the name time is taken; choose another")
        return self

    @property
    def is_hardware(self) -> bool:
        return False

    def nominal_constants(self, context: Context) -> dict[str, Any]:
        """The FMU's real parameters that are not tuned, and whatever `constants` sets."""
        model = self._model(context)
        tuned = self._tuned(model, context).values()
        free = [model.variables[name] for name in model.named("parameter")]
        starts = {v: v.start for v in free if v.kind in REAL and v.start is not None}
        values = starts | self._constants(model)
        return {variable.name: value for variable, value in values.items() if variable not in tuned}

    def open(self, context: Context) -> Device:
        model = self._model(context)
        if (period := self.sample_period or model.step_size) is None:
            raise InputError("device.sample_period: missing, and the FMU suggests no step size")
        check_sample_count(context, period)
        usual_inputs, usual_outputs = _OPEN_LOOP if self.controller else _CLOSED_LOOP
        inputs = _connected(model, "input", self.inputs, usual_inputs)
        outputs = _connected(model, "output", self.outputs, usual_outputs)
        tuned, values = self._tuned(model, context), self._constants(model)
        for name, variable in tuned.items():
            start = inside(values.get(variable, variable.start or 0.0), context.bounds[name])
            values[variable] = variable.holding(context.starts.get(name, start))
        instance, name = Instance(model, period, values), f"FMU {model.parsed.modelName}"
        if self.controller is None:
            description = Description(name, context.bounds, period)
            return ClosedLoopFmu(instance, description, inputs, outputs, tuned)
        with ExitStack() as on_failure:
            on_failure.callback(instance.close)
            keys = self.model_dump(include={"effort_range", "noise", "resolution"})
            plant = plant_of(instance, inputs, outputs)(sample_period=period, **keys)
            simulation = simulation_of(plant, self.controller, self.presets, context)
            on_failure.pop_all()
        return OpenLoopFmu(instance, simulation, name, context.bounds)

    def _model(self, context: Context) -> ModelDescription:
        return ModelDescription(context.folder / self.file)

    def _constants(self, model: ModelDescription) -> dict[Variable, float]:
        found = {
            model.find(f"device.constants.{name}", name, ["parameter", "input"]): value
            for name, value in self.constants.items()
        }
        return {variable: variable.holding(value) for variable, value in found.items()}

    def _tuned(self, model: ModelDescription, context: Context) -> dict[str, Variable]:
        if self.controller:
            return {}
        for name in self.parameters.keys() - context.bounds.keys():
            problem = f"not in [parameters]; {advice(name, context.bounds)}"
            raise InputError(f"device.parameters.{name}: {problem}")
        tuned = {}
        for name in context.bounds:
            key, own = f"parameters.{name}", self.parameters.get(name, name)
            tuned[name] = model.find(key, own, ["parameter", "input"])
            if self.bumpless and not tuned[name].is_tunable:
                raise InputError(
                    f"{key}: the FMU takes it only when it starts; export it as tunable, or add "
                    "bumpless = false to [device], which restarts the FMU for each candidate"
                )
        return tuned


def _connected(
    model: ModelDescription, causality: str, given: Mapping[str, str], usual: Sequence[str]
) -> dict[str, Variable]:
    """By the rig's names. Variables that have our usual names, or no rival, need no entry."""
    key, free = f"device.{causality}s", set(model.named(causality)) - set(given.values())
    needed = usual[0]
    names = {name: name for name in sorted(free) if is_of_a_loop(_base_of(name), *usual)}
    names |= given
    if needed not in names:
        if len(rest := sorted(free - set(names))) != 1:
            among = f"such as {', '.join(rest[:8])}" if rest else "but it has none left"
            raise InputError(f"{key}.{needed}: missing; name an {causality} of the FMU, {among}")
        names[needed] = rest[0]
    allowed = ["input"] if causality == "input" else []  # any variable can be read
    return {name: model.find(f"{key}.{name}", own, allowed) for name, own in names.items()}


def _base_of(name: str) -> str:
    return name.removesuffix(DERIVATIVES[1]).removesuffix(DERIVATIVES[2])
