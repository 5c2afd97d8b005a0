"""A plant under a controller law, played one step at a time."""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from plants.base import Law, Plant
from plants.compiled import Floats, compiled

# A run-away plant is stopped here, well before its numbers overflow.
RUNAWAY = 1e30
EFFORT_BITS = 15
_RNG_BYTES = 16


@dataclass(frozen=True)
class Samples:
    """One step. If `tripped`, its last sample is the first beyond the limits."""

    period: float
    response: Floats
    effort: Floats
    tripped: bool

    @property
    def time(self) -> Floats:
        return np.arange(len(self.response), dtype=np.float64) * self.period


class Simulation:
    """Seeded and repeatable. Time passes only while it plays, and effort acts one sample late."""

    def __init__(self, plant: Plant, law: type[Law], seed: int = 1):
        self._rng = np.random.Generator(np.random.PCG64(seed))
        self.plant = plant.drawn(self._rng)
        self.law = law(plant.sample_period, plant.effort_range)
        self.elapsed = 0.0
        self._parameters = dict(self.law.defaults)
        self._law_constants = self.law.constants(self._parameters)
        # The effort is recorded as a 16-bit converter would, which lets traces be stored compactly.
        largest_effort = max(map(abs, plant.effort_range))
        effort_resolution = 2.0 ** (math.frexp(largest_effort)[1] - EFFORT_BITS)
        self._resolutions = np.array([plant.resolution, effort_resolution])
        from plants.kernel import run  # only here, as it loads numba

        self._run = partial(
            run, compiled(plant.advance, 1).address, compiled(law.control, 2).address
        )
        self._level = np.empty(1)
        self.set_limits(None, None)
        self.rest()

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._parameters)

    def set_parameters(self, values: Mapping[str, float]) -> None:
        if unknown := values.keys() - self._parameters.keys():
            raise ValueError(f"the law has no parameter {min(unknown)!r}")
        self._parameters.update(values)
        self._law_constants = self.law.constants(self._parameters)

    def set_limits(
        self, response: tuple[float, float] | None, effort: tuple[float, float] | None
    ) -> None:
        """End a step at the first sample outside these bounds."""
        widest = (-RUNAWAY, RUNAWAY)
        self._limits = np.array([*(response or widest), *(effort or widest)], dtype=np.float64)

    def rest(self) -> None:
        """Put plant and controller at rest, as after a long time switched off."""
        output, plant_state = self.plant.rest_output, self.plant.rest_state()
        self._state = np.concatenate([[output, 0.0], plant_state, self.law.rest_state(output)])
        views = np.split(self._state, [2, 2 + len(plant_state)])
        self._held, self._plant_state, self._law_state = views

    def step(self, setpoint: float, hold: float) -> Samples:
        self._level[0] = setpoint
        return self._play(self._level, self._count(hold))

    def sine(self, level: float, amplitude: float, frequency: float, duration: float) -> Samples:
        """The set point is `level` + `amplitude`·sin(2π·`frequency`·t)."""
        times = np.arange(self._count(duration)) * self.plant.sample_period
        return self._play(level + amplitude * np.sin(math.tau * frequency * times), len(times))

    def _count(self, duration: float) -> int:
        return max(round(duration / self.plant.sample_period), 1)

    def _play(self, setpoints: Floats, count: int) -> Samples:
        constants = self.plant.constants(self.elapsed, self._rng)
        response = self._rng.normal(0.0, self.plant.noise, count)
        effort = np.empty(count)
        within = self._run(
            constants,
            self._plant_state,
            self._law_constants,
            self._law_state,
            self._held,
            setpoints,
            self._resolutions,
            self._limits,
            response,
            effort,
        )
        played = min(within + 1, count)
        self.elapsed += played * self.plant.sample_period
        return Samples(self.plant.sample_period, response[:played], effort[:played], within < count)

    def snapshot(self) -> bytes:
        """Everything that changes as steps are played. Parameters and limits are not part of it."""
        random_state: int = self._rng.bit_generator.state["state"]["state"]
        numbers = struct.pack("<d", self.elapsed) + self._state.tobytes()
        return random_state.to_bytes(_RNG_BYTES, "little") + numbers

    def rewind(self, snapshot: bytes) -> None:
        if len(snapshot) != len(self.snapshot()):
            raise ValueError("the snapshot is of another plant or law")
        generator = self._rng.bit_generator.state
        generator["state"]["state"] = int.from_bytes(snapshot[:_RNG_BYTES], "little")
        self._rng.bit_generator.state = generator
        numbers = np.frombuffer(snapshot, "<f8", offset=_RNG_BYTES)
        self.elapsed, self._state[:] = float(numbers[0]), numbers[1:]
