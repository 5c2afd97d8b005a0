"""The cmaes library's search distribution, made safe for pickling, failures and moved points."""

import math
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

from strategies.checks import Array


def _library_class() -> Any:
    """`cmaes.CMA`, loaded without the library's other optimisers.

    Those import scipy.stats, which would take a quarter of a command's start.
    """
    package = find_spec("cmaes")
    spec = package and PathFinder.find_spec("cmaes._cma", package.submodule_search_locations)
    if not (spec and spec.loader):
        raise ImportError("this strategy needs version 0.13 of the cmaes library")
    spec.loader.exec_module(module := module_from_spec(spec))
    return module.CMA


class Gaussian(_library_class()):  # type: ignore[misc]  # cmaes ships no py.typed
    """Adapts as the library does, but samples whole batches from the caller's generator."""

    # The library's own pickling symmetrises the covariance, which changes its last bits.
    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)

    @property
    def step_size(self) -> float:
        """The largest standard deviation of a coordinate."""
        return float(self._sigma * np.sqrt(np.diag(self._C).max()))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        axes, lengths = self._eigen_decomposition()
        steps = (rng.standard_normal((count, self.dim)) * lengths) @ axes.T
        return np.asarray(self.mean + self._sigma * steps)

    def update(self, sampled: Array, told: Array, values: Array) -> None:
        """Adapts to the told points, of which at least one must have a finite value."""
        order = np.argsort(values, kind="stable")
        sampled, told, values = sampled[order], told[order], values[order]
        failed = np.isinf(values)
        selected = self._weights > 0
        # A failure among the selected half must not attract the mean.
        told[failed & selected] = self.mean
        values[failed] = values[~failed].max()
        mean = self._weights[selected] @ told[selected]
        # The rejected half shrinks the covariance along its steps. Moved steps are too short
        # across a bound, and would stall the search there.
        told[~selected] = sampled[~selected]
        moved = (told != sampled).any(axis=1)
        told[moved] = self._within_reach(told[moved])
        self.tell(list(zip(told, values, strict=True)))
        self._mean = mean

    def exhausted(self) -> bool:
        # Rounded points can leave the covariance singular, and huge values overflow their range.
        with np.errstate(all="ignore"):
            return bool(self.should_stop())

    def _within_reach(self, points: Array) -> Array:
        """Shortens steps to a typical length: one unlikely point would blow up the step size."""
        axes, lengths = self._eigen_decomposition()
        steps = points - self.mean
        distance = np.linalg.norm(steps @ axes / (self._sigma * lengths), axis=1, keepdims=True)
        reach = math.sqrt(self.dim) + 2
        return np.asarray(self.mean + steps * reach / np.maximum(distance, reach))
