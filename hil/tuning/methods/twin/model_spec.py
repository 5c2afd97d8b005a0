"""The rig file's `[model]`, checked: which plants to try, and the controller's law."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import plants
from hil.errors import InputError
from hil.rig.complaints import advice
from hil.rig.file import Rig, error_context
from hil.rig.parameters import Values
from hil.tuning.methods.twin.own_law import own_law
from plants.fitting import FAMILIES, Family

# The simulated plants' names will do as well.
_KINDS = {
    **{name: (family,) for name, family in FAMILIES.items()},
    "servo": (FAMILIES["integrating"],),
    "heater": (FAMILIES["second-order"],),
    "transfer-function": tuple(family for family in FAMILIES.values() if family.linear),
}


@dataclass(frozen=True)
class ModelSpec:
    families: tuple[Family, ...]
    law: type[plants.Law]
    names: tuple[str, ...]
    """The law's name for each of the rig's parameters."""
    presets: Mapping[str, float]
    effort_range: tuple[float, float] | None
    sample_period: float | None

    def parameters(self, values: Values) -> dict[str, float]:
        return {**self.presets, **dict(zip(self.names, values, strict=True))}


def model_spec(rig: Rig) -> ModelSpec:
    """Imports the user's own law, if the rig file names one."""
    with error_context(rig.name):
        model = rig.tables.model
        if model is None or model.controller is None:
            raise InputError(
                'twin needs the controller\'s law; add [model] with controller = "pid", '
                '"valve-24" or "module:function", or use the strategy auto'
            )
        if model.plant is not None and model.plant not in _KINDS:
            raise InputError(
                f"model.plant: {model.plant!r} is unknown; {advice(model.plant, _KINDS)}"
            )
        for name in model.names.keys() - set(rig.space.names):
            problem = "[parameters] has no such entry"
            raise InputError(f"model.names.{name}: {problem}; {advice(name, rig.space.names)}")
        names = tuple(model.names.get(name, name) for name in rig.space.names)
        if len(set(names)) < len(names):
            raise InputError("model.names: two parameters stand for the same one of the law")
        families = _KINDS[model.plant] if model.plant else tuple(FAMILIES.values())
        law = _law(model.controller, rig, (*names, *model.presets))
    return ModelSpec(families, law, names, model.presets, model.effort_range, model.sample_period)


def _law(name: str, rig: Rig, parameters: tuple[str, ...]) -> type[plants.Law]:
    if ":" in name:
        return own_law(name, rig.folder, tuple(dict.fromkeys(parameters)))
    try:
        law = plants.law_class(name)
    except ValueError as error:
        raise InputError(f'model.controller: {error} (your own is "module:function")') from None
    known = law(1.0, (-1.0, 1.0)).defaults
    for parameter in parameters:
        if parameter not in known:
            raise InputError(
                f"model: {name} has no parameter {parameter!r}; {advice(parameter, known)} "
                '([model.names] says which of its parameters each of yours is, as in P = "kp")'
            )
    return law
