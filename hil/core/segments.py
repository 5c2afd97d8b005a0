"""Segments: what a device plays in one go, as waveforms on its named inputs."""

from __future__ import annotations

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fuzzy_quality.trace import Floats

SETPOINT = "setpoint"


class Waveform(ABC):
    """The course of one input. A run file stores its `shape`, and the attributes in `keys`."""

    shape: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]
    """In the order of the constructor's arguments. Released ones never change."""

    level: float
    """The value that the input has once the segment is over."""

    def __call__(self, time: ArrayLike, derivative: int = 0) -> Floats:
        """The values at these seconds since the segment began, or their derivative (1 or 2)."""
        if derivative not in (0, 1, 2):
            raise ValueError(f"derivative must be 0, 1 or 2, not {derivative!r}")
        return self._values(np.asarray(time, dtype=np.float64), derivative)

    @abstractmethod
    def _values(self, time: Floats, derivative: int) -> Floats: ...


@dataclass(frozen=True)
class Constant(Waveform):
    """A step to `level`, from wherever the input was."""

    shape, keys = "constant", ("level",)

    level: float

    def _values(self, time: Floats, derivative: int) -> Floats:
        return np.full(time.shape, 0.0 if derivative else self.level)


@dataclass(frozen=True)
class Sine(Waveform):
    """level + amplitude·sin(2π·frequency·t)"""

    shape, keys = "sine", ("level", "amplitude", "frequency")

    level: float
    amplitude: float
    frequency: float

    def _values(self, time: Floats, derivative: int) -> Floats:
        omega = math.tau * self.frequency
        wave = self.amplitude * omega**derivative * np.sin(omega * time + derivative * math.pi / 2)
        return wave if derivative else self.level + wave


_SHAPES: dict[str, type[Waveform]] = {kind.shape: kind for kind in (Constant, Sine)}


@dataclass(frozen=True)
class Segment:
    """Waveforms on named inputs, for a duration in seconds."""

    inputs: Mapping[str, Waveform]
    duration: float
    cost: int = 1
    """The steps of the budget that it counts as."""
    swing: float = 0.0
    """By how much the response is meant to swing, which the limit on oscillation allows for."""

    @classmethod
    def step(cls, level: float, hold: float) -> Segment:
        return cls({SETPOINT: Constant(level)}, hold)

    @cached_property
    def target(self) -> float:
        """Where the set point is left."""
        return self.inputs[SETPOINT].level

    @cached_property
    def is_steady(self) -> bool:
        """Whether all inputs are constant, so that the response should have settled by the end."""
        return all(isinstance(waveform, Constant) for waveform in self.inputs.values())

    @cached_property
    def frequency(self) -> float | None:
        """That of the set point, if it is a sine."""
        setpoint = self.inputs[SETPOINT]
        return setpoint.frequency if isinstance(setpoint, Sine) else None

    @cached_property
    def as_json(self) -> str:
        inputs = {
            name: {"shape": waveform.shape, **{k: getattr(waveform, k) for k in waveform.keys}}
            for name, waveform in self.inputs.items()
        }
        stored = {"inputs": inputs, "duration": self.duration}
        further = {"cost": self.cost, "swing": self.swing} if not self.is_steady else {}
        return json.dumps(stored | further, separators=(",", ":"))

    @staticmethod
    @lru_cache(maxsize=1024)
    def from_json(text: str) -> Segment:
        stored = json.loads(text)
        inputs = {name: _waveform(entry) for name, entry in stored["inputs"].items()}
        return Segment(inputs, stored["duration"], stored.get("cost", 1), stored.get("swing", 0.0))


def _waveform(stored: Mapping[str, Any]) -> Waveform:
    if (kind := _SHAPES.get(stored["shape"])) is None:
        raise ValueError(f"the waveform {stored['shape']!r} is of a newer version of hil-tuner")
    values = (stored[key] for key in kind.keys)
    return kind(*(tuple(value) if isinstance(value, list) else value for value in values))
