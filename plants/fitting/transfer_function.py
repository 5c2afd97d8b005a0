"""Fits a transfer function of whatever order the data support, stable or not.

The error is that of the output, as in `solving`. But the numerator, the starting state and the
size of a load enter the output linearly, so they are solved for directly (variable projection),
and only the poles and the dead time are searched. Time is counted in samples throughout.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from plants.compiled import Floats
from plants.fitting.initial_estimates import initial_estimates
from plants.fitting.least_squares import (
    covariance,
    independent_samples,
    jacobian_of,
    levenberg_marquardt,
)
from plants.fitting.record import Record, checked
from plants.transfer import LinearModel, UncertainModel, chain_weights, sampled_chain

# The numbers of poles and zeros that are tried, each after the order that it grows out of.
_ORDERS = {
    (1, 0): None,
    (2, 0): (1, 0),
    (3, 0): (2, 0),
    (2, 1): (2, 0),
    (3, 1): (3, 0),
    (4, 0): (3, 0),
    (4, 2): (2, 0),
}
_FASTEST, _FASTEST_GROWTH = 3.0, 0.3
# A mode that grows by more than exp(this) within a record is followed backwards in time.
_GROWTH = 7.0
# Errors below this share of the response's range are as good as none.
_NEGLIGIBLE = 3e-4
# A model whose score is within this of the best is not ruled out.
_RIVAL = 5.0
_ROUNDS = 14
# A jump is a change by this share of the effort's range, after this many samples without one.
_JUMP, _CALM = 0.08, 10
# A mode whose zeros nearly cancel it can mimic any small ripple, and yet would rule a design.
# So it has to divide the misfit by this.
_PRICE_OF_A_MODE = 1.15


@dataclass(frozen=True)
class Structure:
    """What is fitted beside the transfer function, and its order."""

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

    @property
    def size(self) -> int:
        """The number of unknowns. A load counts for more, as it can be put wherever it helps."""
        start = {"rest": 0, "unknown effort": 1, "motion": 1 + self.poles}[self.start]
        return self.poles + self.zeros + start + 2 * bool(self.curve) + 5 * self.load + self.jumps


@dataclass(frozen=True)
class Shape:
    """What is searched for. `load_at` counts samples through all records."""

    poles: tuple[complex, ...]
    delay: float
    curvature: float = 0.0
    """The logarithm of the gain's growth across the range of the signal."""
    load_at: float = 0.0


class _Data:
    def __init__(self, records: Sequence[Record], others: Sequence[Sequence[Floats]]):
        self.records, self.others = records, others
        efforts, responses = (np.concatenate(values) for values in zip(*records, strict=True))
        self.seen = np.isfinite(responses)
        self.count = len(responses)
        self.ranges = {
            "effort": (float(efforts.min()), float(efforts.max())),
            "response": (float(np.nanmin(responses)), float(np.nanmax(responses))),
        }
        if any(low == high for low, high in self.ranges.values()):
            raise ValueError("a fit needs an effort and a response that both change")
        self.size = self.ranges["response"][1] - self.ranges["response"][0]
        self.slow = 0.5 / self.count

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

    def straightened(self, signal: str, values: Floats, curvature: float) -> Floats:
        """The signal as a linear plant would have it. Its slope is 1 in the middle of the range."""
        low, high = self.ranges[signal]
        rate = (curvature if signal == "effort" else -curvature) or 1e-9
        bent = np.expm1(rate * self.place(signal, values)) / rate
        return np.asarray((low + high) / 2 + (high - low) * bent)


class _Problem:
    """Least squares for one structure. The denominator is a product of quadratics and one lag."""

    linear = True

    def __init__(self, data: _Data, structure: Structure, shape: Shape):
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
        rows = [
            *np.arcsinh(np.array([np.concatenate(factors), lowest, highest]) / self._units).T,
            np.log1p([shape.delay, 0.0, 0.8 * longest]),
            *[[shape.curvature, -4.0, 4.0]] * bool(structure.curve),
            *[[10 * shape.load_at / data.count, 0.0, 10.0]] * structure.load,
        ]
        theta, *bounds = np.array(rows).T
        self.bounds = bounds[0], bounds[1]
        self.start = self.clipped(theta)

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
        return Shape(tuple(poles), math.expm1(theta[count]), curvature, load_at)

    def regression(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The rows that the response is a sum of, that response, and the weight of each sample.

        The rows of the numerator come first, then those of other inputs.
        """
        data, structure, shape = self.data, self.structure, self.shape(theta)
        chain, first, shared = _Chain(shape.poles), 0, []
        own: list[tuple[int, Floats]] = []
        for index, (effort, response) in enumerate(data.records):
            time = np.arange(len(effort), dtype=np.float64)
            if structure.curve == "effort":
                effort = data.straightened("effort", effort, shape.curvature)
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
            load = outputs[-1 - (start == "motion"), : int(structure.load)]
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
        response = np.concatenate([record.response for record in data.records])[data.seen]
        weights = np.full(len(response), 1 / data.size)
        if structure.curve == "response":
            weights *= np.exp(shape.curvature * data.place("response", response))
            response = data.straightened("response", response, shape.curvature)
        return rows[:, data.seen], response, weights

    def solve(self, theta: Floats) -> tuple[Floats, Floats]:
        """The coefficient of each row, and the errors as shares of the response's range."""
        rows, response, weights = self.regression(theta)
        rows, wanted = rows * weights, response * weights
        sizes = np.sqrt(np.einsum("ij,ij->i", rows, rows)) + 1e-300
        found = np.linalg.lstsq((rows / sizes[:, None]).T, wanted, rcond=1e-9)[0] / sizes
        return found, found @ rows - wanted

    def errors(self, theta: Floats) -> Floats:
        return self.solve(theta)[1]


class _Chain:
    """Drives 1/denominator, as a chain of lags."""

    def __init__(self, poles: Sequence[complex]):
        self._poles = np.array(poles)
        self._transition = sampled_chain(self._poles)
        powers = [[1.0, *[0.0] * power] for power in range(len(poles))]
        self._weights = np.array([chain_weights(self._poles, power) for power in powers])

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
        for pole in self._poles[self._poles.real * len(time) > _GROWTH].tolist():
            mode = np.exp(pole * (time - time[-1]))
            yield mode.imag if pole.imag < 0 else mode.real


def _factors(poles: Sequence[complex]) -> list[list[float]]:
    """The coefficients of monic factors, the one with the rightmost pole first."""
    groups = [[pole, pole.conjugate()] for pole in poles if pole.imag > 0]
    real = sorted((pole for pole in poles if not pole.imag), key=lambda pole: -pole.real)
    # Neighbours share a factor, so that they can become a complex pair. The slowest stays alone.
    groups += [real[:1]] * (len(real) % 2)
    groups += [real[first : first + 2] for first in range(len(real) % 2, len(real), 2)]
    groups.sort(key=lambda group: (group[0].real <= 0, abs(group[0])))
    return [np.poly(group).real[1:].tolist() for group in groups]


class Candidate:
    """The best fit of one structure near a starting shape."""

    def __init__(self, problem: _Problem, rounds: int, period: float):
        self._problem, self._data, self._period = problem, problem.data, period
        self._theta = levenberg_marquardt(problem.errors, problem.start, problem, rounds)
        self.structure, self.shape = problem.structure, problem.shape(self._theta)
        self._coefficients, self.errors = problem.solve(self._theta)
        self.misfit = float(np.sqrt(np.mean(self.errors**2)))
        """The root mean square error, as a share of the response's range."""
        self.model = self._model(self._theta, self._coefficients)

    def score(self, samples: float) -> float:
        """The Bayesian information criterion, for so many independent samples."""
        misfit = math.log(self.misfit**2 + _NEGLIGIBLE**2)
        misfit += 2 * math.log(_PRICE_OF_A_MODE) * (self.structure.zeros > 1)
        return samples * misfit + self.structure.size * math.log(len(self.errors))

    def refitted(self, records: Sequence[Record], rounds: int = 4) -> Candidate:
        """The same structure, a little way further, on other records."""
        problem = _Problem(_Data(records, self._data.others), self.structure, self.shape)
        return Candidate(problem, rounds, self._period)

    def like(self, model: LinearModel) -> Candidate:
        """With the order, the poles and the dead time of that model, on the same records."""
        poles, zeros = len(model.poles), len(model.numerator) - 1
        shape = Shape(tuple((model.poles * self._period).tolist()), model.delay / self._period)
        structure = Structure(poles, zeros, self.structure.start)
        return Candidate(_Problem(self._data, structure, shape), 0, self._period)

    def gain_at(self, effort: float, response: float) -> float:
        """The factor on the model's gain at a working point."""
        if (signal := self.structure.curve) is None:
            return 1.0
        place = self._data.place(signal, effort if signal == "effort" else response)
        return math.exp(self.shape.curvature * float(np.clip(place, -0.5, 0.5)))

    def straightened(self, effort: Floats) -> Floats:
        """The effort as the linear model gets it."""
        is_bent = self.structure.curve == "effort"
        return self._data.straightened("effort", effort, self.shape.curvature * is_bent)

    @cached_property
    def equilibrium(self) -> tuple[float, float]:
        """An effort, and the response that it would hold still at the end of the last record."""
        structure, data, found = self.structure, self._data, self._coefficients
        start = "motion" if len(data.records) > 1 else structure.start
        effort = data.records[-1].effort
        steps = {"rest": 0, "unknown effort": 1, "motion": 2}[start]
        growing = sum(pole.real * len(effort) > _GROWTH for pole in self.shape.poles)
        # The last record's own rows: a constant, the steps of the input, free and growing modes.
        first = len(found) - growing - (structure.poles - 1) * (start == "motion") - steps - 1
        added = found[first + 1 : first + 1 + steps].sum()
        added += (
            structure.load * found[structure.zeros + 1 + len(data.others) * min(structure.poles, 2)]
        )
        return float(self.straightened(effort[:1])[0] - added / found[0]), float(found[first])

    @property
    def shares_of_others(self) -> list[float]:
        """For each other input, its lasting effect as a multiple of the effort's."""
        first, each = self.structure.zeros + 1, min(self.structure.poles, 2)
        places = first + each * np.arange(len(self._data.others))
        return list(map(float, self._coefficients[places] / self._coefficients[0]))

    def effect_of_others(self) -> Floats:
        """What the other inputs add to the response, at each sample that has one."""
        first = self.structure.zeros + 1
        rows = slice(first, first + len(self._data.others) * min(self.structure.poles, 2))
        return np.asarray(self._coefficients[rows] @ self._problem.regression(self._theta)[0][rows])

    @cached_property
    def deviations(self) -> list[LinearModel]:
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


@dataclass(frozen=True)
class TransferFit:
    """`candidates` has the best fit of each structure that was tried, the chosen one first."""

    candidates: Sequence[Candidate]
    rivals: Sequence[Candidate]
    """Those that the data do not rule out."""
    is_exact: bool
    """Whether nothing but noise is left."""

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    @property
    def model(self) -> UncertainModel:
        return UncertainModel(self.best.model, self.best.deviations, [r.model for r in self.rivals])


def fit_transfer_function(
    records: Iterable[Record],
    period: float,
    *,
    others: Sequence[Sequence[Floats]] = (),
    is_possible: Callable[[LinearModel], bool] = lambda _: True,
    is_plain: bool = False,
    is_in_step: bool = True,
) -> TransferFit:
    """The simplest model that explains the records, where effort[k] may show in response[k + 1].

    `others` are further inputs, each with an array for every record. A plain fit allows for no
    load and no change of gain. Samples are in step if the effort changes only when one is taken.
    Raises `ValueError` if the records show too little.
    """
    search = _Search(_Data(checked(records), others), period, is_possible)
    search.try_orders(Structure())
    for _ in range(3):
        if search.is_done or not search.try_extras(is_plain, is_in_step):
            break
    if not (ranked := search.ranked()):
        raise ValueError("no model explains how the loop behaved")
    least = ranked[0].score(search.samples)
    rivals = [one for one in ranked[1:4] if one.score(search.samples) < least + _RIVAL]
    return TransferFit(ranked, rivals, search.is_done)


class _Search:
    """Grows the model for as long as its errors are more than noise."""

    def __init__(
        self,
        data: _Data,
        period: float,
        is_possible: Callable[[LinearModel], bool],
    ):
        self._data, self._period, self._is_possible = data, period, is_possible
        self._found: dict[Structure, Candidate] = {}
        self._estimates: dict[int, list[Shape]] = {}

    @property
    def samples(self) -> float:
        closest = min(self._found.values(), key=lambda one: one.misfit)
        count = len(closest.errors)
        return max(independent_samples(closest.errors), min(count, 40))

    def ranked(self) -> list[Candidate]:
        samples = self.samples if self._found else 0.0
        return sorted(self._found.values(), key=lambda one: one.score(samples))

    @property
    def is_done(self) -> bool:
        """Whether the errors are negligible, or white: then their slow part is as small as due."""
        if not self._found:
            return False
        best = self.ranked()[0]
        count = len(best.errors)
        power = np.abs(np.fft.rfft(best.errors)) ** 2 / (count * best.misfit**2 + 1e-300)
        slow = power[1 : max(count // 25, 4) + 1]
        is_white = slow.mean() < 1 + 2 / math.sqrt(len(slow)) and power.max() < 4 + math.log(count)
        return best.misfit < _NEGLIGIBLE or bool(is_white)

    def try_orders(self, extras: Structure) -> None:
        for (poles, zeros), smaller in _ORDERS.items():
            structure = replace(extras, poles=poles, zeros=zeros)
            # Beside much else, a mode with its own zeros could stand in for any nonlinearity.
            if zeros > 1 and (extras.curve or extras.load or extras.start == "motion"):
                continue
            # One pole more than needed is always tried, as it shows what the data leave open.
            if self.is_done and (zeros or poles > min(self.ranked()[0].structure.poles + 1, 3)):
                continue
            shapes: list[Shape] = []
            parent = smaller and self._found.get(
                replace(extras, poles=smaller[0], zeros=smaller[1])
            )
            if parent:
                shapes += _grown(parent, poles, zeros)
            if poles <= 3:
                like = self._leader_with(extras)
                shapes += [
                    replace(shape, curvature=like.curvature, load_at=like.load_at)
                    for shape in self._initial(poles)
                ]
            self._enter(structure, shapes)

    def try_extras(self, is_plain: bool, is_in_step: bool) -> bool:
        """Tries one more thing beside the transfer function. Returns whether it helped."""
        ranked = self.ranked()
        leader = ranked[0].structure if ranked else Structure(2)
        changes = [replace(leader, start="unknown effort")] * (leader.start == "rest")
        changes += [replace(leader, start="motion")] * (leader.start != "motion")
        if leader.curve is None and not is_plain:
            changes += [replace(leader, curve="effort"), replace(leader, curve="response")]
        changes += [replace(leader, load=True)] * (not leader.load and not is_plain)
        if not (is_in_step or leader.jumps) and (jumps := sum(map(len, self._data.jumps))):
            changes.append(replace(leader, jumps=jumps))
        for change in changes:
            # A high order may only have stood in for what was missing.
            for poles, zeros in dict.fromkeys([(2, 0), (leader.poles, leader.zeros % 2)]):
                structure = replace(change, poles=poles, zeros=zeros)
                shapes = [one.shape for one in ranked if one.structure.poles == poles][:3]
                shapes = shapes or self._initial(min(poles, 3))
                if change.load and not leader.load:
                    shapes = self._with_loads(structure, shapes[0])
                self._enter(structure, shapes)
        winner = self.ranked()[0].structure if self._found else leader
        if replace(winner, poles=leader.poles, zeros=leader.zeros) == leader:
            return False
        self.try_orders(winner)
        return True

    def _with_loads(self, structure: Structure, shape: Shape) -> list[Shape]:
        """A load distorts the fit that lacks it, so each time for it is tried a little way."""
        times = np.linspace(0.04, 0.96, 12) * self._data.count
        if structure.poles != 2:
            return [replace(shape, load_at=at) for at in times]
        # The distortion can push a pole out of the search's reach, so an estimate is tried too.
        starts = [shape, *self._initial(2)[:1]]
        shapes = (replace(start, load_at=at) for start in starts for at in times)
        problems = (_Problem(self._data, structure, one) for one in shapes)
        return [Candidate(problem, 4, self._period).shape for problem in problems]

    def _leader_with(self, extras: Structure) -> Shape:
        wanted = replace(extras, poles=1, zeros=0)
        alike = (c for c in self.ranked() if replace(c.structure, poles=1, zeros=0) == wanted)
        return next((one.shape for one in alike), Shape((), 0.0))

    def _initial(self, poles: int) -> list[Shape]:
        if poles not in self._estimates:
            self._estimates[poles] = [
                Shape(tuple(-rate for rate in estimate.rates), estimate.delay + 1)
                for estimate in initial_estimates(self._data.records, poles)
            ]
        return self._estimates[poles]

    def _enter(self, structure: Structure, shapes: Sequence[Shape]) -> None:
        """Goes a little way from the most promising starts, and all the way from the best."""
        problems = [_Problem(self._data, structure, shape) for shape in shapes]
        problems.sort(key=lambda problem: float(np.sum(problem.errors(problem.start) ** 2)))
        tried = [Candidate(problem, 3, self._period) for problem in problems[:3]]
        for near in sorted(tried, key=lambda one: one.misfit):
            found = Candidate(_Problem(self._data, structure, near.shape), _ROUNDS, self._period)
            if any(found.model.numerator) and self._is_possible(found.model):
                rivals = [found, self._found.get(structure, found)]
                self._found[structure] = min(rivals, key=lambda one: one.misfit)
                return


def _grown(smaller: Candidate, poles: int, zeros: int) -> list[Shape]:
    """Starts for a larger model: lags in place of some dead time, or a mode seen in the errors."""
    shape, count = smaller.shape, len(smaller.errors)
    slowest_first = sorted(shape.poles, key=abs)
    spectrum = np.abs(np.fft.rfft(smaller.errors, 4 * count))
    omega = math.tau * (8 + int(spectrum[8:].argmax())) / (4 * count)
    mode = (omega * (-0.05 + 1j), omega * (-0.05 - 1j))
    if poles == len(shape.poles):
        # A zero on the wrong side looks like dead time to a model that has none.
        return [replace(shape, delay=share * shape.delay) for share in (1.0, 0.5, 0.0)]
    if poles == len(shape.poles) + 2:
        return [replace(shape, poles=(*shape.poles, *mode))]
    shapes = [
        replace(shape, poles=(*shape.poles, complex(-1 / lag)), delay=max(shape.delay - lag, 0.0))
        for lag in (0.25 * shape.delay + 0.4, 0.6 * shape.delay + 1)
    ]
    if zeros == 0 and poles > 2 and not slowest_first[-1].imag:
        shapes.append(replace(shape, poles=(*slowest_first[:-1], *mode)))
    return shapes
