"""The test functions and strategy variants of Ottersbach's two-dimensional comparison."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

TARGET = 1e-5
BUDGET = 50_000
PUBLISHED_SIZES = {"parents": 15, "children": 100}


@dataclass(frozen=True)
class Problem:
    name: str
    f: Callable[[np.ndarray], np.ndarray]  # of one point, or of each row of a batch
    reach: tuple[float, float]
    start: tuple[float, float]

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return -np.array(self.reach), np.array(self.reach)


def camel_back(points: np.ndarray) -> np.ndarray:
    x, y = points.T
    return 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4 + 1.0316


def rastrigin(points: np.ndarray) -> np.ndarray:
    return (10 + points**2 - 10 * np.cos(2 * np.pi * points)).sum(axis=-1)


def schwefel(points: np.ndarray) -> np.ndarray:
    return (418.982887 - points * np.sin(np.sqrt(np.abs(points)))).sum(axis=-1)


CAMEL_BACK = Problem("Camel back", camel_back, (2.5, 1.5), (-2.5, 1.5))
RASTRIGIN = Problem("Rastrigin", rastrigin, (5.12, 5.12), (5.0, 5.0))
SCHWEFEL = Problem("Schwefel", schwefel, (500.0, 500.0), (-500.0, -500.0))
PROBLEMS = (CAMEL_BACK, RASTRIGIN, SCHWEFEL)

VARIANTS = {
    "`es`": ("es", {}),
    "alternating, variable": ("es-alternating", {"run_time": "variable"}),
    "alternating, constant": ("es-alternating", {"run_time": "constant"}),
    "simultaneous, symmetric": ("es-simultaneous", {"form": "symmetric"}),
    "simultaneous, asymmetric": ("es-simultaneous", {"form": "asymmetric"}),
}
