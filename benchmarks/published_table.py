"""Ottersbach's comparison over 20 seeds: python -m benchmarks.published_table [PART...]

Every cell is the mean number of evaluations to Q < 1e-5, a failure counted as 50,000, and the
number of runs that succeeded.
"""

import numpy as np

import strategies
from benchmarks.functions import BUDGET, PROBLEMS, PUBLISHED_SIZES, TARGET, VARIANTS, Problem
from benchmarks.running import print_table, run_parts

SEEDS = range(1, 21)
FRESH_SEEDS = range(1001, 1031)  # not used while writing the strategies
NAMES = [problem.name for problem in PROBLEMS]
PUBLISHED = {
    "`es`": ("1,861", "8,641", "40,660, 3/10"),
    "alternating, variable": ("2,821", "7,401", "36,086, 3/10"),
    "alternating, constant": ("1,881", "10,201", "32,461, 5/10"),
    "simultaneous, symmetric": ("-", "19,081, 7/10", "32,000, 4/10"),
    "simultaneous, asymmetric": ("-", "5,501", "35,600, 3/10"),
    "`es-hybrid`": ("-", "-", "7,767, 10/10"),
}
DEPARTURES = {
    "`keep_steps=True`": {"keep_steps": True},
    "step floor 0.0001": {"step_limits": (1e-4, 0.1)},
    "reflect": {"boundary": "reflect"},
    "`niches=3`": {"niches": 3},
    "`life_span=1`": {"life_span": 1},
}


def cost(problem: Problem, name: str, seed: int, **options) -> float:
    """Evaluations to the target in the published setting, or inf."""
    search = strategies.create(
        name, *problem.bounds, seed, x0=problem.start, **PUBLISHED_SIZES, **options
    )
    spent = 0
    while spent < BUDGET:
        candidates = search.ask()
        values = problem.f(candidates)
        hits = np.flatnonzero(values[: BUDGET - spent] < TARGET)
        if hits.size:
            return spent + hits[0] + 1
        spent += len(values)
        search.tell(candidates, values)
    return np.inf


def summary(costs: list[float]) -> str:
    return f"{np.minimum(costs, BUDGET).mean():,.0f}, {np.isfinite(costs).sum()}/{len(costs)}"


def cell(problem: Problem, name: str, options: dict) -> str:
    return summary([cost(problem, name, seed, **options) for seed in SEEDS])


def published() -> None:
    """Her table beside ours."""

    def row(label: str, name: str, options: dict) -> list[str]:
        pairs = zip(PUBLISHED[label], PROBLEMS, strict=True)
        return [label, *(text for hers, p in pairs for text in (hers, cell(p, name, options)))]

    variants = {**VARIANTS, "`es-hybrid`": ("es-hybrid", {})}
    print_table(
        ["Strategy", *(text for name in NAMES for text in (f"{name}: published", "ours"))],
        (row(label, *variant) for label, variant in variants.items()),
    )


def departures() -> None:
    """What each departure from the published setting does to `es`."""
    print_table(
        ["Departure", *NAMES],
        ([label, *(cell(p, "es", o) for p in PROBLEMS)] for label, o in DEPARTURES.items()),
    )


def defaults() -> None:
    """`minimize` with no option but the budget and the target."""

    def default_cost(problem: Problem, name: str, seed: int, from_start: bool) -> float:
        x0 = problem.start if from_start else None
        result = strategies.minimize(problem.f, *problem.bounds, name, BUDGET, TARGET, x0, seed)
        return result.nfev if result.success else np.inf

    def row(name: str, from_start: bool) -> list[str]:
        costs = ([default_cost(p, name, s, from_start) for s in FRESH_SEEDS] for p in PROBLEMS)
        return [f"`{name}`", "published" if from_start else "none", *map(summary, costs)]

    print_table(
        ["Strategy", "`x0`", *NAMES],
        (
            row(name, from_start)
            for name in ("es-hybrid", "hooke-jeeves-restart", "cma")
            for from_start in (True, False)
        ),
    )


if __name__ == "__main__":
    run_parts(published, departures, defaults)
