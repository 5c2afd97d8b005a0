"""Each feature as a ratio to its allowed value, so that one rule base serves every plant."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from fuzzy_quality.allowance import Allowance
from fuzzy_quality.response import StepResponse, UngradableError

# A response that never moves is taken to need this many holds more than one that just arrives.
HOLDS_PER_MISSED_STEP = 10.0
# The just acceptable oscillation is one period of a sine, this share of the allowed ring-down long.
REFERENCE_PERIOD = 0.4


@dataclass(frozen=True, slots=True)
class Reading:
    """A feature's value, what is allowed, and their ratio, which exists even without a value."""

    value: float | None
    allowed: float
    ratio: float


def read_reach_time(response: StepResponse, allowed: float) -> Reading:
    return _read_arrival(response.reach_time, response, allowed)


def read_rise_time(response: StepResponse, allowed: float) -> Reading:
    return _read_arrival(response.rise_time, response, allowed)


def read_overshoot(response: StepResponse, allowed: float) -> Reading:
    value = response.overshoot
    # Staying away from the target must not pass for a lack of overshoot.
    return Reading(value, allowed, (response.shortfall if value is None else value) / allowed)


def read_ring_down(response: StepResponse, allowed: float) -> Reading:
    ringing_since = response.end if response.reach_time is None else response.reach_time
    return _read_settling(response.ring_down, response.end - ringing_since, response, allowed)


def read_settling_time(response: StepResponse, allowed: float) -> Reading:
    return _read_settling(response.settling_time, response.end, response, allowed)


def read_undershoot(response: StepResponse, allowed: float) -> Reading:
    return Reading(response.undershoot, allowed, response.undershoot / allowed)


def read_oscillation(
    response: StepResponse, overshoot: float, ring_down: float, slope_weight: float | None
) -> Reading:
    """ISE_mod against that of a sine with the allowed overshoot as its amplitude."""
    # An allowance that is meant as none at all, such as 1e308, must not overflow.
    overshoot, ring_down = (min(max(size, 1e-30), 1e30) for size in (overshoot, ring_down))
    period = REFERENCE_PERIOD * ring_down
    steepest = 2 * math.pi * overshoot / period
    # By default q·ẋ² is 1 where that sine is steepest, which frees the ratio from units.
    weight = steepest**-2 if slope_weight is None else slope_weight
    stretch = _mean_stretch(round(weight * steepest**2, 12))
    allowed = stretch * (overshoot / response.height) ** 2 * period / 2
    value = response.oscillation(weight)
    return Reading(value, allowed, math.sqrt(value / allowed))


@dataclass(frozen=True)
class Feature:
    """A feature of the user's own. `measure` returns a size: zero or more, and lower is better."""

    name: str
    measure: Callable[[StepResponse], float]
    allowed: Allowance

    def __post_init__(self) -> None:
        object.__setattr__(self, "allowed", Allowance.of(self.allowed))

    def read(self, response: StepResponse) -> Reading:
        value = float(self.measure(response))
        if not 0 <= value < math.inf:
            raise UngradableError(f"feature {self.name} gave {value}, not a size of zero or more")
        allowed = self.allowed.at(response.height)
        return Reading(value, allowed, value / allowed)


def _read_arrival(value: float | None, response: StepResponse, allowed: float) -> Reading:
    if value is not None:
        return Reading(value, allowed, value / allowed)
    missed = 1 + HOLDS_PER_MISSED_STEP * response.shortfall / response.height
    return Reading(None, allowed, max(response.end / allowed, 1.0) * missed)


def _read_settling(
    value: float | None, at_least: float, response: StepResponse, allowed: float
) -> Reading:
    if value is not None:
        return Reading(value, allowed, value / allowed)
    # The root keeps errors of a whole step inside the penalty module's range.
    missed = math.sqrt(max(response.final_error / response.band, 1.0))
    return Reading(None, allowed, max(at_least / allowed, 1.0) * missed)


@lru_cache(maxsize=256)
def _mean_stretch(m: float) -> float:
    """The mean of √(1 + m·cos²) over a period: δ of the reference sine."""
    from scipy.special import ellipe

    return 2 / math.pi * math.sqrt(1 + m) * float(ellipe(m / (1 + m)))
