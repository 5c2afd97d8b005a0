"""What the model got wrong for parameters that were tried, to be added to its steps near them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy.ndimage import uniform_filter1d

from fuzzy_quality.trace import Floats
from hil.rig.file import Rig
from hil.tuning.methods.twin.simulated.resampling import ResampledStep

# The errors are smoothed over this share of a step, so that the sensor's noise is not learnt.
SMOOTHING = 0.01
# Within this many widths of a tried point, others begin to count too.
NEAR = 0.3


class Correction:
    """`widths` says how far each parameter may move, in the unit cube, to count as a change."""

    def __init__(self, rig: Rig, errors: Iterable[tuple[ResampledStep, Floats]], widths: Floats):
        found: dict[tuple[float, ...], dict[int | None, list[Floats]]] = {}
        for step, error in errors:
            found.setdefault(step.values, defaultdict(list))[step.position].append(error)
        positions = range(len(rig.tables.experiment.steps))
        whole = {values: steps for values, steps in found.items() if len(steps) == len(positions)}
        self._widths = widths
        self._points = np.array([rig.space.point(values) / widths for values in whole])
        self._errors = np.array(
            [[_typical(steps[position]) for position in positions] for steps in whole.values()]
        )

    def at(self, point: Floats) -> Floats | None:
        """For each step of the experiment, by how much the model's response is too high."""
        if not len(self._points):
            return None
        squares = np.mean((self._points - point / self._widths) ** 2, axis=1)
        weights = (squares + NEAR**2) ** -3
        return np.tensordot(weights / weights.sum(), self._errors, 1)


def _typical(errors: list[Floats]) -> Floats:
    mean = np.mean(errors, axis=0)
    return np.asarray(uniform_filter1d(mean, max(round(SMOOTHING * len(mean)), 1), mode="nearest"))
