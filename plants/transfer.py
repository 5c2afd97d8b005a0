"""Transfer functions of sampled plants and of controller laws."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from plants.base import Law, Plant
from plants.compiled import Floats
from plants.linear import LinearPlant
from plants.valve import Valve

Complexes = NDArray[np.complex128]

_PROBE = 1e-4
UNLIMITED = (-1e30, 1e30)


@dataclass(frozen=True)
class LinearModel:
    """numerator(s)/denominator(s), driven by an effort that is held for one `period`.

    `delay` is all the time from a reading until the effort for it begins to act.
    """

    numerator: tuple[float, ...]
    denominator: tuple[float, ...]
    delay: float
    period: float

    @classmethod
    def of(cls, plant: Plant) -> Self:
        """The linear part of a plant, with the sample that the effort waits in a `Simulation`."""
        if not isinstance(plant, LinearPlant | Valve):
            raise ValueError(f"the linear part of a {type(plant).__name__} is unknown")
        top, bottom = (tuple(np.trim_zeros(p, "f").tolist()) for p in plant.polynomials())
        return cls(top, bottom, plant.dead_time + plant.sample_period, plant.sample_period)

    @cached_property
    def poles(self) -> Complexes:
        return np.roots(self.denominator).astype(np.complex128)

    def scaled(self, factor: float) -> Self:
        return replace(self, numerator=tuple(factor * value for value in self.numerator))

    def response(self, s: Complexes) -> Complexes:
        """The exact response of the sampled plant at z = exp(s·period)."""
        poles, z = self.poles * self.period, np.exp(s * self.period)
        transition, states = sampled_chain(poles), [np.ones_like(z)]
        for row in transition[1:]:
            drive = sum(entry * state for entry, state in zip(row, states, strict=False))
            states.append(drive / (z - row[len(states)]))
        # What passes straight through is read at the next sample.
        states[0] = 1 / z
        powers = self.period ** np.arange(len(self.denominator))[-len(self.numerator) :]
        weights = chain_weights(poles, np.array(self.numerator) * powers / self.denominator[0])
        whole, part = divmod(self.delay / self.period, 1)
        late = np.exp(-s * whole * self.period) * (1 - part + part / z)
        return np.asarray(weights @ np.array(states) * late)


@dataclass(frozen=True)
class UncertainModel:
    """A model, and what else its data allow.

    Each of the `deviations` lies `DEVIATION` standard errors from `nominal`, along one axis of
    the fit's covariance. `alternatives` are other models that a design must suit as well.
    """

    DEVIATION = 1e-3

    nominal: LinearModel
    deviations: Sequence[LinearModel] = ()
    alternatives: Sequence[LinearModel] = ()

    def relative_errors(self, s: Complexes) -> Complexes:
        """One row for each axis: the standard error of the response, over the response."""
        nominal = self.nominal.response(s)
        rows = [model.response(s) / nominal - 1 for model in self.deviations]
        return np.array(rows, dtype=np.complex128).reshape(-1, len(s)) / self.DEVIATION


def sampled_chain(poles: Complexes) -> Complexes:
    """The transition matrix of a held input x₀ and the lags xᵢ = xᵢ₋₁/(s - poleᵢ), for one sample.

    It is triangular, so each lag can be worked out by itself, also where poles coincide.
    """
    from scipy.linalg import expm  # every command loads this module, and few need scipy

    rates = np.diag(np.append(0.0, poles)) + np.eye(len(poles) + 1, k=-1)
    return np.asarray(expm(rates), dtype=np.complex128)


def chain_weights(poles: Complexes, numerator: Sequence[float] | Floats) -> Complexes:
    """The weights of x₀ ... xₙ in numerator(s)·xₙ, by repeated synthetic division."""
    weights = [0j] * (len(poles) + 1 - len(numerator)) + [complex(value) for value in numerator]
    for done, pole in enumerate(poles[::-1].tolist()):
        for index in range(1, len(weights) - done):
            weights[index] += pole * weights[index - 1]
    return np.array(weights)


@dataclass(frozen=True)
class LinearLaw:
    """effort = (feedforward·set point - feedback·reading)/denominator, in powers of z - 1."""

    feedback: Sequence[float]
    feedforward: Sequence[float]
    denominator: Sequence[float]


def polynomial(coefficients: Sequence[float], at: Any) -> Any:
    """As `np.polyval`, which takes several times as long."""
    if len(coefficients) == 1:
        return coefficients[0] + 0 * at
    value = coefficients[0] * at + coefficients[1]
    for coefficient in coefficients[2:]:
        value = value * at + coefficient
    return value


class Lineariser:
    """Finds the transfer function of any law by probing it around a working point.

    There the reading is at the set point `level`, and the law gives `effort`. Errors of about
    `size` are usual. With `further_input`, that one of the law's takes the set point's place.
    """

    def __init__(
        self,
        law: type[Law],
        period: float,
        level: float = 0,
        effort: float = 0,
        size: float = 1,
        further_input: int | None = None,
    ):
        self._further_input = further_input
        self._law = law(period, UNLIMITED)
        self._level, self._effort, self._size = level, effort, size

    def __call__(self, parameters: Mapping[str, float], probe: float = _PROBE) -> LinearLaw:
        law = self._law
        constants = law.constants({**law.defaults, **parameters})
        state = self.rest_state(constants) if law.has_own_limits else law.rest_state(self._level)
        return _transfer_function(*self._slopes(constants, state, probe * self._size))

    def rest_state(self, constants: Floats) -> Floats:
        """The law's state at the working point: its integral, if it has one, holds the effort."""
        state = self._law.rest_state(self._level)
        if (place := self._law.integral_place) is not None:
            state[place] += self._effort - self._respond(constants, state, 0.0, 0.0)[-1]
            return state
        # Where the law is at a limit of its own, the slopes on one side are zero.
        for side in (1, -1):
            a, _, c, _ = self._slopes(constants, state, side * _PROBE * self._size)
            if (integrals := c * (np.abs(np.diag(a) - 1) < 1e-6)).any():
                break
        for _ in range(2 * integrals.any()):
            short = self._effort - self._respond(constants, state, 0.0, 0.0)[-1]
            state = state + short * integrals / (integrals @ integrals)
        return state

    def is_linear(self, parameters: Mapping[str, float]) -> bool:
        """Whether errors of either sign, and small and larger ones, meet the same gains."""
        at = 1j * np.geomspace(1e-3, 1.0, 4)
        laws = [self(parameters, probe) for probe in (_PROBE, 0.03, -0.03)]
        first, *others = (polynomial(c.feedback, at) / polynomial(c.denominator, at) for c in laws)
        return bool(np.allclose(others, first, rtol=0.02, atol=0))

    def _respond(self, constants: Floats, state: Floats, setpoint: float, reading: float) -> Floats:
        """The state one sample on, followed by the effort."""
        after, level = np.empty(len(state) + 1), self._level
        after[:-1] = state
        if self._further_input is not None:
            after[self._further_input], setpoint = setpoint, 0.0
        after[-1] = self._law.respond(constants, after[:-1], level + setpoint, level + reading)
        return after

    def _slopes(
        self, constants: Floats, state: Floats, step: float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D. The inputs are set point and reading; states out of their reach are 0."""
        count, base = len(state), self._respond(constants, state, 0.0, 0.0)
        slopes = np.zeros((count + 1, count + 2))
        slopes[:, count] = self._respond(constants, state, step, 0.0) - base
        slopes[:, count + 1] = self._respond(constants, state, 0.0, step) - base
        reached: set[int] = set()
        while new := set(slopes[:count].nonzero()[0].tolist()) - reached:
            for index in new:
                moved = state.copy()
                moved[index] += step
                slopes[:, index] = self._respond(constants, moved, 0.0, 0.0) - base
            reached |= new
        slopes /= step
        return slopes[:-1, :-2], slopes[:-1, -2:], slopes[-1, :-2], slopes[-1, -2:]


def _transfer_function(a: Floats, b: Floats, c: Floats, d: Floats) -> LinearLaw:
    """By the recursion of Faddeev and LeVerrier, on the states that the effort depends on."""
    seen = c != 0
    for _ in range(len(c)):
        if (seen == (seen := seen | a[seen].any(axis=0))).all():
            break
    identity = np.eye(int(seen.sum()))
    a, b, c = a[seen][:, seen] - identity, b[seen], c[seen]
    a[np.abs(a) < 1e-7] = 0.0  # rounding must not move an integrator's pole
    denominator, numerators, adjugate = [1.0], [d], identity
    for order in range(1, len(a) + 1):
        product = a @ adjugate
        denominator.append(-float(product.trace()) / order)
        numerators.append(c @ adjugate @ b + denominator[-1] * d)
        adjugate = product + denominator[-1] * identity
    if math.isclose(1 + denominator[-1], 1, rel_tol=1e-12):
        denominator[-1] = 0.0
    feedforward, against = np.array(numerators).T
    return LinearLaw((-against).tolist(), feedforward.tolist(), denominator)
