"""Fits a transfer function of one given structure.

The error is that of the output, as in `solving`. But the numerator, the starting state and the
size of a load enter the output linearly, so they are solved for directly (variable projection),
and only the poles and the dead time are searched. Time is counted in samples throughout.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from plants.actuator import Actuator, Nonlinearity
from plants.compiled import Floats
from plants.fitting.least_squares import covariance, jacobian_of, levenberg_marquardt
from plants.fitting.record import Record
from plants.transfer import LinearModel, UncertainModel, chain_weights, sampled_chain

_FASTEST, _FASTEST_GROWTH = 3.0, 0.3
# A mode that grows by more than exp(this) within a record is followed backwards in time.
_GROWTH = 7.0
# Errors below this share of the response's range are as good as none.
NEGLIGIBLE = 3e-4
# A jump is a change by this share of the effort's range, after this many samples without one.
_JUMP, _CALM = 0.08, 10
# A mode whose zeros nearly cancel it can mimic any small ripple, and yet would rule a design.
# So it has to divide the misfit by this.
_PRICE_OF_A_MODE = 1.15


@dataclass(frozen=True)
class Structure:
    """The order of a transfer function, and what is fitted beside it."""

    poles: int = 1
    zeros: int = 0
    start: Literal["rest", "unknown effort", "motion"] = "rest"
    """What went before the first record: rest under its first effort, under another, or none."""
    curve: Literal["effort", "response"] | None = None
    """The signal with which the gain changes, exponentially."""
    load: bool = False
    """Whether a load set in at some time."""
    jumps: int = 0
    """So many jumps of the effort came at unknown times between two samples."""
    actuator: Nonlinearity | None = None

    @property
    def is_bare(self) -> bool:
        """Whether it is a transfer function from rest, and nothing else."""
        return self == Structure(self.poles, self.zeros, jumps=self.jumps)

    @property
    def size(self) -> int:
        """The number of unknowns. A load counts for more, as it can be put wherever it helps."""
        start = {"rest": 0, "unknown effort": 1, "motion": 1 + self.poles}[self.start]
        nonlinear = 2 * bool(self.curve) + 3 * bool(self.actuator)
        load = (5 + self.zeros) * self.load
        return self.poles + self.zeros + start + nonlinear + load + self.jumps


@dataclass(frozen=True)
class Shape:
    """The unknowns that enter nonlinearly. `load_at` counts samples through all records."""

    poles: tuple[complex, ...]
    delay: float
    curvature: float = 0.0
    """The logarithm of the gain's growth across the range of the signal."""
    load_at: float = 0.0
    width: float = 0.05
    """From the actuator's low bound to its high one, as a share of the effort's range."""
    above: float = 0.5
    """The share of that width which lies above zero, or above where the actuator rests."""

    @classmethod
    def of(cls, model: LinearModel, period: float) -> Shape:
        return cls(tuple((model.poles * period).tolist()), model.delay / period)


def positions_of(actuator: Actuator, efforts: Floats, period: float) -> Floats:
    """Where the efforts take an actuator, from rest under the first."""
    from plants import kernel  # only here, as it loads numba

    positions = np.empty(len(efforts))
    kernel.run_actuator()(actuator.bounds(period), np.array(efforts, dtype=np.float64), positions)
    return positions


class RecordSet:
    """The records of a fit, with any further inputs."""

    def __init__(self, records: Sequence[Record], others: Sequence[Sequence[Floats]]):
        self.records, self.others = records, others
        efforts, responses = (np.concatenate(values) for values in zip(*records, strict=True))
        self.seen = np.isfinite(responses)
        self.count, self.response = len(responses), responses[self.seen]
        self.ranges = {
            "effort": (float(efforts.min()), float(efforts.max())),
            "response": (float(np.nanmin(responses)), float(np.nanmax(responses))),
        }
        if any(low == high for low, high in self.ranges.values()):
            raise ValueError("a fit needs an effort and a response that both change")
        self.size = self.ranges["response"][1] - self.ranges["response"][0]
        self.slow = 0.5 / self.count
        # Most of a Jacobian's columns leave the actuator as it is.
        self._positions: Callable[[int, Actuator], Floats] = lru_cache(2 * len(records))(
            lambda index, actuator: positions_of(actuator, records[index].effort, 1.0)
        )

    @cached_property
    def jumps(self) -> list[Floats]:
        """For each record, the samples at which the effort jumps out of a calm stretch."""
        found = []
        for record in self.records:
            changes = np.abs(np.diff(record.effort, prepend=record.effort[0]))
            large = np.flatnonzero(changes > _JUMP * np.ptp(self.ranges["effort"]))
            found.append(large[np.diff(large, prepend=-_CALM) >= _CALM].astype(np.float64))
        return found

    def place(self, signal: str, values: Floats | float) -> Floats:
        """From -0.5 at the lowest that the signal was to 0.5 at the highest."""
        low, high = self.ranges[signal]
        return np.asarray((values - low) / (high - low) - 0.5)

    def actuator(self, kind: Nonlinearity, shape: Shape) -> Actuator:
        """A dead zone lies around an effort of zero, or around the first if zero never came."""
        low, high = self.ranges["effort"]
        is_offset = kind == "dead_zone" and not low <= 0 <= high
        origin, width = float(self.records[0].effort[0]) * is_offset, shape.width * (high - low)
        return Actuator(kind, origin - (1 - shape.above) * width, origin + shape.above * width)

    def driving(self, index: int, structure: Structure, shape: Shape) -> Floats:
        """The effort of one record, as the linear model gets it."""
        effort = self.records[index].effort
        if structure.actuator:
            return self._positions(index, self.actuator(structure.actuator, shape))
        if structure.curve == "effort":
            return self.straightened("effort", effort, shape.curvature)
        return effort

    def straightened(self, signal: str, values: Floats, curvature: float) -> Floats:
        """The signal as a linear plant would have it. Its slope is 1 in the middle of the range."""
        low, high = self.ranges[signal]
        rate = (curvature if signal == "effort" else -curvature) or 1e-9
        bent = np.expm1(rate * self.place(signal, values)) / rate
        return np.asarray((low + high) / 2 + (high - low) * bent)


class Problem:
    """Least squares for one structure. The denominator is a product of quadratics and one lag."""

    linear = True

    def __init__(self, data: RecordSet, structure: Structure, shape: Shape):
        self.data, self.structure = data, structure
        factors = _factors(shape.poles)
        self._degrees = [len(factor) for factor in factors]
        powers = np.concatenate([np.arange(1, degree + 1) for degree in self._degrees])
        self._units = data.slow**powers
        highest = np.where(np.repeat(self._degrees, self._degrees) == 2, 2, 1) * _FASTEST**powers
        # Only the slowest factor may be unstable.
        is_first = np.arange(len(powers)) < self._degrees[0]
        lowest = np.where(is_first, -(_FASTEST_GROWTH**powers), 0.0)
        longest = max(len(record.effort) for record in data.records)
        # A row is one unknown: its start, and its two bounds.
        rows = [
            *np.arcsinh(np.array([np.concatenate(factors), lowest, highest]) / self._units).T,
            np.log1p([shape.delay, 0.0, 0.8 * longest]),
        ]
        if structure.curve:
            rows.append([shape.curvature, -4.0, 4.0])
        if structure.actuator:
            rows += [np.log([shape.width, 1e-4, 1.0]), [shape.above, 0.02, 0.98]]
        if structure.load:
            rows.append([10 * shape.load_at / data.count, 0.0, 10.0])
        theta, *bounds = np.array(rows).T
        self.bounds = bounds[0], bounds[1]
        self.start = self.clipped(theta)
        self._latest: tuple[bytes, tuple[Floats, Floats]] | None = None

    def clipped(self, theta: Floats) -> Floats:
        return np.asarray(np.clip(theta, *self.bounds))

    def shape(self, theta: Floats) -> Shape:
        count, poles = len(self._units), []
        coefficients = iter((np.sinh(theta[:count]) * self._units).tolist())
        for degree in self._degrees:
            if degree == 1:
                poles.append(complex(-next(coefficients)))
            else:
                half, square = -next(coefficients) / 2, next(coefficients)
                root = complex(half * half - square) ** 0.5
                poles += [half + root, half - root]
        curvature = float(theta[count + 1]) if self.structure.curve else 0.0
        load_at = float(theta[-1]) * self.data.count / 10 if self.structure.load else 0.0
        shape = Shape(tuple(poles), math.expm1(theta[count]), curvature, load_at)
        if self.structure.actuator:  # it never comes with a curve
            return replace(shape, width=math.exp(theta[count + 1]), above=float(theta[count + 2]))
        return shape

    def regression(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The rows that the response is a sum of, that response, and the weight of each sample.

        The rows of the numerator come first, then those of other inputs.
        """
        data, structure, shape = self.data, self.structure, self.shape(theta)
        chain, first, shared = _chain_of(shape.poles), 0, []
        own: list[tuple[int, Floats]] = []
        for index, (_, response) in enumerate(data.records):
            effort = data.driving(index, structure, shape)
            time = np.arange(len(effort), dtype=np.float64)
            start = "motion" if index else structure.start
            inputs = [
                effort - effort[0],
                *(other[index] - other[index][0] for other in data.others),
            ]
            if start != "rest":
                inputs.append(1.0 * (time >= np.argmax(np.isfinite(response))))
            inputs = [np.interp(time - shape.delay, time, row, left=0.0) for row in inputs]
            if structure.load:
                inputs.append(np.clip(time + first - shape.load_at, 0.0, 1.0))
            if start == "motion":
                inputs.append(np.ones(len(time)))
            outputs = chain.outputs(np.array(inputs))
            of_others = outputs[1 : 1 + len(data.others), :2].reshape(-1, len(time))
            load = outputs[-1 - (start == "motion"), : structure.load * (structure.zeros + 1)]
            shared.append(np.vstack([outputs[0, : structure.zeros + 1], of_others, load]))
            earlier = outputs[1 + len(data.others), :1] if start != "rest" else outputs[0, :0]
            free = outputs[-1] if start == "motion" else outputs[0, :0]
            if structure.jumps and len(places := data.jumps[index]):
                # A jump that comes earlier or later adds a pulse. The last rows keep their places.
                pulses = np.maximum(1 - np.abs(time - shape.delay - places[:, None]), 0.0)
                own.insert(0, (first, chain.outputs(pulses)[:, 0]))
            own.append((first, np.vstack([time * 0 + 1, earlier, free, *chain.growing(time)])))
            first += len(time)
        rows = np.zeros((len(shared[0]) + sum(len(block) for _, block in own), data.count))
        rows[: (row := len(shared[0]))] = np.hstack(shared)
        for first, block in own:
            rows[row : (row := row + len(block)), first : first + block.shape[1]] = block
        response, weights = data.response, np.full(len(data.response), 1 / data.size)
        if structure.curve == "response":
            weights *= np.exp(shape.curvature * data.place("response", response))
            response = data.straightened("response", response, shape.curvature)
        return rows[:, data.seen], response, weights

    def solve(self, theta: Floats) -> tuple[Floats, Floats]:
        """The coefficient of each row, and the errors as shares of the response's range."""
        # A descent begins and ends at a theta that has just been tried.
        if self._latest is None or self._latest[0] != theta.tobytes():
            self._latest = theta.tobytes(), self._solved(theta)
        return self._latest[1]

    def _solved(self, theta: Floats) -> tuple[Floats, Floats]:
        rows, response, weights = self.regression(theta)
        rows, wanted = rows * weights, response * weights
        sizes = np.sqrt(np.einsum("ij,ij->i", rows, rows)) + 1e-300
        found = np.linalg.lstsq((rows / sizes[:, None]).T, wanted, rcond=1e-9)[0] / sizes
        return found, found @ rows - wanted

    def errors(self, theta: Floats) -> Floats:
        return self.solve(theta)[1]


class _Chain:
    """Drives 1/denominator, as a chain of lags."""

    def __init__(self, poles: tuple[complex, ...]):
        self._poles, array = poles, np.array(poles)
        self._transition = sampled_chain(array)
        powers = [[1.0, *[0.0] * power] for power in range(len(poles))]
        self._weights = np.array([chain_weights(array, power) for power in powers])

    def outputs(self, inputs: Floats) -> Floats:
        """For each input, the output and its derivatives."""
        count = inputs.shape[1]
        states = np.empty((len(self._transition), *inputs.shape), dtype=np.complex128)
        states[0] = inputs
        for index, row in enumerate(self._transition[1:], 1):
            drive = (row[:index] @ states[:index].reshape(index, -1)).reshape(inputs.shape)
            if self._poles[index - 1].real * count > _GROWTH:
                states[index] = lfilter([-1.0], [row[index], -1.0], drive[:, ::-1])[:, ::-1]
            else:
                states[index] = lfilter([0.0, 1.0], [1.0, -row[index]], drive)
        outputs = (self._weights @ states.reshape(len(states), -1)).real
        return np.asarray(outputs.reshape(-1, *inputs.shape).swapaxes(0, 1))

    def growing(self, time: Floats) -> Iterator[Floats]:
        """The modes that are followed backwards, whose size at the end is unknown."""
        for pole in self._poles:
            if pole.real * len(time) > _GROWTH:
                mode = np.exp(pole * (time - time[-1]))
                yield mode.imag if pole.imag < 0 else mode.real


# A fit asks for the same poles again whenever it varies only the other unknowns.
_chain_of = lru_cache(maxsize=16)(_Chain)


def _factors(poles: Sequence[complex]) -> list[list[float]]:
    """The coefficients of monic factors, the one with the rightmost pole first."""
    groups = [[pole, pole.conjugate()] for pole in poles if pole.imag > 0]
    real = sorted((pole for pole in poles if not pole.imag), key=lambda pole: -pole.real)
    # Neighbours share a factor, so that they can become a complex pair. The slowest stays alone.
    groups += [real[:1]] * (len(real) % 2)
    groups += [real[first : first + 2] for first in range(len(real) % 2, len(real), 2)]
    groups.sort(key=lambda group: (group[0].real <= 0, abs(group[0])))
    return [np.poly(group).real[1:].tolist() for group in groups]


class StructureFit:
    """The best fit of one structure near a starting shape."""

    def __init__(self, problem: Problem, rounds: int, period: float):
        self._problem, self._data, self._period = problem, problem.data, period
        self._theta = levenberg_marquardt(problem.errors, problem.start, problem, rounds)
        self.structure, self.shape = problem.structure, problem.shape(self._theta)
        self._coefficients, self.errors = problem.solve(self._theta)
        self.misfit = float(np.sqrt(np.mean(self.errors**2)))
        """The root mean square error, as a share of the response's range."""
        self.model = self._model(self._theta, self._coefficients)

    def score(self, samples: float) -> float:
        """The Bayesian information criterion, for so many independent samples."""
        misfit = math.log(self.misfit**2 + NEGLIGIBLE**2)
        misfit += 2 * math.log(_PRICE_OF_A_MODE) * (self.structure.zeros > 1)
        return samples * misfit + self.structure.size * math.log(len(self.errors))

    def refitted(self, records: Sequence[Record], rounds: int = 4) -> StructureFit:
        """The same structure, a little way further, on other records."""
        problem = Problem(RecordSet(records, self._data.others), self.structure, self.shape)
        return StructureFit(problem, rounds, self._period)

    def like(self, model: LinearModel) -> StructureFit:
        """With the order, the poles and the dead time of that model, on the same records."""
        structure = Structure(len(model.poles), len(model.numerator) - 1, self.structure.start)
        shape = Shape.of(model, self._period)
        return StructureFit(Problem(self._data, structure, shape), 0, self._period)

    def gain_at(self, effort: float, response: float) -> float:
        """The factor on the model's gain at a working point."""
        if (signal := self.structure.curve) is None:
            return 1.0
        place = self._data.place(signal, effort if signal == "effort" else response)
        return math.exp(self.shape.curvature * float(np.clip(place, -0.5, 0.5)))

    @property
    def actuator(self) -> Actuator | None:
        if (kind := self.structure.actuator) is None:
            return None
        found = self._data.actuator(kind, self.shape)
        unit = self._period if kind == "rate_limit" else 1.0
        return Actuator(kind, found.low / unit, found.high / unit)

    @cached_property
    def equilibrium(self) -> tuple[float, float]:
        """An effort, and the response that it would hold still at the end of the last record."""
        structure, data, found = self.structure, self._data, self._coefficients
        start = "motion" if len(data.records) > 1 else structure.start
        effort = data.driving(len(data.records) - 1, structure, self.shape)
        steps = {"rest": 0, "unknown effort": 1, "motion": 2}[start]
        growing = sum(pole.real * len(effort) > _GROWTH for pole in self.shape.poles)
        # The last record's own rows: a constant, the steps of the input, free and growing modes.
        first = len(found) - growing - (structure.poles - 1) * (start == "motion") - steps - 1
        added = found[first + 1 : first + 1 + steps].sum()
        added += structure.load * found[self._rows_of_others.stop]
        return float(effort[0] - added / found[0]), float(found[first])

    @property
    def shares_of_others(self) -> list[float]:
        """For each other input, its lasting effect as a multiple of the effort's."""
        lasting = self._coefficients[self._rows_of_others][:: min(self.structure.poles, 2)]
        return list(map(float, lasting / self._coefficients[0]))

    def effect_of_others(self) -> Floats:
        """What the other inputs add to the response, at each sample that has one."""
        rows = self._rows_of_others
        return np.asarray(self._coefficients[rows] @ self._problem.regression(self._theta)[0][rows])

    @property
    def _rows_of_others(self) -> slice:
        """They follow those of the numerator, and the load's follow them."""
        first = self.structure.zeros + 1
        return slice(first, first + len(self._data.others) * min(self.structure.poles, 2))

    @cached_property
    def deviations(self) -> list[LinearModel]:
        """The models along each axis of the covariance, as `UncertainModel` takes them."""
        problem, theta, found = self._problem, self._theta, self._coefficients
        rows, _, weights = problem.regression(theta)
        rows, own = rows * weights, self.structure.zeros + 1

        def errors(near: Floats) -> Floats:
            moved, response, weights = problem.regression(near)
            if len(moved) != len(found):  # a mode is just at the edge of being followed backwards
                return problem.errors(near)
            return np.asarray((found @ moved - response) * weights)

        # A unit of each coefficient of the numerator is as large as the whole response.
        units = np.linalg.norm(found[:own] @ rows[:own]) / np.linalg.norm(rows[:own], axis=1)
        slopes = np.hstack([jacobian_of(errors, theta, problem), rows[:own].T * units])
        nuisance = (rows[own:] / (np.linalg.norm(rows[own:], axis=1)[:, None] + 1e-300)).T
        slopes -= nuisance @ np.linalg.lstsq(nuisance, slopes, rcond=1e-9)[0]
        # Fitting takes the slow part out of the errors, so the sandwich alone is too confident.
        variance = self.misfit**2 + 1e-14
        white = variance * np.linalg.inv(slopes.T @ slopes + variance * np.eye(slopes.shape[1]))
        variances, axes = np.linalg.eigh((white + covariance(slopes, self.errors)) / 2)
        steps = (axes * np.sqrt(np.abs(variances))).T * UncertainModel.DEVIATION
        count = len(theta)
        return [self._model(theta + s[:count], found[:own] + s[count:] * units) for s in steps]

    def _model(self, theta: Floats, coefficients: Floats) -> LinearModel:
        shape, period = self._problem.shape(theta), self._period
        rising = coefficients[: self.structure.zeros + 1]
        numerator = rising * period ** (np.arange(len(rising)) - len(shape.poles) * 1.0)
        denominator = np.poly(np.array(shape.poles) / period).real
        top, bottom = tuple(numerator[::-1].tolist()), tuple(denominator.tolist())
        return LinearModel(top, bottom, shape.delay * period, period)
