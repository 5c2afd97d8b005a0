"""The compiled loop that drives a fitted plant. Importing it loads numba."""

from __future__ import annotations

import math

from numba import int64, uintp, void
from numba.extending import register_jitable

from plants.compiled import Floats
from plants.kernel import ARRAY, TABLE, call, on_demand

_RIDGE = 1e-9


@register_jitable
def _correction(response: Floats, outputs: Floats, first: int, last: int) -> tuple[float, float]:
    """How far to move along each nudge, by least squares on the samples of one stretch."""
    aa = ab = bb = ae = be = 0.0
    for k in range(first, last):
        if not math.isnan(response[k]):
            a, b, error = outputs[1, k], outputs[2, k], response[k] - outputs[0, k]
            aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
            ae, be = ae + a * error, be + b * error
    ridge = _RIDGE * (aa + bb)
    aa, bb = aa + ridge, bb + ridge
    determinant = aa * bb - ab * ab
    if not determinant > 0:
        return 0.0, 0.0
    return (bb * ae - ab * be) / determinant, (aa * be - ab * ae) / determinant


def _shoot(
    advance: int,
    constants: Floats,
    nudges: Floats,
    rounds: int,
    stretches: int,
    effort: Floats,
    response: Floats,
    states: Floats,
    outputs: Floats,
) -> None:
    """Drives the plant stretch by stretch, each from the state that suits `response` best.

    A stretch takes over the state in which the last one ended, and corrects it along the one or
    two rows of `nudges` by `rounds` steps of Gauss-Newton. One is exact for a linear plant.

    The first rows of `states` and `outputs` are the plant's. The next two are of its nudged copies
    and begin as zeros, and the fourth of `states` is room for the state at a stretch's start.
    """
    state, start, copies = states[0], states[3], len(nudges)
    for stretch in range(stretches):
        first, last = stretch * len(effort) // stretches, (stretch + 1) * len(effort) // stretches
        for index in range(len(state)):
            start[index] = state[index]
            for row in range(copies):
                states[1 + row, index] = state[index] + nudges[row, index]
        for k in range(first, last):
            outputs[0, k] = call(advance, (constants, state, effort[k]))
            for row in range(1, 1 + copies):
                outputs[row, k] = call(advance, (constants, states[row], effort[k])) - outputs[0, k]
        for _ in range(rounds):
            along = _correction(response, outputs, first, last)
            for index in range(len(state)):
                for row in range(copies):
                    start[index] += along[row] * nudges[row, index]
                state[index] = start[index]
            for k in range(first, last):
                outputs[0, k] = call(advance, (constants, state, effort[k]))


shoot = on_demand(_shoot, void(uintp, ARRAY, TABLE, int64, int64, ARRAY, ARRAY, TABLE, TABLE))
