"""What holds the evolution strategies back on the valve: python -m benchmarks.es_on_valve [PART...]

Each candidate plays one pass, with no repeats, no forecast and no stopping rule. A grade is the
mean of ten fresh passes with the strategy's recommendation.
"""

from contextlib import contextmanager
from statistics import fmean

import numpy as np
from scipy.spatial.distance import pdist

import hil
import strategies
from benchmarks.running import print_table, run_parts
from hil.analysis.campaigns.grading import open_evaluator
from hil.tuning.methods.decomposition import GradeDecomposition
from hil.tuning.methods.model_free import assisted
from hil.tuning.settings import Settings

RIG = hil.load_rig("valve")
SEEDS = (11, 12)
PLAIN = {
    "none": {},
    "her sizes, 30 and 200": {"parents": 30, "children": 200},
    "uniform first parents": {"x0": None},
    "siblings move together": {"correlation": 0.5},
}
ASSISTED = {
    "none": {},
    "mutants must beat their children": {"test_children": True},
    "no covariance learning": {"covariance_rate": 0},
    "the published step floor": {"step_limits": (0.001, 0.1)},
}


@contextmanager
def searching(name, options, seed, is_assisted=True):
    """A strategy, and a function that plays it up to a number of steps."""
    with open_evaluator(RIG, seed) as evaluator:
        start, objective = evaluator.start.point, GradeDecomposition(RIG)
        if is_assisted:
            search = assisted(
                Settings(name, seed, 0, False, options=options), RIG, objective, start
            )

            def observe(step, assessment):
                if seen := objective.observed(step, assessment):
                    search.observe(RIG.space.point(step.parameters), *seen)

            evaluator.observers.append(observe)
        else:
            options = {"x0": start, "budget": 4000, "boundary": "reflect", **options}
            groups = [parameter.group for parameter in RIG.space.parameters]
            search = strategies.create(
                name, 0 * start, 0 * start + 1, seed, groups=groups, **options
            )

        def grade(point):
            return evaluator.evaluate(evaluator.candidate(RIG.space.values(point))).value

        def play(steps):
            while evaluator.cursor.steps < steps:
                points = search.ask()
                search.tell(points, list(map(grade, points)))

        yield search, play


def true_grade(point):
    with open_evaluator(RIG, 999) as evaluator:
        candidate = evaluator.candidate(RIG.space.values(point))
        return fmean(evaluator.evaluate(candidate).value for _ in range(10))


def distance(population):
    return pdist(population.unit, "cityblock").mean() / population.unit.shape[1]


def columns(runs, form):
    return [
        ", ".join(format(figure, own) for figure in column)
        for column, own in zip(zip(*runs, strict=True), form, strict=True)
    ]


def plain():
    def run(options, seed):
        with searching("es-simultaneous", options, seed, is_assisted=False) as (search, play):
            play(20_000)
        parents = search.population
        steps = np.median(parents.steps)
        return true_grade(search.recommend()), parents.least, distance(parents), steps

    print_table(
        ["Change", "Grade after 20,000 steps", "Best told", "Between parents", "Step size"],
        (
            [label, *columns([run(options, s) for s in SEEDS], (".1f", ".1f", ".3f", ".3f"))]
            for label, options in PLAIN.items()
        ),
    )


def settings():
    def run(options, seed):
        with searching("es-alternating", options, seed) as (search, play):
            play(8_000)
        return [true_grade(search.recommend())]

    print_table(
        ["Change", "Grade after 8,000 steps"],
        ([label, *columns([run(o, s) for s in SEEDS], [".1f"])] for label, o in ASSISTED.items()),
    )


def breadth():
    def run(name, seed):
        distances = []
        with searching(name, {}, seed) as (search, play):
            for steps in range(700, 2001, 100):
                play(steps)
                distances.append(distance(search.breeder.population))
        return [fmean(distances)]

    names = ("es", "es-alternating", "es-simultaneous", "es-hybrid")
    print_table(
        ["Strategy", "Between parents"],
        ([f"`{name}`", *columns([run(name, s) for s in (*SEEDS, 13)], [".3f"])] for name in names),
    )


if __name__ == "__main__":
    run_parts(plain, settings, breadth)
