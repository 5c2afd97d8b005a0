"""A controller without a link: a person types the values, makes the steps and exports trends."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from pydantic import PositiveFloat

from fuzzy_quality import Trace
from hil.analysis.logs.recording import Choices
from hil.analysis.manual.export import Request, read_export
from hil.core.device import DeviceTripError
from hil.core.limits import ActiveLimits
from hil.core.records import Step, Trip
from hil.core.segments import Segment
from hil.core.wording import span
from hil.devices.driver import Context, Driver
from hil.errors import InputError, RigError
from hil.execution.operator import ask, tell

BROKEN_OFF = "trip"
_FLAGS = re.compile(r"--(time-unit|time|setpoint|response|effort|dt|sheet)\b( COL)?")


class ManualDriver(Driver):
    """The keys of `driver = "manual"`, which say how to read an export."""

    time: str | int | None = None
    setpoint: str | int | None = None
    response: str | int | None = None
    effort: str | int | None = None
    dt: PositiveFloat | None = None
    time_unit: str | None = None
    sheet: str | None = None

    @property
    def is_operated(self) -> bool:
        return True

    def open(self, context: Context) -> ManualDevice:
        if lacking := [name for name in context.bounds if name not in context.starts]:
            raise InputError(
                f"parameters.{lacking[0]}: the controller cannot be read, so give the value that "
                "it holds as start"
            )
        keys = self.model_dump(exclude=set(Driver.model_fields))
        try:
            return ManualDevice(context, Choices(**keys, loop="closed"))
        except InputError as error:
            raise InputError(_in_keys(error)) from None


class ManualDevice:
    """A device that asks the operator for each step, and reads it from an export.

    Nothing is asked for until a step is due, so values that no step needs are never typed.
    """

    def __init__(self, context: Context, choices: Choices):
        self._context, self._choices = context, choices
        self._values = dict(context.starts)
        self._typed: dict[str, float] | None = None
        """What the operator was last asked to type. None before the first request."""
        self._within_limits = dict(context.starts)
        self._level = 0.0
        self._limits = ActiveLimits()
        self._earlier: list[Trace] = []

    def read_parameters(self) -> Mapping[str, float]:
        return self._values

    def write_parameters(self, values: Mapping[str, float]) -> None:
        self._values = dict(values)

    def settle(self, homing: Segment) -> None:
        self._level = homing.target

    def watch(self, limits: ActiveLimits) -> None:
        self._limits = limits

    def recall(self, steps: Iterable[Step]) -> None:
        for step in steps:
            values = dict(zip(self._values, step.parameters, strict=True))
            self._note(values, step.played.trace, step.played.trip)

    def step(self, setpoint: float, hold: float) -> Iterator[Trace]:
        request = Request(self._level, setpoint, hold, self._limits, self._context.signals)
        tell("", *self._instructions(request))
        self._typed = self._values
        trace, trip = self._ask_for_export(request)
        if trip:
            tell(
                f"This counts as a trip: {trip}. Bring the loop back within its limits.",
                f"Until the next step, use: {self._listed(self._within_limits)}",
            )
        self._level, self._typed = setpoint, self._within_limits if trip else self._values
        self._note(self._values, trace, trip)
        yield trace
        if trip:
            raise DeviceTripError(trip.signal, trip.reading, trip.time)

    def stop(self) -> None:
        """The loop stays in service."""

    def close(self) -> None:
        own = self._context.starts
        if self._typed is not None or self._values != own:
            tell("", f"Leave these values in the controller: {self._listed(self._values)}")
        if self._values != own:
            tell(f"Before, it had: {self._listed(own)}")

    def _note(self, values: dict[str, float], trace: Trace, trip: Trip | None) -> None:
        self._within_limits = self._within_limits if trip else values
        self._earlier.append(trace)

    def _instructions(self, request: Request) -> Iterator[str]:
        if self._typed is None:
            yield from self._warning()
        yield f"Export {len(self._earlier) + 1}"
        if self._values == self._typed:
            yield f"  The values stay: {self._listed(self._values)}"
        else:
            verb = "See that the controller has" if self._typed is None else "Type"
            yield f"  {verb} these values: {self._listed(self._values)}"
        start, target = (self._quantity(level) for level in (request.start, request.target))
        yield f"  In automatic, let the loop come to rest at a set point of {start}."
        yield f"  Step the set point from {start} to {target}."
        yield f"  Wait until the response has settled, or for {span(request.hold)} at most."
        columns = ", ".join(("time", "set point", "response", *request.signals))
        yield f"  Export {columns} and the controller's output, from shortly before the step."

    def _warning(self) -> Iterator[str]:
        limits = self._limits
        bounds = {"response": limits.response, "output": limits.effort, **limits.signals}
        kept = [f"the {name} within {b[0]:g} to {b[1]:g}" for name, b in bounds.items() if b]
        yield f"hil cannot watch the limits, so you must: keep {' and '.join(kept)}."
        yield "If the loop swings or nears a limit, put the former values back,"
        yield f"and answer {BROKEN_OFF} in place of a file."
        yield "Ctrl-C leaves at any time."
        yield ""

    def _ask_for_export(self, request: Request) -> tuple[Trace, Trip | None]:
        while (answer := ask("File of the export: ")) is not None:
            if answer.lower() == BROKEN_OFF:
                return Trace([], []), Trip("the operator broke off", None, None, 0.0)
            if answer:
                path = _as_path(answer)
                try:
                    return read_export(path, self._choices, request, self._earlier)
                except InputError as error:
                    tell(f"{path} cannot be used: {_in_keys(error).removeprefix(f'{path}: ')}")
        raise RigError("the input ended before the export was named")

    def _listed(self, values: Mapping[str, float]) -> str:
        units = self._context.units
        return ", ".join(
            f"{name} = {value:.10g} {units.get(name, '')}".rstrip()
            for name, value in values.items()
        )

    def _quantity(self, level: float) -> str:
        return f"{level:.10g} {self._context.response_unit}".rstrip()


def _as_path(answer: str) -> Path:
    """A terminal puts quotes or backslashes into the name of a file that is dropped on it."""
    spellings = [answer, answer.strip("\"'")]
    with suppress(ValueError):
        spellings += shlex.split(answer)[:1]
    # Unlike those of `Path`, these functions never raise, whatever was typed.
    paths = [Path(os.path.expanduser(spelling)) for spelling in spellings]  # noqa: PTH111
    return next((path for path in paths if os.path.exists(path)), paths[1])  # noqa: PTH110


def _in_keys(error: InputError) -> str:
    """The log reader's advice names the flags of `hil score`, which are keys here."""
    text = str(error).replace(" or --target NUMBER", "").replace("--loop closed", "the export")
    return _FLAGS.sub(lambda flag: f"device.{flag[1].replace('-', '_')}", text)
