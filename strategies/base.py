"""The ask/tell contract that every strategy keeps."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.box import BOUNDARIES, Box
from strategies.checks import Array, Mask
from strategies.scored import Scored


@dataclass(frozen=True)
class Stakes:
    """Which values of the pending batch can change what the strategy does next."""

    keep: int  # only the best `keep` candidates matter
    bars: Array  # candidate i matters only below bars[i]; inf where there is no bar


class CommonOptions(TypedDict, total=False):
    """The options that every strategy accepts."""

    x0: ArrayLike | None
    budget: int | None
    spread: float | None
    boundary: str | None
    groups: Sequence[Hashable | None] | None
    integers: ArrayLike | None


class Strategy(ABC):
    """Minimises over a box by ask and tell.

    The public methods speak the caller's coordinates and check their arguments. A subclass works
    in the unit cube, draws only from `self.rng`, and keeps its state in picklable attributes.
    """

    is_multi_objective: ClassVar[bool] = False  # whether `tell` takes (k, m) values
    _default_boundary: ClassVar[str] = "redraw"

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        x0: ArrayLike | None = None,
        budget: int | None = None,
        spread: float | None = None,
        boundary: str | None = None,
        groups: Sequence[Hashable | None] | None = None,
        integers: ArrayLike | None = None,
    ) -> None:
        self.box = Box(lower, upper, integers)
        self.dimension = len(self.box.lower)
        self.rng = np.random.default_rng(checks.whole_number("seed", seed, 0))
        self._x0 = None
        if x0 is not None:
            self._x0 = self.box.rounded(self.box.checked("x0", x0, (self.dimension,)))
        self.start = None if self._x0 is None else self.box.to_unit(self._x0)
        self.budget = None if budget is None else checks.whole_number("budget", budget, 1)
        self.spread = None if spread is None else checks.positive("spread", spread, most=1)
        if boundary is None:
            # A redrawn coordinate may land anywhere, which a cautious search must not.
            boundary = self._default_boundary if spread is None else "reflect"
        self.boundary = checks.one_of("boundary", boundary, BOUNDARIES)
        self.groups = (None,) * self.dimension if groups is None else tuple(groups)
        if len(self.groups) != self.dimension:
            raise ValueError(f"groups needs {self.dimension} labels, not {len(self.groups)}")
        # Unknown until a tell shows it: a batch of failures with one value each does not.
        self.objectives: int | None = None if self.is_multi_objective else 1
        self._pending: tuple[Array, Array] | None = None
        self._record: Scored | None = None

    def ask(self) -> Array:
        """The (k, n) candidates to evaluate next; the same ones until they are told."""
        if self._pending is None:
            unit = np.clip(self._propose(), 0.0, 1.0)
            if self.box.integers.any() and not self._minds_integers():
                unit = self._nudged(unit)
            self._pending = unit, self._from_unit(unit)
        return self._pending[1].copy()

    def tell(self, candidates: ArrayLike, values: ArrayLike) -> None:
        """Reports the pending batch, in its order. Candidates that were moved are adopted."""
        proposed, asked = self._batch("tell")
        told = self.box.checked("candidates", candidates, asked.shape)
        unit = np.where(told == asked, proposed, self.box.to_unit(told))
        batch = Scored(told, unit, self._scores(values, len(told)))
        self._pending = None
        self._count_objectives(batch.values)
        self._enter_record(batch)
        self._learn(batch)

    def stakes(self) -> Stakes:
        """Which values of the pending batch matter."""
        size = len(self._batch("stakes")[0])
        # No single value decides among several objectives, so everything matters.
        return Strategy._stakes(self, size) if self._has_several else self._stakes(size)

    def incumbents(self) -> Array:
        """The distinct (m, n) points whose stored values steer the search: best first, as told."""
        held = self._incumbents()
        return np.empty((0, self.dimension)) if held is None else held.ranked().told

    def revise(self, points: ArrayLike, values: ArrayLike) -> None:
        """Replaces the stored values of points that were measured again; ignores unknown ones."""
        known = checks.numbers("points", points)
        if known.size and (known.ndim != 2 or known.shape[1] != self.dimension):
            raise ValueError(f"points must have shape (m, {self.dimension}), not {known.shape}")
        fresh = self._scores(values, len(known))
        self._count_objectives(fresh)
        self._revise(known, fresh)
        if self._record is not None:
            former, self._record = self._record, None
            self._enter_record(former.revised(known, fresh))
        if (held := self._incumbents()) is not None:
            self._enter_record(held.plain())

    def front(self) -> tuple[Array, Array]:
        """The non-dominated (p, n) points and their (p, m) values, by the first objective."""
        held = self._front()
        if held is None:
            return np.empty((0, self.dimension)), np.empty((0, self.objectives or 1))
        leaders = held.front()
        return leaders.told, leaders.table

    def recommend(self) -> Array:
        """The best guess at the minimum when values are noisy, or at the best compromise."""
        if (estimate := self._estimate()) is not None:
            return self._from_unit(np.clip(estimate, 0.0, 1.0))
        if len(leaders := self.incumbents()):
            return np.array(leaders[0])
        if self.best is not None:
            return self.best[0]
        return self._from_unit(np.full(self.dimension, 0.5) if self.start is None else self.start)

    def feasible(self, points: Array) -> Mask:
        """Which of the (k, n) points meet the constraints, for a strategy that takes any."""
        return np.ones(len(points), dtype=bool)

    @property
    def best(self) -> tuple[Array, float] | None:
        """The best point told and its value, or None: all failed, or objectives are several."""
        if self._record is None:
            return None
        return self._record.told[0].copy(), self._record.least

    @property
    def converged(self) -> bool:
        """Whether further evaluations are pointless. `ask` works regardless."""
        return False

    @abstractmethod
    def _propose(self) -> Array:
        """The next (k, n) batch in the unit cube. Called once a batch."""

    @abstractmethod
    def _learn(self, batch: Scored) -> None:
        """Takes in the batch last proposed, as it was told."""

    def _stakes(self, size: int) -> Stakes:
        return Stakes(size, np.full(size, np.inf))

    def _incumbents(self) -> Scored | None:
        return None

    def _revise(self, points: Array, values: Array) -> None:  # noqa: B027 (optional hook)
        """Replaces stored values; needed wherever `_incumbents` is overridden."""

    def _estimate(self) -> Array | None:
        """A guess in the unit cube that is better under noise than any one evaluated point."""
        return None

    def _front(self) -> Scored | None:
        """The rows among which `front` chooses."""
        return self._incumbents() if self._has_several else self._record

    def _widen(self, objectives: int) -> None:  # noqa: B027 (optional hook)
        """Called once, before the first batch with several objectives is learnt."""

    def _minds_integers(self) -> bool:
        """Whether the batch just proposed takes whole steps by itself, and needs no nudge."""
        return False

    @property
    def _has_several(self) -> bool:
        return (self.objectives or 1) > 1

    def _scores(self, values: ArrayLike, count: int) -> Array:
        if not self.is_multi_objective:
            checks.one_criterion(values, count)
        return checks.scores(values, count, self.objectives)

    def _count_objectives(self, scores: Array) -> None:
        if self.objectives is None and scores.ndim > 1:
            self.objectives = scores.shape[1]
            self._widen(scores.shape[1])
        elif self.objectives is None and np.isfinite(scores).any():
            self.objectives = 1

    def _nudged(self, unit: Array) -> Array:
        moved = self.box.nudged(unit, self.rng)
        if self.start is not None and (unit[0] == self.start).all():
            moved[0] = self.start
        return moved

    def _enter_record(self, rows: Scored) -> None:
        bar = np.inf if self._record is None else self._record.least
        if self._has_several or rows.least >= bar:
            return
        if (feasible := rows.where(self.feasible(rows.told))).least < bar:
            self._record = feasible.fittest()

    def _batch(self, caller: str) -> tuple[Array, Array]:
        if self._pending is None:
            raise RuntimeError(f"{caller}() needs a pending batch: call ask() first")
        return self._pending

    def _from_unit(self, unit: Array) -> Array:
        points = self.box.from_unit(unit)
        # The start comes back bit for bit, so that callers recognise it.
        return points if self._x0 is None else np.where(unit == self.start, self._x0, points)
