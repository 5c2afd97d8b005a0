"""Small problems and an ask/tell loop, shared by the tests."""

import numpy as np

import strategies

LOWER = np.array([-0.3, 0.1, -700.0])
UPPER = np.array([0.7, 0.3, 1e-3])
SPAN = UPPER - LOWER
START = LOWER + SPAN * [0.7, 0.3, 0.6]
OPTIMUM = LOWER + SPAN * [0.2, 0.6, 0.4]


def bowl(points):
    return (((points - OPTIMUM) / SPAN) ** 2).sum(axis=-1)


def create(name, **options):
    return strategies.create(name, LOWER, UPPER, **{"budget": 800, **options})


def drive(search, evaluations, f=bowl):
    """Runs whole batches until `evaluations` are spent, and returns all that was asked."""
    asked = []
    while len(asked) < evaluations:
        candidates = search.ask()
        search.tell(candidates, f(candidates))
        asked.extend(candidates)
    return np.array(asked)
