"""Noise, intervals and tests on the grades of repeated passes."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence
from statistics import fmean

import numpy as np
from scipy.special import stdtrit

from fuzzy_quality.rules import BEST
from fuzzy_quality.trace import Floats

CONFIDENCE = 0.95
MOST_AUTOCORRELATION = 0.9
REMEMBERED_REPEATS = 40
FEWEST_SERIES = 2
NEGLIGIBLE = 1e-9
# Below this, most of the scatter is random, and the passes' own interval allows for the rest.
LEAST_CORRELATION = 0.5


class Noise:
    """The scatter of one pass, from the latest repeats: it changes as the search moves on."""

    def __init__(self) -> None:
        self._squares: deque[float] = deque(maxlen=REMEMBERED_REPEATS)
        self.deviation = 0.0

    def add(self, earlier: Sequence[float], repeat: float) -> None:
        if count := len(earlier):
            self._squares.append((repeat - fmean(earlier)) ** 2 * count / (count + 1))
            deviation = math.sqrt(fmean(self._squares))
            self.deviation = deviation if deviation > NEGLIGIBLE else 0.0


def interval(grades: Sequence[float], margin: float = 0.0) -> tuple[float, float] | None:
    """`confidence_bounds` of grades, rounded outwards."""
    bounds = confidence_bounds(grades, margin, NEGLIGIBLE)
    if bounds is None or bounds[0] == bounds[1]:
        return bounds
    return rounded_outwards(*bounds)


def rounded_outwards(low: float, high: float) -> tuple[float, float]:
    """An interval of grades in hundredths."""
    return max(math.floor(round(100 * low, 6)) / 100, BEST), math.ceil(round(100 * high, 6)) / 100


def confidence_bounds(
    values: Sequence[float], margin: float = 0.0, negligible: float | None = None
) -> tuple[float, float] | None:
    """The 95 % interval of the long-run mean of consecutive passes, at least `margin` each way.

    A deviation up to `negligible` counts as none. By default it is a tiny share of the mean.
    """
    count = len(values)
    if count < 2:
        return None
    mean, deviation = fmean(values), float(np.std(values, ddof=1))
    if deviation <= (negligible or NEGLIGIBLE * abs(mean)):
        return mean - margin, mean + margin
    scores = (np.array(values) - mean) / deviation
    # Passes share the controller's state, and correlated neighbours hold less information.
    correlation = min(max(float(scores[1:] @ scores[:-1]) / (count - 1), 0.0), MOST_AUTOCORRELATION)
    error = deviation * math.sqrt(min((1 + correlation) / (1 - correlation) / count, 1.0))
    # Grades have a long tail of bad passes. Johnson's correction widens the side that it is on.
    t = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
    skew = float(np.mean(scores**3)) * (2 * t * t + 1) / (6 * math.sqrt(count))
    below, above = (t - min(skew, 0)) * error, (t + max(skew, 0)) * error
    return mean - max(below, margin), mean + max(above, margin)


def turn_margin(series: Sequence[Sequence[float]]) -> float:
    """The 95 % margin of a mean over two turns, from how the halves of all these series differ.

    Passes of one turn share the controller's state, so their own scatter can be far smaller.
    """
    gaps = [
        (fmean(values[: -(len(values) // 2)]) - fmean(values[-(len(values) // 2) :])) / 2
        for values in series
        if len(values) > 1
    ]
    if len(gaps) < FEWEST_SERIES:
        return 0.0
    return float(stdtrit(len(gaps), (1 + CONFIDENCE) / 2)) * math.sqrt(fmean(g * g for g in gaps))


def common_variation(tables: Iterable[Floats], risk: float) -> float:
    """The standard deviation of what neighbouring values share, or 0 if that may be chance.

    Each table has a row for each repeat of the same few measurements, which follow each other.
    """
    shared = squares = freedom = 0.0
    for table in tables:
        deviations = table - table.mean(axis=0)
        if table.shape[1] == 1:  # its only neighbours are the repeats
            deviations = deviations.T
        earlier, later = deviations[:, :-1], deviations[:, 1:]
        shared += float(np.sum(earlier * later))
        squares += float(np.sum(earlier**2 + later**2)) / 2
        freedom += (len(table) - 1) * max(table.shape[1] - 1, 1)
    if freedom < 2 or shared <= NEGLIGIBLE**2:
        return 0.0
    correlation, t = shared / squares, float(stdtrit(freedom - 1, 1 - risk))
    is_sure = correlation > max(t / math.sqrt(t * t + freedom - 1), LEAST_CORRELATION)
    return math.sqrt(shared / freedom) if is_sure else 0.0


def is_better(first: Sequence[float], second: Sequence[float], risk: float) -> bool:
    """Whether the first mean is the lower, by a one-sided t test with this risk of error."""
    freedom = len(first) + len(second) - 2
    if not first or not second or freedom < 1:
        return False
    squares = sum(len(grades) * float(np.var(grades)) for grades in (first, second))
    error = math.sqrt(squares / freedom * (1 / len(first) + 1 / len(second)))
    return fmean(second) - fmean(first) > float(stdtrit(freedom, 1 - risk)) * error + NEGLIGIBLE


def trend(times: Sequence[float], grades: Sequence[float], risk: float) -> float | None:
    """The fitted change from the first time to the last, if it is no accident."""
    if len(grades) < 4:
        return None
    x, y = np.array(times) - fmean(times), np.array(grades) - fmean(grades)
    slope = float(x @ y / (x @ x))
    error = math.sqrt(float(np.sum((y - slope * x) ** 2) / (len(x) - 2) / (x @ x)))
    if abs(slope) <= float(stdtrit(len(x) - 2, 1 - risk / 2)) * error:
        return None
    return slope * (times[-1] - times[0])
