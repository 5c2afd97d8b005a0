"""Runs a strategy on a plain function."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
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
    """
    from scipy.optimize import OptimizeResult

    budget = checks.whole_number("budget", budget, 1)
    goal = -math.inf if target is None else float(target)
    if math.isnan(goal):
        raise ValueError("target must be a number or None, not NaN")
    search = create(method, lower, upper, seed, x0=x0, budget=budget, **options)
    x, fun, calls = search.recommend(), math.inf, 0

    def reached() -> bool:
        return math.isfinite(fun) and fun <= goal

    while calls < budget and not reached() and not search.converged:
        candidates = search.ask()
        values = []
        for candidate in candidates:
            values.append(_score(f(candidate.copy())))
            calls += 1
            if values[-1] < fun:
                x, fun = candidate.copy(), values[-1]
            if calls == budget or reached():
                break
        else:
            search.tell(candidates, values)

    if reached():
        message = "reached the target"
    elif math.isinf(fun):
        message = "every evaluation failed"
    else:
        message = "converged" if search.converged else "spent the budget"
        message += "" if target is None else " without reaching the target"
    success = math.isfinite(fun) if target is None else reached()
    result = OptimizeResult()
    result.update(x=x, fun=fun, nfev=calls, success=success, message=message)
    return result


def _score(returned: Any) -> float:
    value = checks.numbers("the value of f", returned)
    if value.size != 1:
        raise ValueError(f"f must return one number, not an array of shape {value.shape}")
    return float(value.item()) if np.isfinite(value) else math.inf
