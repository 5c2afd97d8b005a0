"""The values to enter, in the device's own form, and the command that enters them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from hil.core.wording import as_word
from hil.reports.html.run import Run
from hil.reports.html.sides import ComparedResult
from hil.reports.html.text import Units
from hil.rig.parameters import Parameter
from plants.pid_forms import PidForm, term_of

NEAR_BOUND = 0.02


@dataclass(frozen=True)
class Value:
    """One parameter, before and after."""

    name: str
    before: float
    after: float
    unit: str
    bound: str | None
    """The end of its range that it sits at."""


@dataclass(frozen=True)
class ValueSet:
    """The values of the result, or of one member of its front."""

    side: ComparedResult
    rows: Sequence[Value]
    arguments: str | None
    """What selects them in `hil apply` and `hil export`. None unless they are fit to use."""
    member: int | None = None
    is_default: bool = True


def values_of(run: Run) -> list[ValueSet]:
    name = as_word(run.path.name)
    if run.result and run.members:
        return [
            ValueSet(side, _rows(run, side), f"{name} --member {number}", number, is_default)
            for side, member in zip(run.members, run.result.data["front"], strict=True)
            for number, is_default in [(member["member"], member["is_default"])]
        ]
    is_usable = run.result and run.after.grade is not None and not run.is_acceptance_test
    return [ValueSet(run.after, _rows(run, run.after), name if is_usable else None)]


def gain_unit(term: str | None, form: PidForm, units: Units) -> str:
    """The unit in which a PID of this form takes a term such as `ki`, if that is known."""
    unit = form.time_unit if isinstance(form.time_unit, str) else f"({form.time_unit:g} s)"
    time, per_time = "samples" if unit == "sample" else unit, f"/{unit}"
    is_plain = units.effort and units.response and abs(form.scale) == 1
    gain = f"{units.effort}/{units.response}" if is_plain else ""
    known = {"kp": "%" if form.band else gain, "tf": "s", "bias": units.effort}
    if form.structure == "cascade":
        known["kp"] = "1/s"
    elif form.structure != "parallel":
        known |= {"ki": f"repeats{per_time}" if form.repeats else time, "kd": time}
    elif gain:
        known |= {"ki": gain + per_time, "kd": f"{units.effort}·{time}/{units.response}"}
    return known.get(term or "", "")


def _rows(run: Run, side: ComparedResult) -> list[Value]:
    tables, form, units = run.rig.tables, _form(run), Units.of(run.rig)
    names = tables.model.names if tables.model else {}
    is_chosen = run.result and not run.is_acceptance_test
    # A range that the run has worked out is far wider than any useful value.
    unbounded = run.rig.derived.get("parameters", ())
    places, rows = run.rig.space.point(side.values), []
    for index, (name, parameter) in enumerate(tables.parameters.items()):
        value, term = side.values[index], term_of(names.get(name, name))
        unit = parameter.unit or (gain_unit(term, form, units) if form else "")
        is_bounded = is_chosen and name not in unbounded
        bound = _bound(parameter, value, places[index]) if is_bounded else None
        rows.append(Value(name, run.before.values[index], value, unit, bound))
    return rows


def _form(run: Run) -> PidForm | None:
    """The form of the PID controller, if the run has designed for one."""
    twins = [event.data["twin"] for event in run.events_of("plan") if "twin" in event.data]
    return PidForm(**twins[-1]["form"]) if twins and twins[-1]["form"] else None


def _bound(parameter: Parameter, value: float, place: float) -> str | None:
    # On a coarse grid, the outermost value that may be sent can be far from the bound itself.
    if place <= NEAR_BOUND or value <= parameter.permitted(parameter.min):
        return "lower"
    if place >= 1 - NEAR_BOUND or value >= parameter.permitted(parameter.max):
        return "upper"
    return None
