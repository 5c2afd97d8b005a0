"""One descent of the modified Hooke-Jeeves search (Ottersbach, §4.2), a probe at a time."""

import math

import numpy as np

from strategies.base import Stakes
from strategies.checks import Array
from strategies.scored import Scored

MIN_STEP = 1e-8  # s_min
MIN_GAIN = 1e-6  # epsilon


class PatternSearch:
    """Explores along the axes, leaps along what worked, and halves its steps when nothing does."""

    # The current exploration
    _anchor: Scored  # the base when it began, from which its gain is measured
    _centre: Array  # what it probes around: the base, or a leap that is itself never evaluated
    _leaping: bool
    _axis: int
    _reversed: bool  # whether this is the axis's second try

    def __init__(
        self,
        start: Scored,
        steps: Array,
        min_step: float = MIN_STEP,
        min_gain: float = MIN_GAIN,
        cells: Array | None = None,
    ) -> None:
        self.base = start  # the best point so far, which every probe has to beat
        self.cells = np.zeros(len(steps)) if cells is None else cells  # as in `Box`
        # Signed: the direction to try first.
        self.steps = np.copysign(np.maximum(np.abs(steps), self.cells), steps)
        self.min_step = min_step
        self.min_gain = min_gain
        self.evaluations = 0
        self.halvings = 0  # since the last pattern move
        self._explore(start.unit[0], leaping=False)
        self._skip_blocked_probes()

    @property
    def converged(self) -> bool:
        sizes = np.abs(self.steps)
        return bool(np.where(self.cells > 0, sizes <= self.cells / 2, sizes < self.min_step).all())

    def probe(self) -> Array:
        """The next point to evaluate, as a batch of one."""
        point = self._centre.copy()
        point[self._axis] = min(max(point[self._axis] + self._step(), 0.0), 1.0)
        return point[None]

    def stakes(self) -> Stakes:
        return Stakes(1, self.base.values.copy())

    def learn(self, probe: Scored) -> None:
        self.evaluations += 1
        if probe.least < self.base.least:
            self.base, self._centre = probe, probe.unit[0]
            self.steps[self._axis] = self._step()
            self._next_axis()
        else:
            self._next_direction()
        self._skip_blocked_probes()

    def revise(self, points: Array, values: Array) -> None:
        self.base = self.base.revised(points, values)
        self._anchor = self._anchor.revised(points, values)
        if self._anchor.least < self.base.least:  # the gain was a lucky reading
            self.base, self._centre = self._anchor, self._anchor.unit[0]
            self._skip_blocked_probes()

    def _explore(self, centre: Array, leaping: bool) -> None:
        self._anchor = self.base
        self._centre = centre
        self._leaping = leaping
        self._axis = 0
        self._reversed = False

    def _step(self) -> float:
        step = float(self.steps[self._axis]) * (-1 if self._reversed else 1)
        if cell := float(self.cells[self._axis]):
            return math.copysign(max(round(abs(step) / cell), 1) * cell, step)
        return step

    def _skip_blocked_probes(self) -> None:
        """On a bound, a step outwards would only measure the centre again."""
        while self._is_blocked():
            self._next_direction()

    def _is_blocked(self) -> bool:
        here, cell = float(self._centre[self._axis]), float(self.cells[self._axis])
        return here >= 1 - cell if self._step() > 0 else here == 0 or here < cell

    def _next_direction(self) -> None:
        if self._reversed:
            self._next_axis()
        else:
            self._reversed = True

    def _next_axis(self) -> None:
        self._axis, self._reversed = self._axis + 1, False
        if self._axis < len(self.steps):
            return
        if self.base.least < self._anchor.least - self.min_gain:
            self.halvings = 0
            leap = np.clip(2 * self.base.unit[0] - self._anchor.unit[0], 0.0, 1.0)
            self._explore(leap, leaping=True)
            return
        if not self._leaping and not self.converged:
            self.steps /= 2
            self.halvings += 1
        self._explore(self.base.unit[0], leaping=False)
