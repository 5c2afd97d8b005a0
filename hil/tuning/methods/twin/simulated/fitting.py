"""Fits a plant that, under the controller's law, plays the rig's steps as the rig did."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fuzzy_quality.trace import Floats
from hil.rig.file import Rig
from hil.tuning.methods.twin.model_spec import ModelSpec
from hil.tuning.methods.twin.simulated.resampling import ResampledRuns, ResampledStep
from plants import Plant, Simulation
from plants.fitting import Family, fit
from plants.fitting.least_squares import jacobian_of, levenberg_marquardt
from plants.fitting.record import sensor_noise
from plants.fitting.variants import OffsetValve

REFINING_ROUNDS = 8
# The fit from efforts only has to come near, for which these many samples are plenty.
FIRST_SAMPLES = 12_000
# A linear plant may rest far from the levels, and slow gains take long to bring it there. The fit
# would mistake the rest of that way for an offset and a limit. A valve rests within its stroke.
SETTLING_HOLDS, VALVE_SETTLING_HOLDS = 8, 2
# A further constant must take this share off the misfit.
COMPLEXITY_PENALTY = 0.05
# No entry of theta is drawn with a larger standard deviation.
LARGEST_DEVIATION = 0.15
MOST_FRICTION_SPREAD = 0.25
RUN_AWAY = 1e3
# A model whose steps are off by more than this share of their height is not to be relied on.
WORST_MISFIT = 0.08
LOWEST, HIGHEST = "lowest_effort", "highest_effort"
# Where a limit of the effort is looked for, as shares of the way out to the farthest conceivable.
LIMIT_SHARES = np.geomspace(1, 0.01, 14)
# In samples: a moderate change of a delay or lag, and the longest one.
LAG_UNIT, LONGEST_LAG = 4.0, 200.0

Range = tuple[float, float]


@dataclass(frozen=True)
class PlantEstimate:
    """A plant's family, and the values of its constants.

    `theta` is the family's own vector. It counts effort in shares of `scale`, which stays as more
    of the actuator is seen. `further` holds what only the closed loop shows, in the units of the
    signals: the limits of the effort, and for a valve its dead time, sensor lag and offset.
    """

    family: Family
    theta: Floats
    scale: Range
    further: Mapping[str, float]

    def plant(self, period: float, **changes: float) -> Plant:
        plant, further = self.family.plant(self.theta, period, self.scale), dict(self.further)
        limits = further.pop(LOWEST), further.pop(HIGHEST)
        return plant.model_copy(update={"effort_range": limits, **further, **changes})


class EstimateVector:
    """An estimate as one bounded vector for least squares, in which a step of 0.1 is moderate.

    `ranges` has the unit and the bounds of each further constant that is not known.
    """

    def __init__(self, estimate: PlantEstimate, ranges: Mapping[str, tuple[float, float, float]]):
        self._estimate, self._names, self.linear = estimate, list(ranges), estimate.family.linear
        self._units, lower, upper = np.reshape(list(ranges.values()), (-1, 3)).T
        own = estimate.family.bounds
        self.bounds = np.append(own[0], lower / self._units), np.append(own[1], upper / self._units)

    def clipped(self, vector: Floats) -> Floats:
        return np.clip(vector, *self.bounds)

    def of(self, estimate: PlantEstimate) -> Floats:
        further = np.array([estimate.further[name] for name in self._names])
        return self.clipped(np.append(estimate.theta, further / self._units))

    def estimate(self, vector: Floats) -> PlantEstimate:
        theta, further = np.split(self.clipped(vector), [len(self._estimate.theta)])
        fitted = dict(zip(self._names, (further * self._units).tolist(), strict=True))
        return replace(self._estimate, theta=theta, further={**self._estimate.further, **fitted})


@dataclass(frozen=True)
class FittedPlant:
    """The best estimate of one device's plant, with its uncertainty and what it gets wrong."""

    estimate: PlantEstimate
    resampled: ResampledRuns
    vector: EstimateVector
    covariance: Floats
    misfit: float
    """The typical error of its steps, as a share of their height."""
    randomness: Mapping[str, float]
    """The plant's constants for what no step repeats, such as noise."""
    errors: Sequence[tuple[ResampledStep, Floats]]

    def drawn(self, rng: np.random.Generator) -> Plant:
        """Any plant that the steps leave possible."""
        drawn = rng.multivariate_normal(self.vector.of(self.estimate), self.covariance)
        return self.vector.estimate(drawn).plant(self.resampled.period, **self.randomness)


class ClosedLoopFitter:
    """Fits a plant to steps in closed loop, which makes it best where the controller acts."""

    def __init__(
        self, rig: Rig, spec: ModelSpec, resampled: ResampledRuns, tick: Callable[[], None]
    ):
        self._rig, self._spec, self._resampled, self._tick = rig, spec, resampled, tick
        self._hold = rig.tables.experiment.hold
        self._records = resampled.records()
        efforts = np.concatenate([record.effort for record in self._records])
        self._usual_effort = float(np.median(efforts))
        seen, limits = (efforts.min(), efforts.max()), resampled.effort_range
        self._limits = dict(zip((LOWEST, HIGHEST), limits, strict=True))
        self._open_limits = [
            name
            for name, extreme, limit in zip(self._limits, seen, limits, strict=True)
            if spec.effort_range is None and extreme != limit
        ]
        self._scored = [step for run in resampled.runs for step in run if _is_scored(step)]

    def best(self, former: PlantEstimate | None, is_thorough: bool) -> FittedPlant:
        """Goes on from `former`, if it can. Raises `ValueError` if the steps show too little."""
        if not self._scored:
            raise ValueError("no whole step was played from rest")
        if former and not is_thorough:
            return self._refined(former, 1)
        families = self._spec.families
        estimates = (former if former and former.family is f else self._first(f) for f in families)
        models = [self._refined(estimate, REFINING_ROUNDS) for estimate in estimates]
        return min(models, key=lambda m: m.misfit * (1 + COMPLEXITY_PENALTY) ** len(m.covariance))

    def _first(self, family: Family) -> PlantEstimate:
        self._tick()
        longest = max(self._records, key=lambda record: len(record.effort))
        latest = [(longest.effort[-FIRST_SAMPLES:], longest.response[-FIRST_SAMPLES:])]
        period, scale = self._resampled.period, self._resampled.effort_range
        if family.name != "valve":
            return PlantEstimate(
                family, fit(family, latest, period, scale).theta, scale, self._limits
            )
        # The linear families have a dead time and an offset of their own.
        found = fit(OffsetValve(), latest, period, scale)
        further = {**self._limits, "dead_time": 0.0, "sensor_lag": 0.0, "offset": found.level}
        return PlantEstimate(family, found.theta[:-1], scale, further)

    def _vector(self, estimate: PlantEstimate) -> EstimateVector:
        span, period = estimate.scale[1] - estimate.scale[0], self._resampled.period
        places = {name: self._places(name) for name in self._open_limits}
        ranges = {name: (span, min(own), max(own)) for name, own in places.items()}
        if "offset" in estimate.further:
            lag = LAG_UNIT * period, 0.0, LONGEST_LAG * period
            offset = 0.1 * max(map(_height, self._scored)), -np.inf, np.inf
            ranges |= {"dead_time": lag, "sensor_lag": lag, "offset": offset}
        return EstimateVector(estimate, ranges)

    def _places(self, limit: str) -> Floats:
        return self._usual_effort + LIMIT_SHARES * (self._limits[limit] - self._usual_effort)

    def _with_limits(self, estimate: PlantEstimate) -> PlantEstimate:
        """A limit that the effort does not reach has no slope to follow, so places are tried."""
        known = {k: limit for k, limit in self._limits.items() if k not in self._open_limits}
        estimate = replace(estimate, further={**estimate.further, **known})
        for name in self._open_limits:
            places = [*self._places(name).tolist(), estimate.further[name]]
            tried = [
                replace(estimate, further={**estimate.further, name: place}) for place in places
            ]
            costs = np.array([np.sum(self._errors(one) ** 2) for one in tried])
            # The farthest place stands unless the steps clearly speak against it.
            costs[1:] *= 1 + COMPLEXITY_PENALTY
            estimate = tried[costs.argmin()]
        return estimate

    def _refined(self, estimate: PlantEstimate, rounds: int) -> FittedPlant:
        vector = self._vector(estimate := self._with_limits(estimate))

        def errors(values: Floats) -> Floats:
            return self._errors(vector.estimate(values))

        values = levenberg_marquardt(errors, vector.of(estimate), vector, rounds)
        estimate, left = vector.estimate(values), errors(values)
        slopes = jacobian_of(errors, values, vector, left)
        # The errors are the model's own and far from white, so a whole step counts as one sample.
        information = slopes.T @ slopes * len(self._scored) / (left @ left + 1e-12)
        covariance = np.linalg.inv(information + np.eye(len(values)) / LARGEST_DEVIATION**2)
        randomness = {"noise": sensor_noise(self._records)}
        if "friction" in (names := estimate.family.names):
            randomness["friction_spread"] = self._spread(slopes[:, names.index("friction")], left)
        missed = list(zip(self._scored, self._missed(estimate), strict=True))
        misfit = _misfit(missed, randomness["noise"])
        covariance = (covariance + covariance.T) / 2
        return FittedPlant(
            estimate, self._resampled, vector, covariance, misfit, randomness, missed
        )

    def _spread(self, slope: Floats, left: Floats) -> float:
        """By how much one entry of theta would have to vary to suit each step by itself."""
        slope, left = (values.reshape(len(self._scored), -1) for values in (slope, left))
        weights = (slope * slope).sum(axis=1) + 1e-12
        shifts = np.abs((slope * left).sum(axis=1)) / weights
        telling = shifts[weights >= np.median(weights)]
        return min(float(np.sqrt(np.mean(telling**2))), MOST_FRICTION_SPREAD)

    def _errors(self, estimate: PlantEstimate) -> Floats:
        """The residuals of the fit, in allowed overshoots.

        Large ones count for less, as no model follows a limit cycle.
        """
        self._tick()
        allowed = self._rig.quality.overshoot.at
        pairs = zip(self._scored, self._missed(estimate), strict=True)
        scaled = np.concatenate([missed / allowed(_height(step)) for step, missed in pairs])
        return np.asarray(scaled / (1 + scaled * scaled) ** 0.25)

    def _missed(self, estimate: PlantEstimate) -> list[Floats]:
        simulation = Simulation(estimate.plant(self._resampled.period), self._spec.law)
        holds = VALVE_SETTLING_HOLDS if estimate.family.name == "valve" else SETTLING_HOLDS
        return [one for run in self._resampled.runs for one in self._replay(simulation, run, holds)]

    def _replay(
        self, simulation: Simulation, run: Sequence[ResampledStep], settling_holds: int
    ) -> list[Floats]:
        simulation.rest()
        simulation.set_parameters(run[0].parameters)
        for _ in range(settling_holds):
            simulation.step(run[0].target, self._hold)
        missed = []
        for step in run:
            simulation.set_parameters(step.parameters)
            played = simulation.step(step.target, self._hold)
            if _is_scored(step):
                far = RUN_AWAY * _height(step)
                error = far if played.tripped else played.response - step.response
                missed.append(np.clip(np.broadcast_to(error, step.response.shape), -far, far))
        return missed


def _misfit(errors: Sequence[tuple[ResampledStep, Floats]], noise: float) -> float:
    shares = [
        np.sqrt(max(np.mean(error**2) - noise**2, 0.0)) / _height(step) for step, error in errors
    ]
    return float(np.median(shares))


def _is_scored(step: ResampledStep) -> bool:
    return step.position is not None and step.before not in (None, step.target)


def _height(step: ResampledStep) -> float:
    return abs(step.target - (step.before or 0.0))
