"""Checks of what callers pass in. Each raises a ValueError that names the cause."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def one_of(what: str, given: str, known: Iterable[str]) -> str:
    """`given`, if it is known; the error suggests the nearest known name."""
    names = sorted(known)
    if given not in names:
        nearest = difflib.get_close_matches(str(given), names, n=1, cutoff=0.0)[0]
        raise ValueError(
            f"unknown {what} {given!r}; did you mean {nearest!r}? Known: {', '.join(names)}"
        )
    return given


def whole_number(what: str, given: object, least: int) -> int:
    """`given` as an int. Whole floats pass, so that a budget can be written 1e6."""
    if not isinstance(given, bool):
        if isinstance(given, Integral) and int(given) >= least:
            return int(given)
        if isinstance(given, float) and given.is_integer() and given >= least:
            return int(given)
    raise ValueError(f"{what} must be a whole number of at least {least}, not {given!r}")


def positive(what: str, given: object, most: float = math.inf) -> float:
    if isinstance(given, Real) and math.isfinite(given) and 0 < float(given) <= most:
        return float(given)
    limit = f" and at most {most:g}" if math.isfinite(most) else ""
    raise ValueError(f"{what} must be a number above 0{limit}, not {given!r}")


def interval(what: str, given: ArrayLike) -> tuple[float, float]:
    ends = numbers(what, given)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise ValueError(f"{what} must be two finite numbers, the smaller first, not {given!r}")
    return float(ends[0]), float(ends[1])


def numbers(what: str, given: ArrayLike) -> Array:
    """A float copy of `given`, in which None is NaN."""
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must be an array of numbers: {error}") from None


def scores(given: ArrayLike, count: int) -> Array:
    """One value a point, with every kind of failure turned into +inf so that it ranks last."""
    values = numbers("values", given)
    if values.ndim == 2 and len(values) == count and values.shape[1] > 1:
        raise ValueError(
            f"values has {values.shape[1]} criteria a point, but this strategy minimises one"
        )
    if values.shape not in ((count,), (count, 1)):
        raise ValueError(f"values must have shape ({count},) or ({count}, 1), not {values.shape}")
    return np.where(np.isfinite(values), values, np.inf).reshape(count)
