"""A proportional spool valve. The constants are plausible for size NG6, not measured."""

from __future__ import annotations

import math
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from plants.base import Plant
from plants.compiled import Floats

SUBSTEPS = 2
_SCATTERED = (
    "current_lag",
    "flux_lag",
    "hysteresis",
    "natural_frequency",
    "damping",
    "gain",
    "friction",
)


class Valve(Plant):
    """Current demand in A to spool position in V.

    ẍ = ω²·(K·drive·(1 + gain_slope·x) - (1 + flow_force)·x) - 2ζω·ẋ - dry friction
    """

    sample_period: PositiveFloat = 1e-4
    effort_range: tuple[float, float] = (-1.2, 1.5)
    noise: NonNegativeFloat = 0.003
    resolution: NonNegativeFloat = 2.0**-11

    current_lag: PositiveFloat = 3e-4
    current_slew: PositiveFloat = 900.0
    flux_lag: PositiveFloat = 4e-4
    hysteresis: NonNegativeFloat = 0.02
    natural_frequency: PositiveFloat = 260.0
    damping: NonNegativeFloat = 0.15
    gain: PositiveFloat = 22.0
    gain_slope: float = 0.008
    friction: NonNegativeFloat = 0.012
    friction_spread: NonNegativeFloat = 0.15
    end_stop: PositiveFloat = 11.0

    dead_time: float = Field(default=0.0, ge=0, le=1)
    sensor_lag: NonNegativeFloat = 0.0
    offset: float = 0.0

    flow_force: NonNegativeFloat = 0.0
    drift: float = Field(0.0, ge=0, lt=1)
    warm_up: PositiveFloat = 600.0
    scatter: float = Field(0.0, ge=0, lt=1)
    unit: int | None = Field(None, ge=0)

    @property
    def rest_output(self) -> float:
        return self.offset

    @property
    def output_range(self) -> tuple[float, float]:
        farthest = self.end_stop + 10 * self.noise
        return self.offset - farthest, self.offset + farthest

    def drawn(self, rng: np.random.Generator) -> Self:
        source = rng if self.unit is None else np.random.default_rng(self.unit)
        factors = source.uniform(1 - self.scatter, 1 + self.scatter, len(_SCATTERED)).tolist()
        scattered = zip(_SCATTERED, factors, strict=True)
        own = {name: getattr(self, name) * factor for name, factor in scattered}
        return self.model_copy(update={**own, "scatter": 0.0})

    def polynomials(self) -> tuple[Floats, Floats]:
        """Numerator and denominator of its linear part at the centre, highest power of s first."""
        omega = self.natural_frequency
        lags = np.convolve([self.current_lag, 1.0], [self.flux_lag, 1.0])
        spool = [omega**-2, 2 * self.damping / omega, 1 + self.flow_force]
        return np.array([self.gain]), np.convolve(np.convolve(lags, spool), [self.sensor_lag, 1.0])

    def rest_state(self) -> Floats:
        """Current, flux, play, speed and position; then the sensor and the delayed demands."""
        is_prompt = not self.dead_time and not self.sensor_lag
        return np.zeros(5 if is_prompt else 8 + int(self.dead_time / self.sample_period))

    def constants(self, elapsed: float, rng: np.random.Generator) -> Floats:
        # Warmth weakens the magnet and thins the oil.
        warm = 1 + self.drift * math.expm1(-elapsed / self.warm_up)
        friction = self.friction * max(1 + self.friction_spread * rng.standard_normal(), 0.0)
        dt = self.sample_period / SUBSTEPS
        return np.array(
            [
                dt,
                min(dt / self.current_lag, 1.0),
                dt * self.current_slew,
                min(dt / self.flux_lag, 1.0),
                self.hysteresis,
                self.natural_frequency**2,
                2 * self.damping * warm * self.natural_frequency,
                self.gain * warm,
                self.gain_slope,
                1 + self.flow_force,
                dt * self.natural_frequency**2 * self.gain * friction,
                self.end_stop,
                *self.effort_range,
                self.dead_time / self.sample_period % 1,
                self.sample_period / (self.sample_period + self.sensor_lag),
                self.offset,
            ]
        )

    def without_saturation(self, constants: Floats) -> Floats:
        return np.concatenate([constants[:12], [-np.inf, np.inf], constants[14:]])

    @staticmethod
    def advance(constants: Floats, state: Floats, effort: float) -> float:
        dt, current_share, slew, flux_share = constants[0], constants[1], constants[2], constants[3]
        hysteresis, stiffness, viscosity = constants[4], constants[5], constants[6]
        gain, gain_slope, centring = constants[7], constants[8], constants[9]
        grip, end_stop = constants[10], constants[11]
        demand = min(max(effort, constants[12]), constants[13])
        if len(state) > 5:
            for place in range(6, len(state) - 1):
                state[place] = state[place + 1]
            state[-1] = demand
            demand = constants[14] * state[6] + (1 - constants[14]) * state[7]
        current, flux, play, speed, position = state[0], state[1], state[2], state[3], state[4]
        for _ in range(SUBSTEPS):
            current += min(max(current_share * (demand - current), -slew), slew)
            flux += flux_share * (current - flux)
            play = min(max(play, flux - hysteresis), flux + hysteresis)
            pull = gain * (play + flux) / 2 * (1 + gain_slope * position)
            speed += dt * (stiffness * (pull - centring * position) - viscosity * speed)
            # Dry friction takes up to `grip` of the speed, so a weak force leaves the spool stuck.
            speed -= min(max(speed, -grip), grip)
            position += dt * speed
            if abs(position) >= end_stop:
                position, speed = math.copysign(end_stop, position), 0.0
        state[0], state[1], state[2], state[3], state[4] = current, flux, play, speed, position
        if len(state) > 5:
            state[5] += constants[15] * (position - state[5])
            position = state[5]
        return float(position + constants[16])
