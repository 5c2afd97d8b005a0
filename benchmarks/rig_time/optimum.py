"""Finds the best known grade of a plant, with means that no tuner in the race has.

PID plants: CMA-ES from the eight best distinct ones of 1,024 Sobol points, and again with five
passes an evaluation. The valve and the odd one: three runs of CMA-ES with 7,800 passes each. All
other valves, and the odd one too: 2,560 passes of CMA-ES from the valve's best, with its gains
scaled by the true constants, and one such long run if that ends above 2. A drifting plant is taken
warm. The grade is that of 100 fresh passes.
"""

import json

import numpy as np
from cmaes import CMA
from scipy.stats import qmc

from benchmarks.rig_time.problems import BEST_KNOWN, PROBLEMS, best_known
from hil.analysis.campaigns.grading import grade_afresh, open_evaluator
from hil.analysis.campaigns.units import pinned
from plants.valve import Valve

WARM = 1e6
SEED = 1
DOUBTFUL = 2.0


def ensure(problem, seed):
    """Searches, unless this plant's best is stored."""
    if (unit := problem.unit(seed)) in best_known():
        return
    rig = pinned(problem.rig(seed), seed)
    with open_evaluator(rig, SEED, WARM) as evaluator:

        def grade(point):
            return evaluator.evaluate(evaluator.candidate(rig.space.values(point))).value

        points = _valve(problem, rig, grade) if problem.is_valve else _pid(grade)
    found = [(_true_grade(rig, values), values) for values in map(rig.space.values, points)]
    best, values = min(found)
    entry = {"grade": round(best, 2), "parameters": [float(f"{value:.5g}") for value in values]}
    lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (best_known() | {unit: entry}).items())
    BEST_KNOWN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"best known of {unit}: {best:.2f}", flush=True)


def _true_grade(rig, values):
    with open_evaluator(rig, SEED + 1, WARM) as evaluator:
        return grade_afresh(evaluator, values, lambda grades: len(grades) >= 100).grade


def _pid(grade):
    def steady(point):
        return np.mean([grade(point) for _ in range(5)])

    starts = []
    for point in sorted(qmc.Sobol(3, seed=SEED).random(1024), key=grade):
        if all(np.abs(point - start).max() > 0.12 for start in starts):
            starts.append(point)
    ends = sorted((_descend(grade, start, 0.04, 10, 30) for start in starts[:8]), key=steady)
    return [*ends[:3], *(_descend(steady, end, 0.01, 10, 25) for end in ends[:2])]


def _valve(problem, rig, grade):
    def afresh(*seeds):
        start = rig.space.point([parameter.start for parameter in rig.space.parameters])
        return [_descend(grade, start, 0.2, 52, 150, seed) for seed in seeds]

    if problem.name == "valve":
        return afresh(1, 2, 3)
    start = _transferred(rig)
    found = [start, _descend(grade, start, 0.04, 32, 80)]
    if problem.name == "odd":
        return found + afresh(1, 2, 3)
    return found + afresh(1) if _true_grade(rig, rig.space.values(found[1])) > DOUBTFUL else found


def _transferred(rig):
    """The valve's best, with the gains that make up for this one's constants."""
    ensure(PROBLEMS["valve"], SEED)
    plant, usual = Valve(**rig.tables.device["constants"]), Valve()
    gain = plant.gain * (1 - plant.drift) / usual.gain
    thrust = gain * (plant.natural_frequency / usual.natural_frequency) ** 2
    scales = {"kp": thrust, "ki": thrust, "kv": thrust, "ka": thrust, "kx": gain}
    best = rig.space.named(best_known()["valve"]["parameters"])
    return rig.space.point([value / scales.get(name[:2], 1) for name, value in best.items()])


def _descend(grade, start, sigma, population, generations, seed=SEED):
    bounds = np.tile([0.0, 1.0], (len(start), 1))
    search = CMA(start, sigma, bounds, seed=seed, population_size=population)
    for _ in range(generations):
        points = [search.ask() for _ in range(population)]
        search.tell([(point, grade(point)) for point in points])
    return np.clip(search.mean, 0, 1)
