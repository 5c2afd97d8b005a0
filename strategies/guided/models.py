"""One model for each part of an evaluation, as each depends on few of the coordinates."""

from collections import deque
from typing import Protocol

import numpy as np

from strategies.checks import Array
from strategies.guided.process import Process

REMEMBERED = 120
FIRST_LESSONS = 15
LESSONS = 1


class Anatomy(Protocol):
    """How a value is made of parts, each with readings that vary more smoothly than it."""

    @property
    def parts(self) -> int: ...

    def value(self, readings: Array) -> Array:
        """From (..., parts, readings) to the value that is minimised."""

    def nearest(self, points: Array) -> Array:
        """The (k, n) points that would be evaluated in place of these."""


class PartModels:
    """They see only the latest observations, and so stay local, cheap and abreast of drift."""

    def __init__(self, parts: int, dimension: int) -> None:
        self._seen: list[deque[tuple[Array, Array | None]]] = [
            deque(maxlen=REMEMBERED) for _ in range(parts)
        ]
        self._processes = [Process(dimension) for _ in range(parts)]
        self._origin, self._scale = np.zeros(dimension), np.ones(dimension)
        self.is_fitted = False

    def observe(self, point: Array, part: int, readings: Array | None) -> None:
        self._seen[part].append((point, readings))

    def knows(self, count: int) -> bool:
        """Whether each part has readings from so many distinct points, or once had and still some."""
        if self.is_fitted:
            return all(any(readings is not None for _, readings in seen) for seen in self._seen)
        return all(
            len({p.tobytes() for p, r in seen if r is not None}) >= count for seen in self._seen
        )

    def fit(self, origin: Array, scale: Array) -> None:
        """Length scales are in units of `scale`, so they still suit a search that has narrowed."""
        self._origin, self._scale, self.is_fitted = origin, scale, True
        for seen, process in zip(self._seen, self._processes, strict=True):
            known = [readings for _, readings in seen if readings is not None]
            # A failure counts as the worst seen: anything worse would drown the other differences.
            worst = np.max(known, axis=0) if len(known) < len(seen) else None
            outputs = np.array([worst if readings is None else readings for _, readings in seen])
            points = (np.array([point for point, _ in seen]) - origin) / scale
            process.fit(points, outputs, LESSONS if process.lessons else FIRST_LESSONS)

    def predict(self, points: Array) -> Array:
        """(k, parts, readings)"""
        scaled = (points - self._origin) / self._scale
        return np.stack([process.predict(scaled) for process in self._processes], axis=1)

    def errors(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """(count, k, parts, readings) ways in which `predict` may be off."""
        scaled = (points - self._origin) / self._scale
        draws = rng.standard_normal((count, REMEMBERED))
        return np.stack([process.errors(scaled, draws) for process in self._processes], axis=2)
