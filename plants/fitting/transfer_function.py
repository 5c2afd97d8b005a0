"""Fits a transfer function of whatever order the data support, stable or not."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import get_args

import numpy as np

from plants.actuator import Nonlinearity
from plants.compiled import Floats
from plants.fitting.initial_estimates import initial_estimates
from plants.fitting.least_squares import independent_samples
from plants.fitting.projection import NEGLIGIBLE, Problem, RecordSet, Shape, Structure, StructureFit
from plants.fitting.record import Record, checked
from plants.transfer import LinearModel, UncertainModel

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
# A model whose score is within this of the best is not ruled out.
_RIVAL = 5.0
_ROUNDS = 14
# The sizes of an actuator's nonlinearity that a fit begins with, as shares of the effort's range.
_WIDTHS = (0.004, 0.015, 0.05, 0.15)
# Other orders are tried for an actuator whose misfit is within this many times the leader's.
_PROMISING = 2.0


@dataclass(frozen=True)
class TransferFit:
    """The best fit of each structure that was tried, with the chosen one first."""

    candidates: Sequence[StructureFit]
    rivals: Sequence[StructureFit]
    """Those that the data do not rule out."""
    is_exact: bool
    """Whether nothing but noise is left."""

    @property
    def best(self) -> StructureFit:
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
    earlier: LinearModel | None = None,
) -> TransferFit:
    """The simplest model that explains the records, where effort[k] may show in response[k + 1].

    `others` are further inputs, each with an array for every record. A plain fit allows for no
    load and no change of gain. Samples are in step if the effort changes only when one is taken.
    `earlier` is the model of the first few steps, if there is one. The search then also begins
    there, and tries an actuator with a dead zone, backlash or a rate limit.
    Raises `ValueError` if the records show too little.
    """
    search = _Search(RecordSet(checked(records), others), period, is_possible, earlier)
    search.try_orders(Structure())
    for _ in range(3):
        if search.is_done or not search.try_extras(is_plain, is_in_step):
            break
    # In a first step alone, an actuator's nonlinearity cannot be told from a lag or a load.
    if earlier and not search.is_simple:
        search.try_actuators()
    if not (ranked := search.ranked()):
        raise ValueError("no model explains how the loop behaved")
    least = ranked[0].score(search.samples)
    rivals = [one for one in ranked[1:4] if one.score(search.samples) < least + _RIVAL]
    return TransferFit(ranked, rivals, search.is_done)


class _Search:
    """Grows the model for as long as its errors are more than noise."""

    def __init__(
        self,
        data: RecordSet,
        period: float,
        is_possible: Callable[[LinearModel], bool],
        earlier: LinearModel | None,
    ):
        self._earlier = earlier
        self._data, self._period, self._is_possible = data, period, is_possible
        self._found: dict[Structure, StructureFit] = {}
        self._estimates: dict[int, list[Shape]] = {}

    @property
    def samples(self) -> float:
        """How many independent samples the records are worth, by the closest fit's errors."""
        closest = min(self._found.values(), key=lambda one: one.misfit)
        count = len(closest.errors)
        return max(independent_samples(closest.errors), min(count, 40))

    def ranked(self) -> list[StructureFit]:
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
        return best.misfit < NEGLIGIBLE or bool(is_white)

    @property
    def is_simple(self) -> bool:
        """Whether the records are explained without anything that could mimic an actuator."""
        if not self.is_done:
            return False
        best = self.ranked()[0].structure
        return not (best.curve or best.load or best.zeros > 1)

    def try_orders(self, extras: Structure) -> None:
        for (poles, zeros), smaller in _ORDERS.items():
            structure = replace(extras, poles=poles, zeros=zeros)
            # Beside much else, a mode with its own zeros could stand in for any nonlinearity.
            is_nonlinear = extras.curve or extras.actuator
            if zeros > 1 and (is_nonlinear or extras.load or extras.start == "motion"):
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
                    replace(like, poles=s.poles, delay=s.delay) for s in self._initial(poles)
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
        starts = self._starts(ranked, self._earlier if leader.is_bare else None)
        for change in changes:
            for (poles, zeros), shapes in starts.items():
                structure = replace(change, poles=poles, zeros=zeros)
                is_new = change.load and not leader.load
                self._enter(structure, self._with_loads(structure, shapes[0]) if is_new else shapes)
        winner = self.ranked()[0].structure if self._found else leader
        if replace(winner, poles=leader.poles, zeros=leader.zeros) == leader:
            return False
        self.try_orders(winner)
        return True

    def try_actuators(self) -> None:
        """Tries each nonlinearity of an actuator, in place of all that may have stood in for it."""
        ranked = self.ranked()
        leader = ranked[0].structure if ranked else Structure()
        extras = list(product(dict.fromkeys(["rest", leader.start]), get_args(Nonlinearity)))
        for (poles, zeros), known in self._starts(ranked, self._earlier).items():
            starts = known if poles > 3 else [known[0], *self._initial(poles)[:1]]
            shapes = [replace(shape, width=width) for shape, width in product(starts, _WIDTHS)]
            for start, kind in extras:
                structure = Structure(poles, zeros, start, jumps=leader.jumps, actuator=kind)
                self._enter(structure, shapes)
        entered = [one for one in self.ranked() if one.structure.actuator]
        if entered and (not ranked or entered[0].misfit < _PROMISING * ranked[0].misfit):
            self.try_orders(entered[0].structure)

    def _starts(
        self, ranked: Sequence[StructureFit], earlier: LinearModel | None
    ) -> dict[tuple[int, int], list[Shape]]:
        """By the numbers of poles and zeros, the shapes that the fit of an extra begins with.

        The leader's order may only have stood in for that extra, which the first steps lacked.
        """
        shapes = [one.shape for one in ranked]
        poles, zeros = (ranked[0].structure.poles, ranked[0].structure.zeros) if ranked else (2, 0)
        if earlier:
            poles, zeros = len(earlier.poles), len(earlier.numerator) - 1
            shapes.insert(0, Shape.of(earlier, self._period))
        return {
            (count, top): [s for s in shapes if len(s.poles) == count][:3]
            or self._initial(min(count, 3))
            for count, top in [(2, 0), (poles, zeros % 2)]
        }

    def _with_loads(self, structure: Structure, shape: Shape) -> list[Shape]:
        """A load distorts the fit that lacks it, so each time for it is tried a little way."""
        times = np.linspace(0.04, 0.96, 12) * self._data.count
        if structure.poles != 2:
            return [replace(shape, load_at=at) for at in times]
        # The distortion can push a pole out of the search's reach, so an estimate is tried too.
        starts = [shape, *self._initial(2)[:1]]
        shapes = (replace(start, load_at=at) for start in starts for at in times)
        problems = (Problem(self._data, structure, one) for one in shapes)
        return [StructureFit(problem, 4, self._period).shape for problem in problems]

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
        problems = [Problem(self._data, structure, shape) for shape in shapes]
        problems.sort(key=lambda problem: float(np.sum(problem.errors(problem.start) ** 2)))
        tried = [StructureFit(problem, 3, self._period) for problem in problems[:3]]
        for near in sorted(tried, key=lambda one: one.misfit):
            found = StructureFit(Problem(self._data, structure, near.shape), _ROUNDS, self._period)
            if any(found.model.numerator) and self._is_possible(found.model):
                rivals = [found, self._found.get(structure, found)]
                self._found[structure] = min(rivals, key=lambda one: one.misfit)
                return


def _grown(smaller: StructureFit, poles: int, zeros: int) -> list[Shape]:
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
