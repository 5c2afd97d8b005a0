"""The spool valve: a spring and mass behind two lags, with a slew limit, play and dry friction."""

from __future__ import annotations

import math
from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from plants.base import Plant
from plants.compiled import Floats
from plants.fitting.family import ModelStructure, Range
from plants.fitting.initial_estimates import initial_estimates
from plants.fitting.linear_families import oscillator
from plants.fitting.record import Record
from plants.valve import Valve

# The end stop is put out of reach, at this many times what the whole effort range moves.
_FAR = 100.0
# A nudge must dwarf friction, or a stuck spool would hide its effect and be corrected wildly.
_NUDGE = 0.1
_LAG = (math.log(0.5), math.log(1e4))
_SHARE = (math.log(1e-5), math.log(0.5))


class ValveFamily(ModelStructure):
    """A flow force cannot be told from a stiffer spring, and is fitted as one."""

    name = "valve"
    linear = False
    limits = MappingProxyType(
        {
            "gain": (-40.0, 40.0),
            "natural_frequency": (math.log(1e-5), math.log(1.5)),
            "damping": (math.log(1e-3), math.log(30.0)),
            "current_lag": _LAG,
            "flux_lag": _LAG,
            "current_slew": (math.log(1e-5), math.log(4.0)),
            "hysteresis": _SHARE,
            "friction": _SHARE,
            "gain_slope": (-3.0, 3.0),
        }
    )

    def plant(self, theta: Floats, sample_period: float, effort_range: Range) -> Plant:
        theta = self.clipped(theta)
        gain, frequency, damping, current, flux, slew, play, friction = np.exp(theta[:-1]).tolist()
        span = effort_range[1] - effort_range[0]
        return Valve(
            sample_period=sample_period,
            effort_range=effort_range,
            noise=0.0,
            resolution=0.0,
            gain=gain,
            natural_frequency=frequency / sample_period,
            damping=damping,
            current_lag=current * sample_period,
            flux_lag=flux * sample_period,
            current_slew=slew * span / sample_period,
            hysteresis=play * span,
            friction=friction * span,
            friction_spread=0.0,
            drift=0.0,
            scatter=0.0,
            unit=None,
            gain_slope=float(theta[-1]) / (gain * span),
            end_stop=_FAR * gain * max(map(abs, effort_range)),
        )

    def guesses(self, records: Sequence[Record], effort_range: Range) -> list[Floats]:
        guesses = []
        for estimate in initial_estimates(records, 2):
            gain, frequency, damping = oscillator(estimate)
            delay = estimate.delay + 1
            # What looks like dead time is lag, or else a current that cannot rise fast enough.
            for lag, slew in ((delay / 2, 0.5 / delay), (delay / 4, 0.25 / delay)):
                for rough in (0.002, 0.02):
                    sizes = [abs(gain) or 1.0, frequency, damping, lag, lag, slew, rough, rough]
                    guesses.append(self.clipped([*np.log(sizes), 0.0]))
        return guesses

    def memory(self, theta: Floats) -> float:
        _, frequency, damping, current, flux = np.exp(theta[:5]).tolist()
        return float(max(2 * damping, 1.0) / frequency + current + flux)

    def state_at(self, plant: Plant, effort: float, output: float) -> Floats:
        state = plant.rest_state()
        state[:3], state[4] = np.clip(effort, *plant.effort_range), output
        return state

    def nudges(self, plant: Plant, size: int) -> Floats:
        assert isinstance(plant, Valve)
        distance = _NUDGE * plant.gain * (plant.effort_range[1] - plant.effort_range[0])
        nudges = np.zeros((2, size))
        nudges[0, 4], nudges[1, 3] = distance, distance * plant.natural_frequency
        return nudges
