"""The chosen model in the user's terms: constants with their margins, and how well it fits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.identification.fit_data import FitData
from hil.analysis.identification.selection import title
from plants import Integrating, SecondOrder, Unstable
from plants.fitting import Fit
from plants.fitting.least_squares import jacobian_of
from plants.fitting.validation import Validated
from plants.fitting.variants import Curved
from plants.transfer import LinearModel

STANDARD_ERRORS = 2.0
# Beyond this standard error of a logarithm, a margin says little.
_VAGUE = 0.35
_NEAR_ZERO = ("dead_time", "lead", "gain_slope", "offset", "balance")
_EFFORTS = ("balance", "lowest_effort", "highest_effort")
_RESPONSES = ("offset", "end_stop")
_UNITS = {
    **dict.fromkeys(
        ("time_constant", "dead_time", "lag", "lead", "growth_time", "current_lag", "flux_lag"), "s"
    ),
    "natural_frequency": "rad/s",
}
_RESONANCE = "((s/w)^2 + 2 damping s/w + 1), w = natural_frequency"
_FORMULAS = {
    "first-order": "gain exp(-dead_time s) / (time_constant s + 1)",
    "integrating": "gain exp(-dead_time s) / (s (lag s + 1)), on the effort less balance",
    "second-order": f"gain exp(-dead_time s) / {_RESONANCE}",
    "second-order-lead": f"gain (lead s + 1) exp(-dead_time s) / {_RESONANCE}",
    "unstable": "gain exp(-dead_time s) / ((1 - growth_time s) (lag s + 1))",
    "valve": "a spring and mass behind two lags, with a slew limit, hysteresis and dry friction",
}


@dataclass(frozen=True)
class FittedConstant:
    """A constant with two standard errors as its `margin`, or None if the data leave it open."""

    name: str
    value: float
    margin: float | None
    unit: str

    @property
    def cells(self) -> tuple[str, str]:
        """Value and margin, with as many digits as the margin supports."""
        if self.margin is None:
            return f"{self.value:.3g}", "not determined"
        ratio = abs(self.value) / self.margin if self.margin and self.value else 1.0
        digits = min(max(math.ceil(math.log10(ratio)) + 2, 3), 7)
        return f"{self.value:.{digits}g}", f"{self.margin:.2g}"


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A validated fit, with the data that it rests on."""

    data: FitData
    validated: Validated

    @property
    def fit(self) -> Fit:
        return self.validated.fit

    @property
    def title(self) -> str:
        return title(self.fit.family)

    @property
    def formula(self) -> str:
        return _FORMULAS[self.fit.family.name]

    @cached_property
    def constants(self) -> list[FittedConstant]:
        """Each margin is the wider of two: from the errors' spectrum, and from the refits."""
        fit = self.fit
        slopes = jacobian_of(self._values, fit.theta, fit.family)
        sandwich = np.sqrt(np.abs(np.diag(slopes @ fit.covariance @ slopes.T)))
        thetas = np.array([refit.theta for refit in self.validated.refits])
        errors = np.maximum(sandwich, _jackknife(np.array([self._values(t) for t in thetas])))
        vagueness = np.maximum(np.sqrt(np.diag(fit.covariance)), _jackknife(thetas))
        units = self._units
        rows = zip(fit.family.names, self._values(fit.theta), errors, vagueness, strict=True)
        return [
            FittedConstant(
                name,
                float(value) + (self.data.origin if name in _EFFORTS else 0.0),
                None
                if vague > _VAGUE and name not in _NEAR_ZERO
                else float(STANDARD_ERRORS * error),
                units.get(name, ""),
            )
            for name, value, error, vague in rows
        ]

    @property
    def _units(self) -> dict[str, str]:
        response, effort = self.data.unit, self.data.effort_unit
        units = _UNITS | dict.fromkeys(_RESPONSES, response) | dict.fromkeys(_EFFORTS, effort)
        if response and effort and self.data.cause.reveals_plant:
            units["gain"] = f"{response}/{effort}" + "/s" * isinstance(self.fit.plant, Integrating)
        return units

    @property
    def time_constants(self) -> tuple[float, float] | None:
        """The two lags of a plant of second order, unless it swings."""
        plant = self.fit.plant
        if not isinstance(plant, SecondOrder) or plant.damping < 1:
            return None
        stretch = plant.damping + math.sqrt(plant.damping**2 - 1)
        return stretch / plant.natural_frequency, 1 / (stretch * plant.natural_frequency)

    @property
    def gains(self) -> tuple[float, float] | None:
        """The least and the greatest, if the gain changes with the effort."""
        if not isinstance(self.fit.family, Curved):
            return None
        greatest = float(self.fit.plant.model_dump()["gain"])
        return greatest * math.exp(-abs(self.fit.theta[-1])), greatest

    @property
    def apparent_delay(self) -> float:
        """The dead time and all lags but the slowest: how late the steepest tangent begins."""
        linear = LinearModel.of(self.fit.plant)
        quick = np.sort(np.abs(linear.poles))[1:]
        return float(linear.delay - linear.period + np.sum(1 / quick))

    @property
    def slope(self) -> float:
        """The response's rate for a unit of effort, until the slowest lag makes itself felt."""
        linear = LinearModel.of(self.fit.plant)
        quick = np.sort(np.abs(linear.poles))[1:]
        return float(linear.numerator[-1] / linear.denominator[0] / np.prod(quick))

    @cached_property
    def free_runs(self) -> Sequence[Floats]:
        """The output over each record, with no correction on the way unless it is unstable."""
        horizon = self.fit.horizon if isinstance(self.fit.plant, Unstable) else None
        return [self.fit.predict(record, horizon) for record in self.data.records]

    @cached_property
    def free_run_error(self) -> float:
        responses = np.concatenate([record.response for record in self.data.records])
        missed = np.nan_to_num(np.concatenate(self.free_runs), nan=1e30).clip(-1e30, 1e30)
        return float(np.sqrt(np.nanmean((missed - responses) ** 2)))

    @property
    def noise(self) -> float:
        """The noise of the log's own samples, at most what the model leaves unexplained."""
        return min(self.data.noise, self.validated.held_out * math.sqrt(self.data.merged))

    def percent(self, error: float) -> float:
        """The fit in percent: 100 for no error, and 0 for that of the response's mean."""
        return 100 * (1 - error / float(np.std(self.data.responses)))

    def _values(self, theta: Floats) -> Floats:
        period, limits = self.data.period, self.data.effort_range
        return np.array(list(self.fit.family.constants(theta, period, limits).values()))


def _jackknife(estimates: Floats) -> Floats:
    return np.asarray(np.sqrt(len(estimates) - 1) * estimates.std(axis=0))
