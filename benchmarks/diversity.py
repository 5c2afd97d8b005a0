"""How broadly each variant searches: python -m benchmarks.diversity

A cell is the mean distance (6.1) between two of the points evaluated in one generation, averaged
over generations 6 to 25, as mean and standard error over 10 seeds. It is 1/3 for uniform points.
The founders are uniform in the box, so that there is diversity to keep or to lose.
"""

import numpy as np
from scipy.spatial.distance import pdist

import strategies
from benchmarks.functions import PROBLEMS, PUBLISHED_SIZES, VARIANTS, Problem
from benchmarks.running import print_table

SEEDS = range(1, 11)
SETTLING_GENERATIONS = 5
MEASURED_GENERATIONS = 20


def breadth(problem: Problem, name: str, seed: int, options: dict) -> float:
    lower, upper = problem.bounds
    search = strategies.create(name, lower, upper, seed, **PUBLISHED_SIZES, **options)

    def batch() -> np.ndarray:
        candidates = search.ask()
        search.tell(candidates, problem.f(candidates))
        return (candidates - lower) / (upper - lower)

    batch()  # the founders
    distances = [
        pdist(np.vstack([batch(), batch()]), "cityblock").mean() / len(lower)
        for _ in range(SETTLING_GENERATIONS + MEASURED_GENERATIONS)
    ]
    return float(np.mean(distances[SETTLING_GENERATIONS:]))


def cell(problem: Problem, name: str, options: dict) -> str:
    runs = [breadth(problem, name, seed, options) for seed in SEEDS]
    return f"{np.mean(runs):.3f} ± {np.std(runs, ddof=1) / np.sqrt(len(runs)):.3f}"


if __name__ == "__main__":
    print_table(
        ["Strategy", *(problem.name for problem in PROBLEMS)],
        ([label, *(cell(p, *variant) for p in PROBLEMS)] for label, variant in VARIANTS.items()),
    )
