"""The ask/tell contract that every strategy keeps."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.box import BOUNDARIES, Box
from strategies.checks import Array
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


class Strategy(ABC):
    """Minimises over a box by ask and tell.

    The public methods speak the caller's coordinates and check their arguments. A subclass works
    in the unit cube, draws only from `self.rng`, and keeps its state in picklable attributes.
    """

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
    ) -> None:
        self.box = Box(lower, upper)
        self.dimension = len(self.box.lower)
        self.rng = np.random.default_rng(checks.whole_number("seed", seed, 0))
        self._x0 = None if x0 is None else self.box.checked("x0", x0, (self.dimension,))
        self.start = None if self._x0 is None else self.box.to_unit(self._x0)
        self.budget = None if budget is None else checks.whole_number("budget", budget, 1)
        self.spread = None if spread is None else checks.positive("spread", spread, most=1)
        if boundary is None:
            # A redrawn coordinate may land anywhere, which a cautious search must not.
            boundary = "redraw" if spread is None else "reflect"
        self.boundary = checks.one_of("boundary", boundary, BOUNDARIES)
        self.groups = (None,) * self.dimension if groups is None else tuple(groups)
        if len(self.groups) != self.dimension:
            raise ValueError(f"groups needs {self.dimension} labels, not {len(self.groups)}")
        self._pending: tuple[Array, Array] | None = None
        self._record: Scored | None = None

    def ask(self) -> Array:
        """The (k, n) candidates to evaluate next; the same ones until they are told."""
        if self._pending is None:
            unit = np.clip(self._propose(), 0.0, 1.0)
            self._pending = unit, self._from_unit(unit)
        return self._pending[1].copy()

    def tell(self, candidates: ArrayLike, values: ArrayLike) -> None:
        """Reports the pending batch, in its order. Candidates that were moved are adopted."""
        proposed, asked = self._batch("tell")
        told = self.box.checked("candidates", candidates, asked.shape)
        unit = np.where(told == asked, proposed, self.box.to_unit(told))
        batch = Scored(told, unit, checks.scores(values, len(told)))
        self._pending = None
        self._enter_record(batch)
        self._learn(batch)

    def stakes(self) -> Stakes:
        """What hangs on each candidate of the pending batch."""
        return self._stakes(len(self._batch("stakes")[0]))

    def incumbents(self) -> Array:
        """The distinct (m, n) points whose stored values steer the search: best first, as told."""
        held = self._incumbents()
        return np.empty((0, self.dimension)) if held is None else held.ranked().told

    def revise(self, points: ArrayLike, values: ArrayLike) -> None:
        """Replaces the stored values of points that were measured again; ignores unknown ones."""
        known = checks.numbers("points", points)
        if known.size and (known.ndim != 2 or known.shape[1] != self.dimension):
            raise ValueError(f"points must have shape (m, {self.dimension}), not {known.shape}")
        fresh = checks.scores(values, len(known))
        self._revise(known, fresh)
        if self._record is not None:
            former, self._record = self._record, None
            self._enter_record(former.revised(known, fresh))
        if (held := self._incumbents()) is not None:
            self._enter_record(held.plain())

    def recommend(self) -> Array:
        """The best guess at the minimum when values are noisy."""
        if (estimate := self._estimate()) is not None:
            return self._from_unit(np.clip(estimate, 0.0, 1.0))
        if len(leaders := self.incumbents()):
            return np.array(leaders[0])
        if self.best is not None:
            return self.best[0]
        return self._from_unit(np.full(self.dimension, 0.5) if self.start is None else self.start)

    @property
    def best(self) -> tuple[Array, float] | None:
        """The best point told and its value, or None while every evaluation has failed."""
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

    def _enter_record(self, rows: Scored) -> None:
        if rows.least < (np.inf if self._record is None else self._record.least):
            self._record = rows.fittest()

    def _batch(self, caller: str) -> tuple[Array, Array]:
        if self._pending is None:
            raise RuntimeError(f"{caller}() needs a pending batch: call ask() first")
        return self._pending

    def _from_unit(self, unit: Array) -> Array:
        points = self.box.from_unit(unit)
        # The start comes back bit for bit, so that callers recognise it.
        return points if self._x0 is None else np.where(unit == self.start, self._x0, points)
