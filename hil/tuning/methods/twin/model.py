"""A plant that, under the controller's law, plays the rig's steps as the rig did."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fuzzy_quality.trace import Floats
from hil.rig.file import Rig
from hil.tuning.methods.twin.evidence import Evidence, ResampledStep
from hil.tuning.methods.twin.model_spec import ModelSpec
from plants import Plant, Simulation
from plants.fitting import Family, fit
from plants.fitting.least_squares import jacobian_of, levenberg_marquardt
from plants.fitting.record import sensor_noise

REFINING_ROUNDS = 8
# The fit from efforts only has to come near, for which these many samples are plenty.
FIRST_SAMPLES = 12_000
SETTLING_HOLDS = 2
# A further constant must take this share off the misfit.
PRICE_OF_A_CONSTANT = 0.05
# No entry of theta is drawn with a larger standard deviation.
MOST_DOUBT = 0.15
MOST_FRICTION_SPREAD = 0.25
RUN_AWAY = 1e3

Range = tuple[float, float]


@dataclass(frozen=True)
class Guess:
    """Theta counts effort in shares of `scale`, which stays as more of the actuator is seen."""

    family: Family
    theta: Floats
    scale: Range

    def plant(self, evidence: Evidence, theta: Floats, **changes: float) -> Plant:
        plant = self.family.plant(theta, evidence.period, self.scale)
        return plant.model_copy(update={"effort_range": evidence.effort_range, **changes})


@dataclass(frozen=True)
class Model:
    guess: Guess
    evidence: Evidence
    covariance: Floats
    misfit: float
    """The typical error of its steps, as a share of their height."""
    randomness: Mapping[str, float]
    """The plant's constants for what no step repeats, such as noise."""
    errors: Sequence[tuple[ResampledStep, Floats]]

    def drawn(self, rng: np.random.Generator) -> Plant:
        """Any plant that the steps leave possible."""
        theta = rng.multivariate_normal(self.guess.theta, self.covariance)
        return self.guess.plant(self.evidence, theta, **self.randomness)


class Fitter:
    """It fits in closed loop, so that the model is best where the controller feels it."""

    def __init__(self, rig: Rig, spec: ModelSpec, evidence: Evidence, tick: Callable[[], None]):
        self._rig, self._spec, self._evidence, self._tick = rig, spec, evidence, tick
        self._hold = rig.tables.experiment.hold
        self._records = evidence.records()
        self._scored = [step for run in evidence.runs for step in run if _is_scored(step)]

    def best(self, former: Guess | None, is_thorough: bool) -> Model:
        """Goes on from `former`, if it can. Raises `ValueError` if the steps show too little."""
        if not self._scored:
            raise ValueError("no whole step was played from rest")
        if former and not is_thorough:
            return self._refined(former, 1)
        families = self._spec.families
        guesses = (former if former and former.family is f else self._first(f) for f in families)
        models = [self._refined(guess, REFINING_ROUNDS) for guess in guesses]
        return min(models, key=lambda m: m.misfit * (1 + PRICE_OF_A_CONSTANT) ** len(m.covariance))

    def _first(self, family: Family) -> Guess:
        self._tick()
        longest = max(self._records, key=lambda record: len(record.effort))
        latest = [(longest.effort[-FIRST_SAMPLES:], longest.response[-FIRST_SAMPLES:])]
        scale = self._evidence.effort_range
        return Guess(family, fit(family, latest, self._evidence.period, scale).theta, scale)

    def _refined(self, guess: Guess, rounds: int) -> Model:
        errors = partial(self._errors, guess)
        theta = levenberg_marquardt(errors, guess.theta, guess.family, rounds)
        left = errors(theta)
        slopes = jacobian_of(errors, theta, guess.family, left)
        # The errors are the model's own and far from white, so a whole step counts as one sample.
        information = slopes.T @ slopes * len(self._scored) / (left @ left + 1e-12)
        covariance = np.linalg.inv(information + np.eye(len(theta)) / MOST_DOUBT**2)
        randomness = {"noise": sensor_noise(self._records)}
        if "friction" in (names := guess.family.names):
            randomness["friction_spread"] = self._spread(slopes[:, names.index("friction")], left)
        guess = replace(guess, theta=theta)
        missed = list(zip(self._scored, self._missed(guess, theta), strict=True))
        misfit = _misfit(missed, randomness["noise"])
        covariance = (covariance + covariance.T) / 2
        return Model(guess, self._evidence, covariance, misfit, randomness, missed)

    def _spread(self, slope: Floats, left: Floats) -> float:
        """By how much one entry of theta would have to vary to suit each step by itself."""
        slope, left = (values.reshape(len(self._scored), -1) for values in (slope, left))
        weights = (slope * slope).sum(axis=1) + 1e-12
        shifts = np.abs((slope * left).sum(axis=1)) / weights
        telling = shifts[weights >= np.median(weights)]
        return min(float(np.sqrt(np.mean(telling**2))), MOST_FRICTION_SPREAD)

    def _errors(self, guess: Guess, theta: Floats) -> Floats:
        """In allowed overshoots, with the large ones squashed: no model follows a limit cycle."""
        self._tick()
        allowed = self._rig.quality.overshoot.at
        pairs = zip(self._scored, self._missed(guess, theta), strict=True)
        scaled = np.concatenate([missed / allowed(_height(step)) for step, missed in pairs])
        return np.asarray(scaled / (1 + scaled * scaled) ** 0.25)

    def _missed(self, guess: Guess, theta: Floats) -> list[Floats]:
        simulation = Simulation(guess.plant(self._evidence, theta), self._spec.law)
        return [missed for run in self._evidence.runs for missed in self._replay(simulation, run)]

    def _replay(self, simulation: Simulation, run: Sequence[ResampledStep]) -> list[Floats]:
        simulation.rest()
        simulation.set_parameters(run[0].parameters)
        for _ in range(SETTLING_HOLDS):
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
