"""The rig file's `[model]`, checked: which plants to try, and the controller's law."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

import plants
from hil.errors import InputError
from hil.rig.file import Rig, error_context
from hil.rig.model import Model
from hil.rig.parameters import Values
from hil.rig.validation import advice
from hil.tuning.methods.twin.own_law import own_law
from plants.fitting import FAMILIES, ModelStructure
from plants.pid_forms import FORMS, TERMS, PidForm, form_suggested_by, term_of
from plants.transfer import Lineariser

USUAL_SAMPLES = 500
# A simulation cannot be started on an unstable plant without knowing what holds it.
_STABLE = tuple(family for name, family in FAMILIES.items() if name != "unstable")
# The simulated plants' names will do as well.
_KINDS = {
    **{name: (family,) for name, family in FAMILIES.items()},
    "servo": (FAMILIES["integrating"],),
    "heater": (FAMILIES["second-order"],),
    "transfer-function": tuple(family for family in _STABLE if family.linear),
}
_OF_A_PID = ("form", "action", "time_unit", "repeats", "span")


@dataclass(frozen=True)
class ModelSpec:
    """What is known before any step: the families of plants to try, and the controller's law."""

    families: tuple[ModelStructure, ...]
    law: type[plants.Law]
    names: tuple[str, ...]
    """The law's name for each of the rig's parameters."""
    presets: Mapping[str, float]
    effort_range: tuple[float, float] | None
    sample_period: float | None
    form: PidForm | None = None
    """Of a PID law: as declared, or else as the parameters' names suggest."""
    is_declared: bool = True
    is_form_declared: bool = True

    def parameters(self, values: Values) -> dict[str, float]:
        return {**self.presets, **dict(zip(self.names, values, strict=True))}

    def law_of(self, form: PidForm | None) -> type[plants.Law]:
        return form.law() if form else self.law

    def is_linear(self, rig: Rig) -> bool:
        """Whether the law is linear in the middle of the rig's ranges, levels and efforts."""
        experiment, middle = rig.tables.experiment, np.full(len(self.names), 0.5)
        period = self.sample_period or experiment.hold / USUAL_SAMPLES
        effort = float(np.mean(self.effort_range or 0.0))
        level = float(np.mean(experiment.levels or rig.tests[0].homing.target))
        size = (
            float(np.ptp(experiment.levels))
            if experiment.levels
            else max(test.height or test.band for test in rig.tests)
        )
        linearise = Lineariser(self.law, period, level, effort, size)
        return linearise.is_linear(self.parameters(rig.space.values(middle)))

    def with_untuned(self, held: Mapping[str, float], tuned: tuple[str, ...]) -> Self:
        """With the entries of the same PID controller that the device shows beside the tuned."""
        if self.form is None:
            return self
        known = {*self.names, *self.presets}
        found = {
            term: float(value)
            for name, value in held.items()
            if name not in tuned and _prefix(name) == _prefix(tuned[0])
            for term in [term_of(name)]
            if term is not None and term not in known
        }
        # These are only what the recognition begins with, as their names prove little.
        details: dict[str, Any] = {t: found.pop(t) for t in ("tf", "n", "b", "c") if t in found}
        return replace(self, presets={**found, **self.presets}, form=replace(self.form, **details))


def _prefix(name: str) -> str:
    return re.sub(r"[^._]*$", "", name)


def model_spec(rig: Rig) -> ModelSpec:
    """Imports the user's own law, if the rig file names one."""
    with error_context(rig.name):
        model = rig.tables.model or Model()
        if model.plant is not None and model.plant not in _KINDS:
            raise InputError(
                f"model.plant: {model.plant!r} is unknown; {advice(model.plant, _KINDS)}"
            )
        for name in model.names.keys() - set(rig.space.names):
            problem = "[parameters] has no such entry"
            raise InputError(f"model.names.{name}: {problem}; {advice(name, rig.space.names)}")
        names = tuple(model.names.get(name, name) for name in rig.space.names)
        families = _KINDS[model.plant] if model.plant else _STABLE
        known = model.effort_range, model.sample_period
        if model.controller not in (None, "pid"):
            for key in model.model_fields_set & set(_OF_A_PID):
                raise InputError(f'model.{key}: describes a PID, so it needs controller = "pid"')
            law = _law(str(model.controller), rig, (*_distinct(names), *model.presets))
            return ModelSpec(families, law, names, model.presets, *known)
        is_declared = bool(model.controller or model.form)
        if not is_declared and None in map(term_of, names):
            raise InputError(
                'twin needs the controller\'s law; add [model] with controller = "pid", '
                '"valve-24" or "module:function", or use the strategy auto'
            )
        terms = _distinct(tuple(map(_term, names)))
        presets = {_term(name): value for name, value in model.presets.items()}
        suggested = form_suggested_by((*rig.space.names, *names))
        if names != rig.space.names and set(names) <= set(TERMS) and model.controller:
            suggested = FORMS["parallel"]  # the names that the user gave are those of that form
        form = _form(model, suggested)
        is_sure = bool(model.form) or (is_declared and suggested == FORMS["parallel"])
        law = form.law((*terms, *presets))
        return ModelSpec(families, law, terms, presets, *known, form, is_declared, is_sure)


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise InputError("model.names: two parameters stand for the same one of the law")
    return names


def _term(name: str) -> str:
    if (term := term_of(name)) is None:
        raise _no_such_parameter("pid", name, TERMS)
    return term


def _form(model: Model, suggested: PidForm) -> PidForm:
    if model.form is not None and model.form not in FORMS:
        raise InputError(f"model.form: {model.form!r} is unknown; {advice(model.form, FORMS)}")
    form = FORMS[model.form] if model.form else suggested
    scale = form.scale * (-1 if model.action == "reverse" else 1) * (100 / (model.span or 100))
    repeats = form.repeats if model.repeats is None else model.repeats
    return replace(form, scale=scale, repeats=repeats, time_unit=model.time_unit or form.time_unit)


def _law(name: str, rig: Rig, parameters: tuple[str, ...]) -> type[plants.Law]:
    if ":" in name:
        return own_law(name, rig.folder, tuple(dict.fromkeys(parameters)))
    try:
        law = plants.law_class(name)
    except ValueError as error:
        raise InputError(f'model.controller: {error} (your own is "module:function")') from None
    known = tuple(law(1.0, (-1.0, 1.0)).defaults)
    for parameter in parameters:
        if parameter not in known:
            raise _no_such_parameter(name, parameter, known)
    return law


def _no_such_parameter(law: str, name: str, known: tuple[str, ...]) -> InputError:
    return InputError(
        f"model: {law} has no parameter {name!r}; {advice(name, known)} "
        '([model.names] says which of its parameters each of yours is, as in alpha = "kp")'
    )
