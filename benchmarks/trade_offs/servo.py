"""Trade-offs of the simulated servo in 300 noisy trials, measured by fresh passes."""

from dataclasses import dataclass
from itertools import pairwise

import moocore
import numpy as np

import plants
from benchmarks.running import print_table
from benchmarks.trade_offs.runners import front_of, nsga2, ours, spread_of
from fuzzy_quality.trace import Trace
from hil.rig.file import load_rig

TRIALS = 300
FRESH_PASSES = 3
SEEDS = range(1001, 1013)  # development used seeds below 100
# Three times the rig file's allowances, and a third of the supply voltage.
REFERENCE = {"reach time": 3.0, "overshoot": 3.0, "effort": 8.0}
BOX = [0.0] * 3, [1.0] * 3


@dataclass(frozen=True)
class Case:
    rig: str
    objectives: tuple[str, ...]
    noise_factor: float = 1  # of the plant's own sensor noise


TRADE_OFFS = [("reach time", "overshoot"), ("reach time", "effort"), tuple(REFERENCE)]
CASES = [
    *(Case("servo", objectives, factor) for factor in (1, 10) for objectives in TRADE_OFFS),
    Case("heater", TRADE_OFFS[0]),  # played no part in development
]


class Objectives:
    """Maps points of the unit cube to their objectives, each the mean over the steps of a pass."""

    def __init__(self, case: Case, seed: int) -> None:
        self.objectives, self.rig = case.objectives, load_rig(case.rig)
        kind = plants.plant_class(case.rig)
        plant = kind(noise=case.noise_factor * kind().noise)
        self.simulation = plants.Simulation(plant, plants.Pid, seed)
        self.simulation.set_limits(self.rig.tables.limits.response, None)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._pass(point) for point in points])

    def _pass(self, point: np.ndarray) -> np.ndarray:
        space, experiment = self.rig.space, self.rig.tables.experiment
        self.simulation.set_parameters(space.named(space.values(point)))
        self.simulation.rest()
        self.simulation.step(experiment.levels[0], experiment.hold)
        steps = []
        for start, target in pairwise(experiment.levels):
            samples = self.simulation.step(target, experiment.hold)
            if samples.tripped:
                return np.full(len(self.objectives), np.inf)
            trace = Trace.even(samples.period, samples.response)
            readings = self.rig.quality.grade(trace, start, target).readings
            figures = {
                "reach time": readings["reach_time"].ratio,
                "overshoot": readings["overshoot"].ratio,
                "effort": np.sqrt(np.mean(samples.effort**2)),
            }
            steps.append([figures[name] for name in self.objectives])
        return np.mean(steps, axis=0)


def true_volume(points: np.ndarray, case: Case) -> float:
    """The hypervolume of the means of fresh passes, in % of the box from 0 to the reference."""
    measure = Objectives(case, seed=0)
    values = np.mean([measure(points) for _ in range(FRESH_PASSES)], axis=0)
    corner = np.array([REFERENCE[name] for name in case.objectives])
    return 100 * moocore.hypervolume(values[np.isfinite(values[:, 0])], ref=corner) / corner.prod()


def _random(f: Objectives, seed: int):
    points = np.random.default_rng(seed).random((TRIALS, 3))
    return front_of(points, f(points))


ENTRANTS = {
    "`surrogate`": lambda f, seed: ours("surrogate", f, *BOX, TRIALS, seed),
    "NSGA-II, 10": lambda f, seed: nsga2(f, *BOX, TRIALS, seed, 10),
    "NSGA-II, 20": lambda f, seed: nsga2(f, *BOX, TRIALS, seed, 20),
    "NSGA-II, 30": lambda f, seed: nsga2(f, *BOX, TRIALS, seed, 30),
    "`pareto`": lambda f, seed: ours("pareto", f, *BOX, TRIALS, seed),
    "random": _random,
}


def servo() -> None:
    from scipy.stats import mannwhitneyu

    def row(case: Case) -> list[str]:
        found = {
            name: [true_volume(run(Objectives(case, seed), seed)[0], case) for seed in SEEDS]
            for name, run in ENTRANTS.items()
        }
        rival = max((found[name] for name in found if name.startswith("NSGA")), key=np.mean)
        p = mannwhitneyu(found["`surrogate`"], rival).pvalue
        labels = [case.rig, ", ".join(case.objectives), f"{case.noise_factor}-fold"]
        return [*labels, *(spread_of(figures, 1) for figures in found.values()), f"{p:.1g}"]

    print_table(["Rig", "Objectives", "Noise", *ENTRANTS, "p"], map(row, CASES))
