"""What is just acceptable for a feature, as a function of the step's height."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real


@dataclass(frozen=True)
class Allowance:
    """A curve through `heights` and `values`, level beyond its ends.

    If `relative`, the values are shares of the step's height.
    """

    heights: tuple[float, ...]
    values: tuple[float, ...]
    relative: bool = False

    def __post_init__(self) -> None:
        if not self.values or len(self.values) != len(self.heights):
            raise ValueError("needs at least one [step height, value] pair")
        if not all(0 < value < math.inf for value in self.values):
            raise ValueError("must be above zero and finite")
        if not all(0 <= height < math.inf for height in self.heights):
            raise ValueError("step heights must be zero or more, and finite")
        if any(low >= high for low, high in pairwise(self.heights)):
            raise ValueError("step heights must rise from pair to pair")

    @classmethod
    def of(cls, given: object) -> Allowance:
        """From a number, a percentage such as "5%", or [step height, value] pairs."""
        if isinstance(given, Allowance):
            return given
        if isinstance(given, str) and given.strip().endswith("%"):
            return cls((0.0,), (_percentage(given),), relative=True)
        if isinstance(given, Sequence) and not isinstance(given, str):
            pairs = [_pair(entry) for entry in given]
            return cls(tuple(pair[0] for pair in pairs), tuple(pair[1] for pair in pairs))
        return cls((0.0,), (_number(given),))

    def at(self, height: float) -> float:
        value = interpolate(height, self.heights, self.values)
        return value * height if self.relative else value


def interpolate(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """Like `numpy.interp` for one number, at a tenth of its cost."""
    right = bisect_right(xs, x)
    if right == 0:
        return ys[0]
    if right == len(xs):
        return ys[-1]
    share = (x - xs[right - 1]) / (xs[right] - xs[right - 1])
    return ys[right - 1] + share * (ys[right] - ys[right - 1])


def _wrong_form(given: object) -> ValueError:
    return ValueError(
        f'{given!r} is not a number, a percentage such as "5%", or [step height, value] pairs'
    )


def _percentage(text: str) -> float:
    try:
        return float(text.strip().removesuffix("%")) / 100
    except ValueError:
        raise _wrong_form(text) from None


def _number(given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, Real):
        raise _wrong_form(given)
    return float(given)


def _pair(entry: object) -> tuple[float, float]:
    if isinstance(entry, str) or not isinstance(entry, Sequence) or len(entry) != 2:
        raise ValueError(f"{entry!r} is not a [step height, value] pair")
    return _number(entry[0]), _number(entry[1])
