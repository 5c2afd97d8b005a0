"""Rudolph's results beside ours: python -m benchmarks.published_islands [PART...]"""

from functools import partial
from itertools import islice

import numpy as np

import strategies
from benchmarks import family_functions as functions
from benchmarks.running import print_table, run_parts
from strategies.operators import selection

SIZES = {"islands": 24, "parents": 30, "children": 300, "survival": "comma"}
# V0 to V9: the period, the migrants for each neighbour, and the recombination.
VARIANTS = [
    {"period": period, "migrants": migrants, "recombination": recombination}
    for period, migrants in [(0, 1), (1, 1), (1, 5), (10, 1), (10, 5)]
    for recombination in ("intermediate", "discrete")
]
GLOBAL_BASIN = 0.5  # Rastrigin's best local minima lie just below 1
GENERATIONS_PER_DIMENSION = 25
# The function, its dimension, its upper bound, its minimum and the published hits.
LANDSCAPES = {
    "Shekel-5": (partial(functions.shekel, wells=5), 4, 10, -10.1532, 67),
    "Shekel-7": (partial(functions.shekel, wells=7), 4, 10, -10.4029, 83),
    "Shekel-10": (partial(functions.shekel, wells=10), 4, 10, -10.5364, 70),
    "Hartmann-3": (functions.hartmann, 3, 1, -3.8628, 119),
    "Hartmann-6": (functions.hartmann, 6, 1, -3.3224, 82),
}


def generations(f, dimension: int, lower: float, upper: float, seed: int, **options):
    """The values of each generation. As published, a child that leaves the box is lethal."""
    bounds = [lower] * dimension, [upper] * dimension
    search = strategies.create("islands", *bounds, seed, boundary="clip", **SIZES | options)
    while True:
        candidates = search.ask()
        inside = ((candidates > lower) & (candidates < upper)).all(axis=1)
        search.tell(candidates, values := np.where(inside, f(candidates), np.inf))
        yield values


def bests(*arguments, **options):
    return map(np.min, generations(*arguments, **options))


def label(index: int) -> str:
    variant = VARIANTS[index]
    migration = f"{variant['migrants']} every {variant['period']}" if variant["period"] else "none"
    return f"V{index}: {variant['recombination']}, {migration}"


def sphere() -> None:
    """P1. Floats in a box resolve 30 of its 190 decades, so this measures the steady rate."""
    start = {"x0": np.full(30, 1e50), "spread": (1e50 / 3) / 2e52}

    def rate(variant: dict, seed: int) -> float:
        run = bests(functions.sphere, 30, -1e52, 1e52, seed, **start, **variant)
        return -np.polyfit(np.arange(100), np.log10(list(islice(run, 50, 150))), 1)[0]

    print_table(
        ["Variant", "Decades a generation"],
        ([label(i), f"{np.mean([rate(VARIANTS[i], s) for s in (1, 2)]):.3f}"] for i in range(4)),
    )


def descent(dimension: int, variant: dict, seed: int) -> list[float]:
    """Each generation's best on Rastrigin's function: to the global basin, or a collapse."""
    run = generations(functions.steep_rastrigin, dimension, -1000.5, 1000.5, seed, **variant)
    history = []
    # A plateau is no reason to stop: intermediate recombination rests on one for 100 generations.
    for values in islice(run, GENERATIONS_PER_DIMENSION * dimension):
        history.append(values.min())
        islands = values.reshape(SIZES["islands"], -1)
        has_collapsed = (np.median(islands, axis=1) < 1.01 * islands.min(axis=1)).all()
        if history[-1] < GLOBAL_BASIN or has_collapsed:
            break
    return history


def rastrigin() -> None:
    """P2 to P4: the runs that reach the global basin, or else the best value, and when."""

    def cell(dimension: int, runs: int, variant: dict) -> str:
        descents = [descent(dimension, variant, seed) for seed in range(1, runs + 1)]
        if hits := [len(history) for history in descents if history[-1] < GLOBAL_BASIN]:
            return f"{len(hits)}/{runs} at {np.mean(hits):.0f}"
        best, length = np.mean([(min(history), len(history)) for history in descents], axis=0)
        return f"0/{runs}, f = {best:.3g} at {length:.0f}"

    problems = [(10, 5), (20, 1), (30, 1)]
    print_table(
        ["Variant", *(f"n = {dimension}" for dimension, _ in problems)],
        ([label(i), *(cell(*p, variant) for p in problems)] for i, variant in enumerate(VARIANTS)),
    )


def course() -> None:
    """P2: the best value of some generations, in one run."""
    marks = (50, 100, 170, 250)

    def row(index: int) -> list[str]:
        run = bests(functions.steep_rastrigin, 10, -1000.5, 1000.5, 1, **VARIANTS[index])
        values = list(islice(run, marks[-1]))
        return [label(index), *(f"{values[mark - 1]:.3g}" for mark in marks)]

    print_table(["Variant", *(f"Generation {mark}" for mark in marks)], map(row, (6, 7)))


def hits() -> None:
    """How many of 120 lone (10, 100) islands come within 0.01 of the minimum in 100 generations."""

    def count(f, dimension: int, upper: float, minimum: float, recombination: str) -> int:
        lone = {"islands": 1, "parents": 10, "children": 100, "recombination": recombination}
        runs = (bests(f, dimension, 0, upper, seed, **lone) for seed in range(1, 121))
        return sum(any(best < minimum + 0.01 for best in islice(run, 100)) for run in runs)

    kinds = ("discrete", "intermediate")
    print_table(
        ["Function", "Published", *(f"Ours, {kind}" for kind in kinds)],
        (
            [name, str(published), *(str(count(*problem, kind)) for kind in kinds)]
            for name, (*problem, published) in LANDSCAPES.items()
        ),
    )


def intensity() -> None:
    """The gain in mean fitness, in standard deviations, from 2,000 of fitness N(10, 1)."""
    rng = np.random.default_rng(1)
    fitness, draws = rng.normal(10, 1, 2000), 10**6
    pair = 1 / np.sqrt(np.pi)
    wheel = partial(selection.roulette, count=draws, rng=rng)
    cases = {
        "proportional": (fitness.std() / fitness.mean(), wheel(selection.proportional(fitness))),
        "rank": (pair, wheel(selection.by_rank(-fitness))),
        "tournament of 2": (pair, selection.tournament(-fitness, draws, 2, rng)),
    }
    gains = (fitness - fitness.mean()) / fitness.std()
    print_table(
        ["Selection", "Theory", "Ours"],
        ([name, f"{due:.3f}", f"{gains[rows].mean():.3f}"] for name, (due, rows) in cases.items()),
    )


if __name__ == "__main__":
    run_parts(sphere, rastrigin, course, hits, intensity)
