"""Simulated rigs for campaigns: in a form for other processes, and as single or scattered units."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, cast
from zlib import crc32

import numpy as np

from hil.devices.registry import driver_for
from hil.devices.sim import SimDevice, SimDriver
from hil.errors import InputError
from hil.execution.safe_device import SafeDevice
from hil.rig.complaints import advice, validated
from hil.rig.file import Rig, error_context, load_rig, parse_rig
from plants import Plant, plant_class

Constants = dict[str, Any]

# These describe the sensor, the surroundings or the scatter itself, and vary only on request.
STEADY = frozenset(
    {*Plant.model_fields, "ambient", "balance", "end_stop", "offset"}
    | {"drift", "friction_spread", "scatter", "warm_up"}
)
POLYNOMIALS = ("numerator", "denominator")


def derived_seed(*numbers: int) -> int:
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])


def pinned(rig: Rig, seed: int) -> Rig:
    """The plant that a run with this seed gets, whatever seed it is then opened with."""

    def drawn(unit: Rig, driver: SimDriver) -> Constants:
        device = cast(SimDevice, SafeDevice.of(unit, seed, driver).device)
        return device.simulation.plant.model_dump(exclude_none=True)

    return _with_constants(rig, drawn)


def shares_of(rig: Rig, scatter: float, vary: Mapping[str, float | None]) -> dict[str, float]:
    """By how much each constant is scattered: those of `vary`, or else the plant's own."""
    scalable = dict.fromkeys(name for unit in rig.units.values() for name in _scalable(unit))
    for name in vary:
        if name not in scalable:
            raise InputError(
                f"vary: the plant has no constant {name!r} that is a number other than zero; "
                f"{advice(name, scalable)}"
            )
    chosen = vary or dict.fromkeys(name for name in scalable if name not in STEADY)
    return {name: scatter if share is None else share for name, share in chosen.items()}


def factors_of(shares: Mapping[str, float], seed: int) -> dict[str, float]:
    """Uniform and independent. A constant's draw does not depend on which others vary."""
    return {
        name: np.random.default_rng([seed, crc32(name.encode())]).uniform(1 - share, 1 + share)
        for name, share in shares.items()
    }


def scattered(rig: Rig, factors: Mapping[str, float], seed: int) -> Rig:
    """All cases get the same factors: they are one unit under several loads."""

    def scaled(unit: Rig, driver: SimDriver) -> Constants:
        return {
            name: _scaled(name, value, factors[name]) if name in factors else value
            for name, value in driver.constants.items()
        }

    return _with_constants(pinned(rig, seed), scaled)


def _scaled(name: str, value: float | Sequence[float], factor: float) -> float | list[float]:
    if not isinstance(value, Sequence):
        return value * factor
    if name != "denominator":
        return [part * factor for part in value]
    # Coefficients scattered one by one could make a stable plant unstable. This slows it down.
    lowest = max(index for index, part in enumerate(value) if part)
    return [part * factor ** (lowest - index) for index, part in enumerate(value)]


def _scalable(unit: Rig) -> list[str]:
    if not isinstance(driver := driver_for(unit), SimDriver):
        raise InputError(
            f'{unit.name}: device.driver: only a plant of the "sim" driver has constants to '
            "scatter; `hil identify` makes such a rig file from a run or a log"
        )
    with error_context(unit.name):
        try:
            kind = plant_class(driver.plant)
        except ValueError as error:
            raise InputError(f"device.plant: {error}") from None
        constants = validated(kind, driver.constants, "device", "constants").model_dump()
    return [
        name
        for name, value in constants.items()
        if value and (isinstance(value, float) or name in (*POLYNOMIALS, "effort_range"))
    ]


def _with_constants(rig: Rig, constants: Callable[[Rig, SimDriver], Constants]) -> Rig:
    """The rig's text stays as it was, so the result is for runs that are not kept."""
    if rig.cases:
        cases = {name: _with_constants(case, constants) for name, case in rig.cases.items()}
        return replace(rig, cases=cases)
    if not isinstance(driver := driver_for(rig), SimDriver):
        return rig
    device = {**rig.tables.device, "constants": constants(rig, driver)}
    return replace(rig, tables=rig.tables.model_copy(update={"device": device}))


@dataclass(frozen=True)
class Source:
    text: str
    name: str
    folder: str
    files: Mapping[str, str]

    @classmethod
    def of(cls, rig: Rig) -> Self:
        return cls(rig.text, rig.name, str(rig.folder), rig.files)

    def rig(self) -> Rig:
        return simulated(parse_rig(self.text, self.name, Path(self.folder), files=self.files))


def simulated(given: str | os.PathLike[str] | Rig) -> Rig:
    """Refuses hardware, without opening it."""
    rig = load_rig(given)
    if rig.case:
        raise InputError(f"{rig.name}: a campaign takes a whole rig file, so give that")
    for unit in rig.units.values():
        if driver_for(unit).is_hardware:
            raise InputError(
                f"{unit.name}: device: this is hardware, and a campaign plays many runs at once; "
                "give a simulated rig, such as `hil identify` makes from a run or a log"
            )
    return rig
