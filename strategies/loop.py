"""Runs a strategy on a plain function."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import Strategy
from strategies.checks import Array
from strategies.registry import create

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def minimize(
    f: Callable[[Array], Any],
    lower: ArrayLike,
    upper: ArrayLike,
    method: str = "auto",
    budget: int = 10_000,
    target: float | None = None,
    x0: ArrayLike | None = None,
    seed: int = 1,
    **options: Any,
) -> "OptimizeResult":
    """Minimises `f` over [lower, upper] in at most `budget` calls, or until it is <= `target`.

    A value that is None or not finite is a failed evaluation. `success` is false if a target was
    missed or every evaluation failed; in the second case `fun` is inf.

    If `f` returns m values, `x` is the (p, n) front and `fun` its (p, m) values.
    """
    from scipy.optimize import OptimizeResult

    budget = checks.whole_number("budget", budget, 1)
    goal = -math.inf if target is None else float(target)
    if math.isnan(goal):
        raise ValueError("target must be a number or None, not NaN")
    search = create(method, lower, upper, seed, x0=x0, budget=budget, **options)
    x, fun, calls = search.recommend(), math.inf, 0
    values: list[Array] = []
    has_succeeded = False

    def reached() -> bool:
        return math.isfinite(fun) and fun <= goal

    while calls < budget and not reached() and not search.converged:
        candidates = search.ask()
        values = []
        for candidate in candidates:
            values.append(_score(f(candidate.copy()), search, target))
            calls += 1
            has_succeeded |= math.isfinite(values[-1][0])
            if len(values[-1]) == 1 and values[-1][0] < fun and search.feasible(candidate[None])[0]:
                x, fun = candidate.copy(), float(values[-1][0])
            if calls == budget or reached():
                break
        else:
            search.tell(candidates, _table(values, search))
            values = []

    result = OptimizeResult()
    in_vain = "no feasible point was found" if has_succeeded else "every evaluation failed"
    if (untold := _table(values, search)).shape[1] > 1:
        points, front = _front(search, untold)
        message = "spent the budget" if len(front) else in_vain
        result.update(x=points, fun=front, nfev=calls, success=bool(len(front)), message=message)
        return result

    if reached():
        message = "reached the target"
    elif math.isinf(fun):
        message = in_vain
    else:
        message = "converged" if search.converged else "spent the budget"
        message += "" if target is None else " without reaching the target"
    success = math.isfinite(fun) if target is None else reached()
    result.update(x=x, fun=fun, nfev=calls, success=success, message=message)
    return result


def _score(returned: Any, search: Strategy, target: float | None) -> Array:
    """The m values of one call; all are inf if one failed."""
    value = checks.numbers("the value of f", returned)
    if value.size != 1:
        if value.ndim != 1 or not value.size or not search.is_multi_objective:
            raise ValueError(
                f"f must return one number, not an array of shape {value.shape}; for a vector "
                f"of objectives, use as method one of {', '.join(checks.MULTI_OBJECTIVE)}"
            )
        if target is not None:
            raise ValueError(f"target needs one objective, but f returns {value.size}")
    return np.where(np.isfinite(value).all(), value, np.inf).ravel()


def _table(values: list[Array], search: Strategy) -> Array:
    width = search.objectives or max(map(len, values), default=1)
    for row in values:
        if len(row) != width and np.isfinite(row).all():
            raise ValueError(f"f returned {width} values at one point and {len(row)} at another")
    rows = [row if len(row) == width else np.full(width, np.inf) for row in values]
    return np.reshape(rows, (len(rows), width))


def _front(search: Strategy, untold: Array) -> tuple[Array, Array]:
    """The strategy's front, with what the last, unfinished batch adds to it."""
    if len(untold):
        candidates = search.ask()
        # Copies stand in for the rest: told as failures, repeats among them would leave the front.
        rows = np.arange(len(candidates)) % len(untold)
        search.tell(candidates[rows], untold[rows])
    return search.front()
