"""The records of a run, as a journal holds them and a listener hears them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from fuzzy_quality import Trace
from hil.core.segments import Segment

CALLED_OFF = "called off, as another case had to stop"


class Purpose(StrEnum):
    """What a step was played for."""

    HOMING = "homing"
    BASELINE = "baseline"
    SEARCH = "search"
    REPEAT = "repeat"
    DRIFT = "drift"
    RACE = "race"
    VERIFY = "verify"


@dataclass(frozen=True, slots=True)
class Trip:
    """A broken limit. `signal` is the name of one, or "oscillation", or "invalid" for NaN.

    Without a `limit` it is one of the device's own, and `signal` may be any text.
    """

    signal: str
    reading: float | None
    limit: float | None
    time: float
    excess: float = 0.0
    """How far beyond the limit the samples went, as a share of the permitted range."""
    case: str | None = None

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Trip:
        signal, reading, limit = stored["signal"], stored["reading"], stored["limit"]
        return cls(signal, reading, limit, stored["time"], stored["excess"], stored.get("case"))

    def as_stored(self) -> dict[str, Any]:
        stored = {"signal": self.signal, "reading": self.reading, "limit": self.limit}
        case = {"case": self.case} if self.case else {}
        return {**stored, "time": self.time, "excess": self.excess, **case}

    def __str__(self) -> str:
        when = f"{self.time:.4g} s after the step" + (f" on case {self.case}" if self.case else "")
        if self.signal == "invalid":
            return f"the readings ran away or were no numbers, {when}"
        if self.reading is None or self.limit is None:
            reading = "" if self.reading is None else f" at {self.reading:.6g}"
            return f"the device tripped by a rule of its own ({self.signal}{reading}), {when}"
        if self.signal == "oscillation":
            return f"swings of {self.reading:.4g} kept exceeding the limit {self.limit:g}, {when}"
        return f"{self.signal} {self.reading:.6g} passed the limit {self.limit:g}, {when}"


@dataclass(frozen=True, slots=True)
class Played:
    """What came of one step. With a `fault`, the trace is whatever had arrived."""

    trace: Trace
    trip: Trip | None = None
    fault: str | None = None

    @property
    def is_whole(self) -> bool:
        return self.trip is None and self.fault is None

    @property
    def is_called_off(self) -> bool:
        """It is no fault of this device's, and is not counted as one."""
        return self.fault == CALLED_OFF

    @property
    def seconds(self) -> float:
        """The rig time that its samples stand for."""
        count = len(self.trace)
        last = float(self.trace.time[-1]) if count > 1 else 0.0
        covered = (last - float(self.trace.time[0])) * count / (count - 1) if last else 0.0
        return covered if 0 < covered < math.inf else 0.0


@dataclass(frozen=True, slots=True)
class Step:
    """One segment as it was played. `number` is the run's cost so far, this one included."""

    number: int
    parameters: tuple[float, ...]
    purpose: Purpose
    target: float
    played: Played
    elapsed: float
    """Seconds of wall time that the run has taken so far."""
    trial: int | None = None
    pass_number: int | None = None
    position: int | None = None
    """Which step of the experiment this is, from 0."""
    grade: float | None = None
    features: Mapping[str, float | None] | None = None
    snapshot: bytes | None = None
    case: str | None = None
    """The unit that it was played on, if the rig file has `[cases]`."""
    frequency: float | None = None
    """Set, in place of `position`, if the set point was a sine."""
    round_end: int | None = None
    """If it was played at once with others, the number of the last of them."""
    test: int | None = None
    """The place of its test among those of the rig. None for homing."""
    segment: Segment | None = None
    """What the device was asked to play. Formats 1 and 2 store neither this nor `test`."""
    cost: int = 1


@dataclass(frozen=True, slots=True)
class Write:
    """Parameters that were sent to a device."""

    after_step: int
    parameters: tuple[float, ...]
    case: str | None = None


@dataclass(frozen=True, slots=True)
class Event:
    """Anything else that happened in a run. docs/reference/journal.md lists the kinds."""

    after_step: int
    kind: str
    data: Mapping[str, Any]


Listener = Callable[[Step | Event], None]


@dataclass
class Tally:
    """What a run has used so far."""

    trials: int = 0
    passes: int = 0
    homings: int = 0
    trips: int = 0
    faults: int = 0
    rig_time: float = 0.0

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Tally:
        keys = ("trials", "passes", "homings", "trips", "faults", "rig_time")
        return cls(*(stored[key] for key in keys))

    def as_stored(self) -> dict[str, float]:
        counts = {"trials": self.trials, "passes": self.passes, "homings": self.homings}
        return {**counts, "trips": self.trips, "faults": self.faults, "rig_time": self.rig_time}

    def count(self, played: Played) -> None:
        self.trips += played.trip is not None
        self.faults += played.fault is not None and not played.is_called_off
        self.rig_time += played.seconds
