"""The test problems of Meyer (2004), §7 and §8.1. Each function maps (k, n) points to (k, m)."""

from collections.abc import Callable
from dataclasses import dataclass

import moocore
import numpy as np


@dataclass(frozen=True)
class Problem:
    name: str
    f: Callable[[np.ndarray], np.ndarray]
    lower: list[float]
    upper: list[float]
    evaluations: int = 50_100
    reference: tuple[float, ...] = (10, 10)
    ideal: float | tuple[float, ...] = 0.0

    def nearness(self, front: np.ndarray) -> float:
        """Lp (eq. 57): the least distance from the ideal point."""
        return float(np.linalg.norm(front - self.ideal, axis=1).min())

    def volume(self, front: np.ndarray, reference: tuple[float, ...] | None = None) -> float:
        """S: the hypervolume in % of the box between the ideal and the reference point."""
        corner = np.array(reference or self.reference, dtype=float)
        return 100 * moocore.hypervolume(front, ref=corner) / np.prod(corner - self.ideal)


def _zdt(x: np.ndarray, shape: Callable, g: np.ndarray | None = None) -> np.ndarray:
    g = 1 + 9 * x[:, 1:].mean(axis=1) if g is None else g
    return np.column_stack([x[:, 0], g * (1 - shape(x[:, 0] / g))])


def zdt1(x: np.ndarray) -> np.ndarray:
    return _zdt(x, np.sqrt)


def zdt2(x: np.ndarray) -> np.ndarray:
    return _zdt(x, np.square)


def zdt3(x: np.ndarray) -> np.ndarray:
    return _zdt(x, lambda share: np.sqrt(share) + share * np.sin(10 * np.pi * x[:, 0]))


def zdt4(x: np.ndarray) -> np.ndarray:
    rest = x[:, 1:]
    return _zdt(x, np.sqrt, 1 + (10 + rest**2 - 10 * np.cos(4 * np.pi * rest)).sum(axis=1))


def spheres(x: np.ndarray) -> np.ndarray:
    return (x**2).sum(axis=1, keepdims=True) - 2 * x[:, :3] + 1


def quagliarella(x: np.ndarray) -> np.ndarray:
    both = np.stack([x, x - 1.5], axis=1)
    return (both**2 - 10 * np.cos(2 * np.pi * both) + 10).mean(axis=2) ** 0.25


def kursawe(x: np.ndarray) -> np.ndarray:
    first = (np.abs(x) ** 0.8 + 5 * np.sin(x) ** 3 + 3.5828).sum(axis=1)
    second = (1 - np.exp(-0.2 * np.hypot(x[:, :-1], x[:, 1:]))).sum(axis=1)
    return np.column_stack([first, second])


def _inertia(x: np.ndarray) -> np.ndarray:
    height, width, web, flange = x.T
    inner = height - 2 * flange
    return web * inner**3 + 2 * width * flange * (4 * flange**2 + 3 * height * inner)


def beam(x: np.ndarray) -> np.ndarray:
    """The cross-section and the deflection of an I-beam."""
    height, width, web, flange = x.T
    return np.column_stack([2 * width * flange + web * (height - 2 * flange), 60_000 / _inertia(x)])


def beam_strength(x: np.ndarray) -> float:
    """Of one point: at least 0 if the bending stress is allowed."""
    height, width, web, flange = x
    sideways = (height - 2 * flange) * web**3 + 2 * flange * width**3
    return 16 - 180_000 * height / _inertia(x) - 15_000 * width / sideways


ZDT1 = Problem("ZDT1", zdt1, [0] * 30, [1] * 30)
ZDT2 = Problem("ZDT2", zdt2, [0] * 30, [1] * 30)
ZDT3 = Problem("ZDT3", zdt3, [0] * 30, [1] * 30, ideal=(0, -1))
ZDT4 = Problem("ZDT4", zdt4, [0] + [-5] * 9, [1] + [5] * 9)
SPH3 = Problem("SPH-3", spheres, [-1000] * 100, [1000] * 100, 500_000, (100, 100, 100))
QV1 = Problem("QV-1", quagliarella, [-5] * 100, [5] * 100, 100_000)
KUR1 = Problem("KUR-1", kursawe, [-1000] * 100, [1000] * 100, 1_000_000, (500, 50))
BEAM = Problem("Beam", beam, [10, 10, 0.9, 0.9], [80, 50, 5, 5], 25_100)
