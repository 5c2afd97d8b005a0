"""The array types, and checks of what callers pass in. Each ValueError names its cause."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
MULTI_OBJECTIVE = ("es-alternating", "es-simultaneous", "pareto", "surrogate")
MOST_POINTS = 100_000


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


def point_count(what: str, given: object, least: int) -> int:
    """A `whole_number` of points that are held in memory at once."""
    if (count := whole_number(what, given, least)) > MOST_POINTS:
        raise ValueError(f"{what} must be at most {MOST_POINTS:,}, not {given!r}")
    return count


def positive(what: str, given: object, most: float = math.inf) -> float:
    if isinstance(given, Real) and math.isfinite(given) and 0 < float(given) <= most:
        return float(given)
    limit = f" and at most {most:g}" if math.isfinite(most) else ""
    raise ValueError(f"{what} must be a number above 0{limit}, not {given!r}")


def share(what: str, given: object) -> float:
    if isinstance(given, Real) and 0 <= float(given) <= 1:
        return float(given)
    raise ValueError(f"{what} must be a number from 0 to 1, not {given!r}")


def interval(what: str, given: ArrayLike) -> tuple[float, float]:
    ends = numbers(what, given)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise ValueError(f"{what} must be two finite numbers, the smaller first, not {given!r}")
    return float(ends[0]), float(ends[1])


def step_limits(given: ArrayLike) -> tuple[float, float]:
    limits = interval("step_limits", given)
    positive("the lower of step_limits", limits[0])
    return limits


def flag(what: str, given: object) -> bool:
    if given not in (True, False):
        raise ValueError(f"{what} must be true or false, not {given!r}")
    return bool(given)


def numbers(what: str, given: ArrayLike) -> Array:
    """A float copy of `given`, in which None is NaN."""
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must be an array of numbers: {error}") from None


def scores(given: ArrayLike, count: int, objectives: int | None = 1) -> Array:
    """(count,) values, or (count, m) for several objectives; None allows any number of them.

    Every kind of failure turns into +inf, in its whole row, so that it ranks last.
    """
    values = numbers("values", given)
    if values.ndim not in (1, 2) or len(values) != count or (count and not values.size):
        shapes = f"({count},) or ({count}, 1)" if objectives == 1 else f"({count}, m)"
        raise ValueError(f"values must have shape {shapes}, not {values.shape}")
    table = values[:, None] if values.ndim == 1 else values
    sound = np.isfinite(table).all(axis=1, keepdims=True)
    width = objectives or table.shape[1]
    # A failure needs no more than one NaN, however many objectives there are.
    if table.shape[1] != width and (table.shape[1] > 1 or sound.any()):
        raise ValueError(f"values has {table.shape[1]} criteria a point, but had {width} before")
    table = np.where(sound, table, np.full(width, np.inf))
    return table.reshape(count) if width == 1 else table


def one_criterion(given: ArrayLike, count: int) -> None:
    """Refuses several values a point, on behalf of a strategy that minimises one."""
    values = numbers("values", given)
    if values.ndim == 2 and len(values) == count and values.shape[1] > 1:
        raise ValueError(
            f"values has {values.shape[1]} criteria a point, but this strategy minimises one; "
            f"for several, use one of {', '.join(MULTI_OBJECTIVE)}"
        )
