"""Runs a strategy of ours, or pymoo's NSGA-II, within a number of evaluations."""

from collections.abc import Callable

import numpy as np

import strategies
from strategies import fronts

Batch = Callable[[np.ndarray], np.ndarray]
Front = tuple[np.ndarray, np.ndarray]
LARGEST_FRONT = 100


def ours(name: str, f: Batch, lower, upper, budget: int, seed: int, **options) -> Front:
    search = strategies.create(name, lower, upper, seed, budget=budget, **options)
    spent = 0
    while spent + len(candidates := search.ask()) <= budget:  # a batch that does not fit is lost
        search.tell(candidates, f(candidates))
        spent += len(candidates)
    return search.front()


def nsga2(f: Batch, lower, upper, budget: int, seed: int, population: int = 100) -> Front:
    """With pymoo's operators. A population too small to hold the front gets an archive of all."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    points, values = [], []

    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            points.append(x)
            values.append(f(x))
            out["F"] = np.minimum(values[-1], 1e9)

    lower, upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
    objectives = f(lower[None]).shape[1]
    problem = Wrapped(n_var=len(lower), n_obj=objectives, xl=lower, xu=upper)
    result = minimize(problem, NSGA2(population), ("n_gen", budget // population), seed=seed)
    if population >= LARGEST_FRONT:
        return result.X, result.F
    return front_of(np.vstack(points), np.vstack(values))


def front_of(points: np.ndarray, values: np.ndarray) -> Front:
    rows = fronts.nondominated(values)
    rows = rows[fronts.thinned(values[rows], LARGEST_FRONT)]
    return points[rows], values[rows]


def spread_of(figures, digits: int = 2) -> str:
    """Mean ± standard deviation."""
    return f"{np.mean(figures):.{digits}f} ± {np.std(figures, ddof=1):.{digits}f}"
