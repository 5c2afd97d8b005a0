"""Simulated rigs for campaigns: in a form for other processes, and as single or scattered units."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, Self, runtime_checkable
from zlib import crc32

import numpy as np

from hil.devices.driver import Context
from hil.devices.registry import context_for, driver_for
from hil.errors import InputError
from hil.rig.file import Rig, error_context, load_rig, parse_rig
from hil.rig.validation import advice
from plants import Plant

Constants = dict[str, Any]

# These describe the sensor, the surroundings or the scatter itself, and vary only on request.
STEADY = frozenset(
    {*Plant.model_fields, "ambient", "balance", "end_stop", "offset"}
    | {"drift", "friction_spread", "scatter", "warm_up"}
)
POLYNOMIALS = ("numerator", "denominator")
MATRICES = ("a", "b", "c", "d")


@runtime_checkable
class Scatterable(Protocol):
    """A driver whose key `constants` sets those of its plant."""

    def nominal_constants(self, context: Context) -> Constants:
        """With the defaults that the rig file leaves out."""


@runtime_checkable
class RandomPlant(Protocol):
    """A `Scatterable` driver whose plant depends on the seed."""

    def drawn_constants(self, context: Context) -> Constants: ...


def derived_seed(*numbers: int) -> int:
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])


def pinned(rig: Rig, seed: int) -> Rig:
    """The plant that a run with this seed gets, whatever seed it is then opened with."""
    return scattered(rig, {}, seed)


def shares_of(rig: Rig, scatter: float, vary: Mapping[str, float | None]) -> dict[str, float]:
    """By how much each constant is scattered: those of `vary`, or else the plant's own."""
    scalable = {n: is_usual for unit in rig.units.values() for n, is_usual in _scalable(unit)}
    for name in vary:
        if name not in scalable:
            remedy = advice(name, scalable) if scalable else "add it to device.constants"
            raise InputError(
                f"vary: the plant has no constant {name!r} that is a number other than zero; "
                f"{remedy}"
            )
    chosen = vary or dict.fromkeys(name for name, is_usual in scalable.items() if is_usual)
    return {name: scatter if share is None else share for name, share in chosen.items()}


def factors_of(shares: Mapping[str, float], seed: int) -> dict[str, float]:
    """A uniform random factor for each constant, which does not depend on which others vary."""
    return {
        name: np.random.default_rng([seed, crc32(name.encode())]).uniform(1 - share, 1 + share)
        for name, share in shares.items()
    }


def scattered(rig: Rig, factors: Mapping[str, float], seed: int) -> Rig:
    """The rig with its constants multiplied by `factors`.

    All cases get the same factors, as they are one unit under several loads. The rig's text stays
    as it was, so the result is only for runs that are not kept.
    """
    if rig.cases:
        return replace(rig, cases={n: scattered(u, factors, seed) for n, u in rig.cases.items()})
    driver, context = driver_for(rig), context_for(rig, rig.case.seed(seed) if rig.case else seed)
    with error_context(rig.name):
        if isinstance(driver, RandomPlant):
            constants = driver.drawn_constants(context)
        elif factors and isinstance(driver, Scatterable):
            constants = driver.nominal_constants(context)
        else:
            return rig
    scaled = {name: _scaled(name, value, factors) for name, value in constants.items()}
    device = {**rig.tables.device, "constants": scaled}
    return replace(rig, tables=rig.tables.model_copy(update={"device": device}))


def _scaled(name: str, value: Any, factors: Mapping[str, float]) -> Any:
    factor = factors.get(name, 1.0)
    if name in MATRICES and _is_matrix(value):
        # As a whole, `a` is a time scale: it slows every pole down, and keeps the steady gain.
        factor = (1.0 if name == "a" else factor) / (factors.get("a", 1.0) if name in "ab" else 1.0)
        return [
            [entry * factor * factors.get(f"{name}.{i}.{j}", 1.0) for j, entry in enumerate(row, 1)]
            for i, row in enumerate(value, 1)
        ]
    if name not in factors:
        return value
    if not isinstance(value, Sequence):
        return value * factor
    if name != "denominator":
        return [part * factor for part in value]
    # Coefficients scattered one by one could make a stable plant unstable. This slows it down.
    lowest = max(index for index, part in enumerate(value) if part)
    return [part * factor ** (lowest - index) for index, part in enumerate(value)]


def _scalable(unit: Rig) -> Iterator[tuple[str, bool]]:
    """Each name, and whether it is scattered without being asked for."""
    if not isinstance(driver := driver_for(unit), Scatterable):
        return
    with error_context(unit.name):
        constants = driver.nominal_constants(context_for(unit))
    for name, value in constants.items():
        if name in MATRICES and _is_matrix(value):
            if name != "a" or not constants.get("sampled"):
                yield name, name in "ab"
            for i, j in np.argwhere(value) + 1:
                yield f"{name}.{i}.{j}", False
        elif value and (isinstance(value, float) or name in (*POLYNOMIALS, "effort_range")):
            yield name, name not in STEADY


def _is_matrix(value: object) -> bool:
    """That of a state-space plant, which holds tuples where a rig file has lists."""
    return isinstance(value, tuple) and all(isinstance(row, tuple) for row in value)


@dataclass(frozen=True)
class PortableRig:
    """A rig as its text and files, which another process can parse again."""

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
    """Loads a rig for a campaign. Hardware is refused without being opened."""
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
