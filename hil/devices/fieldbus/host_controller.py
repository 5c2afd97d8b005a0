"""The controller on the host, for a plant that has none."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

import plants
from hil.core.segments import SETPOINT
from hil.devices.driver import Context
from hil.devices.fieldbus.scaled import Scaled
from hil.errors import InputError
from hil.rig.file import error_context
from hil.rig.section import Interval, Section
from hil.rig.validation import advice
from plants.wiring import DERIVATIVES

ADDED_INPUTS = ("load", "injection")
"""Inputs that a host controller adds to its output."""


class HostController(Section):
    """The `[device.host_controller]` table."""

    law: str = "pid"
    effort_range: Interval
    off: float = 0.0
    presets: dict[str, float] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_off(self) -> Self:
        if not self.effort_range[0] <= self.off <= self.effort_range[1]:
            raise ValueError(f"off ({self.off:g}) must lie in effort_range; give the safe effort")
        return self

    def check_fits(self, actuator: Scaled[Any]) -> None:
        """Raises `InputError` unless the actuator takes every effort in the range."""
        with error_context("device.host_controller.effort_range"):
            for effort in self.effort_range:
                actuator.to_device(effort)


class Regulator:
    """A law from `plants`, with its parameters and state."""

    def __init__(self, table: HostController, period: float, context: Context):
        try:
            self._law = plants.law_class(table.law)(period, table.effort_range)
        except ValueError as error:
            raise InputError(f"device.host_controller.law: {error}") from None
        known = [SETPOINT + suffix for suffix in DERIVATIVES]
        for name in set(self._law.further_inputs) - set(known):
            raise InputError(
                f"device.host_controller.law: {table.law} reads {name!r}, but a host controller "
                "has only the set point and the response"
            )
        self.derivative_orders = [known.index(name) for name in self._law.further_inputs]
        self.off = table.off
        self.parameters = dict(self._law.defaults)
        tables = {"device.host_controller.presets": table.presets, "parameters": context.bounds}
        for key, names in tables.items():
            for name in names:
                if name not in self.parameters:
                    problem = f"{table.law} has no such parameter"
                    raise InputError(f"{key}.{name}: {problem}; {advice(name, self.parameters)}")
        given = {**table.presets, **context.starts}
        if unknown := [name for name in context.bounds if name not in given]:
            raise InputError(
                f"parameters.{unknown[0]}.start: missing; a host controller has no values of its "
                "own, so give one that is known to be safe"
            )
        self.write(given)
        self.reset()

    def write(self, values: Mapping[str, float]) -> None:
        self.parameters.update(values)
        self._constants = self._law.constants(self.parameters)

    def reset(self) -> None:
        self.effort = self.off
        self._reading: float | None = None

    def update(
        self,
        setpoint: float,
        reading: float,
        periods: int,
        added: float = 0.0,
        derivatives: Sequence[float] = (),
    ) -> None:
        """Works out `effort`. Missed `periods` are made up with interpolated readings.

        `added` joins the law's output, and the sum keeps to the effort's range. `derivatives` are
        those of the set point, in the orders that `derivative_orders` lists.
        """
        if self._reading is None:
            self._state, self._reading, periods = self._law.rest_state(reading), reading, 1
        for left in reversed(range(periods)):
            between = reading + (self._reading - reading) * left / periods
            self._state[: len(derivatives)] = derivatives
            with np.errstate(all="ignore"):  # a NaN trips
                demand = self._law.control(self._constants, self._state, setpoint, between)
        lowest, highest = self._law.effort_range
        self.effort = math.nan
        if math.isfinite(demand + added):
            self.effort = min(max(min(max(demand, lowest), highest) + added, lowest), highest)
        self._reading = reading
