"""Other optimisers. Each searches the unit cube from the rig's start, one pass an evaluation.

They get the logarithmic scales, the graded value of a trip, and homing with their best candidate
so far. They pay for homing, as we do, but for no baseline, repeat, drift check or final race.
"""

import threading
import warnings
from functools import partial
from itertools import count

import numpy as np

from hil.execution.evaluator import OutOfSteps

SIGMA = 0.2
RESTARTS = 9


class Task:
    """What a peer sees of the rig. Both calls end its run by raising, when the time has come."""

    def __init__(self, rig, evaluator, grader, seed, budget, first_steps):
        self.rig, self.seed, self.budget = rig, seed, budget
        self.first_steps = first_steps
        self.start = evaluator.start.point
        self.last_word = lambda: self.start
        self._evaluator, self._judge = evaluator, grader
        self._best = np.inf
        evaluator.step_limit = lambda: budget

    def grade(self, point):
        # Values that have tripped are not played again, so a stuck peer would never end.
        if self._evaluator.tally.trials >= self.budget:
            raise OutOfSteps
        candidate = self._evaluator.candidate(self.values(point))
        value = self._evaluator.evaluate(candidate).value
        if candidate.is_sound and value < self._best:
            self._best = value
            self._evaluator.homing.trust(candidate)
        return value

    def recommend(self, guess):
        """`guess` gives the peer's own best guess, and is called only when a check is due."""
        self.last_word = guess
        if self._judge.is_due:
            self._judge.consider(self.values(guess()))

    def values(self, point):
        return self.rig.space.values(np.clip(point, 0.0, 1.0))


def cmaes(task, times):
    """With `times` the default population, doubled at each restart."""
    from cmaes import CMA

    bounds = np.tile([0.0, 1.0], (len(task.start), 1))
    usual = CMA(task.start, SIGMA).population_size
    for restart in count():
        size = usual * times * 2**restart
        search = CMA(task.start, SIGMA, bounds, seed=task.seed + restart, population_size=size)
        while not search.should_stop():
            points = [search.ask() for _ in range(size)]
            search.tell([(point, task.grade(point)) for point in points])
            task.recommend(search.mean.copy)


def pycma(task, noise=False, surrogate=False):
    import cma

    def follow(search):
        task.recommend(lambda: search.result.xfavorite)

    options = {"bounds": [0, 1], "seed": task.seed, "verbose": -9, "verb_log": 0}
    common = {"restarts": RESTARTS, "callback": follow}
    if surrogate:
        cma.fmin_lq_surr2(task.grade, task.start, SIGMA, options, **common)
    else:
        handler = cma.NoiseHandler(len(task.start), maxevals=[1, 1, 5]) if noise else None
        cma.fmin2(task.grade, task.start, SIGMA, options, noise_handler=handler, **common)


def nelder_mead(task):
    """Noise collapses the simplex, so it is built anew around the best point when that happens."""
    from scipy.optimize import minimize

    def follow(intermediate_result):
        task.recommend(intermediate_result.x.copy)

    best = task.start
    while True:
        simplex = np.vstack([best, best + np.diag(np.where(best < 0.5, SIGMA, -SIGMA))])
        options = {"initial_simplex": simplex, "adaptive": True, "xatol": 0.01, "fatol": np.inf}
        bounds = [(0, 1)] * len(best)
        best = minimize(
            task.grade, best, method="Nelder-Mead", bounds=bounds, callback=follow, options=options
        ).x


def ngopt(task):
    import nevergrad
    from nevergrad.optimization import metamodel, recaster

    # Nevergrad 1.0.12 calls float() on an array of one element, which NumPy 2.4 refuses.
    metamodel.float = lambda value: float(np.asarray(value).item())
    space = nevergrad.p.Array(init=task.start).set_mutation(sigma=SIGMA).set_bounds(0.0, 1.0)
    space.random_state = np.random.RandomState(task.seed)
    np.random.seed(task.seed)  # some of the optimisers that it picks use the global generator
    passes = task.budget // len(task.rig.tables.experiment.steps)
    search = nevergrad.optimizers.NGOpt(space, budget=passes)
    search.suggest(task.start)
    try:
        while True:
            candidate = search.ask()
            search.tell(candidate, task.grade(candidate.value))
            task.recommend(lambda: search.recommend().value)
    finally:
        # Its scipy optimisers wait in threads, which would keep the process from ending.
        for thread in threading.enumerate():
            if isinstance(thread, recaster._MessagingThread):
                thread.stop()


def optuna_study(task, gaussian_process=False):
    """Its multivariate TPE, or its Gaussian process with log expected improvement."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    names = task.rig.space.names
    with warnings.catch_warnings(action="ignore"):
        if gaussian_process:
            sampler = optuna.samplers.GPSampler(seed=task.seed)
        else:
            sampler = optuna.samplers.TPESampler(seed=task.seed, multivariate=True)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial(task.rig.space.named(task.start.tolist()))
    while True:
        trial = study.ask()
        study.tell(trial, task.grade(np.array([trial.suggest_float(n, 0, 1) for n in names])))
        task.recommend(lambda: np.array([study.best_params[name] for name in names]))


PEERS = {
    "cmaes": partial(cmaes, times=1),
    "cmaes-x2": partial(cmaes, times=2),
    "cmaes-x4": partial(cmaes, times=4),
    "pycma": pycma,
    "pycma-noise": partial(pycma, noise=True),
    "lq-cma": partial(pycma, surrogate=True),
    "nelder-mead": nelder_mead,
    "ngopt": ngopt,
    "optuna": optuna_study,
    "optuna-gp": partial(optuna_study, gaussian_process=True),
}
