"""What a model is fitted to, whether it came from a log or from a run."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

import numpy as np

from fuzzy_quality.trace import Floats
from hil.errors import InputError
from hil.rig.file import Rig
from plants.fitting import Record
from plants.fitting.family import Range

MOST_SAMPLES = 30_000
FEWEST_SAMPLES = 20


class Cause(StrEnum):
    """What drives the model."""

    EFFORT = "effort"
    REBUILT = "rebuilt effort"
    STEP = "assumed step"
    UNIT_STEP = "unit step"
    SETPOINT = "set point"

    @property
    def reveals_plant(self) -> bool:
        return self not in (Cause.UNIT_STEP, Cause.SETPOINT)


@dataclass(frozen=True, eq=False)
class FitData:
    """Evenly sampled records of a model's input and the response.

    `records` begin at the times in `starts`, and count the effort from `origin`. `signals` says in
    words where each signal came from. `rig` is that of a run, and None for a log.
    """

    cause: Cause
    records: Sequence[Record]
    starts: Sequence[float]
    period: float
    given_range: Range | None
    origin: float
    noise: float
    resolution: float
    unit: str
    signals: Mapping[str, str]
    notes: Sequence[str]
    rig: Rig | None = None
    merged: int = 1
    """Each sample is the mean of so many of the log's, to which `noise` refers."""
    effort_unit: str = ""
    hides_dead_time: bool = False
    """Whether the step was timed from the response, for want of its true time."""
    other_inputs: Mapping[str, float] = field(default_factory=dict)
    """Those whose effect is taken out of the records, each with its gain over the effort's."""

    def __post_init__(self) -> None:
        if len(self.responses) < FEWEST_SAMPLES:
            raise InputError(
                f"{len(self.responses)} samples are too few for a model, which needs "
                f"{FEWEST_SAMPLES}; record for longer, or faster"
            )
        if np.ptp(self.responses) <= 1e-12 * np.abs(self.responses).max():
            raise InputError("the response never changes; name another with --response COL")
        low, high = self.seen_range
        if high - low <= 1e-9 * max(abs(low), abs(high)):
            raise InputError(
                f"the {self.cause} never changes"
                f"{' within --effort-range' if self.given_range else ''}, so nothing shows how "
                "the plant answers; record a step, or name another column with --effort COL"
            )

    @cached_property
    def responses(self) -> Floats:
        values = np.concatenate([np.empty(0), *(record.response for record in self.records)])
        return np.extract(np.isfinite(values), values)

    @cached_property
    def efforts(self) -> Floats:
        efforts = np.concatenate([record.effort for record in self.records])
        return np.clip(efforts, *self.given_range) if self.given_range else efforts

    @property
    def floor(self) -> float:
        """The error that noise leaves to a perfect model."""
        return self.noise / math.sqrt(self.merged)

    @property
    def seen_range(self) -> Range:
        return float(self.efforts.min()), float(self.efforts.max())

    @property
    def effort_range(self) -> Range:
        return self.given_range or self.seen_range


def origin_for(efforts: Range) -> float:
    """Zero, or a round effort near the middle of a range that lies away from zero.

    A simulation starts without effort, and its integrator would take ages to get there.
    """
    low, high = efforts
    is_near = max(low, -high) <= (high - low) / 4
    return 0.0 if is_near or low == high else rounded((low + high) / 2, high - low)


def rounded(value: float, size: float, digits: int = 2) -> float:
    """To so many significant digits of `size`."""
    return round(value, digits - 1 - math.floor(math.log10(size))) + 0.0


def pace(response: Floats) -> int:
    """The fewest samples in which the response ever crosses half of its range."""
    values = np.extract(np.isfinite(response), response)
    for lag in np.unique(np.geomspace(1, max(len(values) - 1, 1), 60).astype(int)).tolist():
        if np.abs(values[lag:] - values[:-lag]).max(initial=0.0) >= np.ptp(values) / 2:
            return int(lag)
    return len(values)
