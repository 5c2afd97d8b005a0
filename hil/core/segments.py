"""Segments: what a device plays in one go, as waveforms on its named inputs."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from hil.core.waveforms import Constant, Sine, Waveform

SETPOINT = "setpoint"
MAIN_LOOP = {SETPOINT: "response"}


@dataclass(frozen=True)
class Segment:
    """Waveforms on named inputs, for a duration in seconds."""

    inputs: Mapping[str, Waveform]
    duration: float
    cost: int = 1
    """The steps of the budget that it counts as."""
    swing: float = 0.0
    """By how much the response is meant to swing, which the limit on oscillation allows for."""
    loops: Mapping[str, str] = field(default_factory=MAIN_LOOP.copy)
    """The inputs that are set points, each with the signal that follows it."""

    @classmethod
    def step(cls, level: float, hold: float) -> Segment:
        return cls({SETPOINT: Constant(level)}, hold)

    @cached_property
    def target(self) -> float:
        """Where the main set point is left."""
        return self.inputs[SETPOINT].level

    @cached_property
    def levels(self) -> dict[str, float]:
        """For the response of each loop, where its set point is left."""
        return {signal: self.inputs[name].level for name, signal in self.loops.items()}

    @cached_property
    def is_steady(self) -> bool:
        """Whether it only holds set points, as a step and homing do."""
        return self.ends_at_rest and all(isinstance(w, Constant) for w in self.inputs.values())

    @cached_property
    def ends_at_rest(self) -> bool:
        """Whether the rig should have settled by the end, and will stay so afterwards."""
        return self.inputs.keys() == self.loops.keys() and all(
            waveform.ends_still for waveform in self.inputs.values()
        )

    @cached_property
    def frequency(self) -> float | None:
        """That of the set point, if it is a sine."""
        setpoint = self.inputs[SETPOINT]
        return setpoint.frequency if isinstance(setpoint, Sine) else None

    @cached_property
    def as_json(self) -> str:
        inputs = {name: waveform.as_stored() for name, waveform in self.inputs.items()}
        given = {"cost": self.cost, "swing": self.swing, "loops": self.loops}
        unusual = {key: value for key, value in given.items() if value != _USUAL[key]}
        stored = {"inputs": inputs, "duration": self.duration, **unusual}
        return json.dumps(stored, separators=(",", ":"))

    @staticmethod
    @lru_cache(maxsize=1024)
    def from_json(text: str) -> Segment:
        stored = _USUAL | json.loads(text)
        inputs = {name: Waveform.from_stored(entry) for name, entry in stored["inputs"].items()}
        return Segment(inputs, stored["duration"], stored["cost"], stored["swing"], stored["loops"])


_USUAL = {"cost": 1, "swing": 0.0, "loops": MAIN_LOOP}
