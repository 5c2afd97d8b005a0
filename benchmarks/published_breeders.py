"""Schlierkamp-Voosen's results beside ours.

python -m benchmarks.published_breeders [PART...]
"""

from collections import deque
from itertools import islice, takewhile

import numpy as np

import strategies
from benchmarks.family_functions import ackley, double_sum, sphere, weighted_sphere
from benchmarks.running import print_table, run_parts
from strategies.operators.mutation import breeder_steps, one_gene

SEEDS = range(1, 21)
TARGET = 1e-6
PATIENCE = 10  # a run has failed after this many times the published evaluations
PROBLEMS = {
    "F1, n = 10": (sphere, 10, 5.12),
    "F1, n = 30": (sphere, 30, 5.12),
    "F2, n = 30": (weighted_sphere, 30, 5.12),
    "F3, n = 10": (double_sum, 10, 65.0),
}


def alone(kind: str) -> dict:
    return {"subpopulations": [{"kind": kind, "size": 100, "parents": 15, "survival": "comma"}]}


# Without a budget, the defaults are the published ones.
SETUPS = {
    "bga-1+1": ("bga", {"children": 1, "boundary": "clip"}),
    "bga": ("bga", {"boundary": "clip"}),
    "bga-pca": ("bga", {"mutation": "pca", "recombination": "none", "boundary": "clip"}),
    "bga-pca, fuzzy": ("bga", {"mutation": "pca", "boundary": "clip"}),
    "cbga1": ("competition", {"setup": "cbga1", "boundary": "clip"}),
    "cbga2": ("competition", {"setup": "cbga2", "boundary": "clip"}),
    "cbga3": ("competition", {"setup": "cbga3", "boundary": "clip"}),
    "es1": ("competition", alone("es1")),
    "es2": ("competition", alone("es2")),
    "ces": ("competition", {"setup": "ces"}),
}
# Computed from the fits of Tables 6.6 to 6.8.
PUBLISHED = {
    "bga-1+1": (2_650, 9_870, 10_900, 62_200),
    "bga": (3_470, 14_100, 15_400, 95_600),
    "bga-pca": (3_690, 12_700, 15_400, 34_600),
    "cbga1": (6_840, 15_700, 18_600, 44_700),
    "cbga2": (26_200, 53_800, 61_200, None),
    "cbga3": (22_400, 36_900, 45_400, 75_400),
    "es1": (6_620, 15_100, 96_500, 15_600),
    "es2": (7_500, 24_500, 28_200, None),
    "ces": (6_290, 14_000, 27_900, 17_100),
}
ACCEPTED_RATIOS = {"es1": (0.5, 1.5), "ces": (0.5, 1.5), "cbga3": (0.0, 1.0)}
USUAL_RATIOS = (0.75, 1.25)


def generations(setup: str, f, dimension: int, reach: float, seed: int):
    """The values of each generation in turn."""
    name, options = SETUPS[setup]
    search = strategies.create(name, [-reach] * dimension, [reach] * dimension, seed, **options)
    while True:
        candidates = search.ask()
        search.tell(candidates, values := f(candidates))
        yield values


def in_lockstep(f, dimension: int, reach: float):
    """The records of all runs of bga-1+1, as one array: the longest are too slow one by one."""
    rng, runs = np.random.default_rng(1), len(SEEDS)
    unit, records = rng.random((runs, dimension)), np.inf
    while True:
        offsets = breeder_steps((runs, 1), 32, 1.0, rng) * one_gene(runs, dimension, rng)
        children = np.clip(unit + offsets, 0, 1)
        values = f(reach * (2 * children - 1))
        unit = np.where((values < records)[:, None], children, unit)
        yield (records := np.minimum(records, values))


def cost(setup: str, problem: tuple, seed: int, most: int) -> int:
    """Evaluations until the end of the generation that reaches the target, or `most`."""
    spent = 0
    for values in generations(setup, *problem, seed):
        spent += len(values)
        if values.min() < TARGET or spent >= most:
            break
    return min(spent, most)


def cell(setup: str, problem: tuple, published: int | None) -> str:
    if published is None:
        return "no fit"
    most = PATIENCE * published
    if setup == "bga-1+1" and problem[0] is double_sum:
        running = (records >= TARGET for records in islice(in_lockstep(*problem), most))
        costs = sum(takewhile(np.any, running))
    else:
        costs = np.array([cost(setup, problem, seed, most) for seed in SEEDS])
    ratio, failures = costs.mean() / published, (costs == most).sum()
    least, greatest = ACCEPTED_RATIOS.get(setup, USUAL_RATIOS)
    verdict = f"{ratio:.2f}" if least <= ratio <= greatest else f"**{ratio:.2f}**"
    note = f", {failures} failed" if failures else ""
    return f"{published:,} / {costs.mean():,.0f} ({verdict}{note})"


def evaluations(setups=tuple(SETUPS)) -> None:
    """Published / our mean evaluations, and their ratio: bold if outside the tolerance."""

    def row(setup: str) -> list[str]:
        pairs = zip(PROBLEMS.values(), PUBLISHED[setup.partition(",")[0]], strict=True)
        return [setup, *(cell(setup, *pair) for pair in pairs)]

    print_table(["Set-up", *PROBLEMS], map(row, setups))


def steps() -> None:
    """Table 4.3, from a million steps."""

    def row(precision: int, mean: float, deviation: float) -> list[str]:
        drawn = breeder_steps((10**6, 1), precision, 1.0, np.random.default_rng(1))
        figures = mean, np.abs(drawn).mean(), deviation, drawn.std()
        return [str(precision), *(f"{figure:.3f}" for figure in figures)]

    print_table(
        ["k", "Mean length: published", "ours", "Standard deviation: published", "ours"],
        (row(*published) for published in [(8, 0.18, 0.3), (16, 0.09, 0.212), (32, 0.045, 0.15)]),
    )


def settled(run, patience: int):
    """The record of a run, or of each of several, once it has gained less than 1e-15 (6.10)."""
    records, finals = deque([np.inf], maxlen=1 + patience), np.nan
    for bests in run:
        records.append(np.minimum(records[-1], bests))
        finals = np.where(
            np.isnan(finals) & (records[0] - records[-1] < 1e-15), records[-1], finals
        )
        if not np.isnan(finals).any():
            break
    return finals


def precision() -> None:
    """Table 6.4: the mean final value on Ackley's function."""
    problem = ackley, 100, 30.0

    def row(setup: str, published: float) -> list[str]:
        if setup == "bga-1+1":
            finals = settled(in_lockstep(*problem), 6400)
        else:
            finals = [settled(map(np.min, generations(setup, *problem, s)), 100) for s in SEEDS]
        mean = np.mean(finals)
        return [setup, f"{published:.1e}", f"{mean:.1e}", f"{mean / published:.2f}"]

    cases = {"bga-1+1": 2.0e-8, "bga": 1.4e-7, "cbga1": 1.4e-8}
    print_table(["Set-up", "Published", "Ours", "Ratio"], (row(*case) for case in cases.items()))


if __name__ == "__main__":
    run_parts(steps, evaluations, precision)
