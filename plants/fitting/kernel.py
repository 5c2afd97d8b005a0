"""The compiled loops that drive a fitted plant. Importing it loads numba."""

from __future__ import annotations

import numpy as np
from numba import float64, int64, njit, uintp, void

from plants.compiled import Floats, cached_if_possible
from plants.kernel import call

_RIDGE = 1e-9
_array, _table = float64[::1], float64[:, ::1]


def _drive(advance: int, constants: Floats, state: Floats, effort: Floats, output: Floats) -> None:
    for k in range(len(effort)):
        output[k] = call(advance, (constants, state, effort[k]))


drive = cached_if_possible(njit, void(uintp, *[_array] * 4), _drive)


def _shoot(
    advance: int,
    constants: Floats,
    state: Floats,
    nudges: Floats,
    rounds: int,
    stretches: int,
    effort: Floats,
    response: Floats,
    output: Floats,
) -> None:
    """Drive the plant stretch by stretch, each from the state that suits `response` best.

    A stretch takes over the state in which the last one ended, and corrects it along the one or
    two rows of `nudges` by `rounds` steps of Gauss-Newton. One is exact for a linear plant.
    """
    effects = np.zeros((2, len(effort) // stretches + 1))
    for stretch in range(stretches):
        first, last = stretch * len(effort) // stretches, (stretch + 1) * len(effort) // stretches
        inputs, wanted, got = effort[first:last], response[first:last], output[first:last]
        start = state.copy()
        drive(advance, constants, state, inputs, got)
        for row in range(len(nudges)):
            drive(advance, constants, start + nudges[row], inputs, effects[row])
            for k in range(len(got)):
                effects[row, k] -= got[k]
        for _ in range(rounds):
            aa = ab = bb = ae = be = 0.0
            for k in range(len(got)):
                if not np.isnan(wanted[k]):
                    a, b, error = effects[0, k], effects[1, k], wanted[k] - got[k]
                    aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
                    ae, be = ae + a * error, be + b * error
            ridge = _RIDGE * (aa + bb)
            aa, bb = aa + ridge, bb + ridge
            determinant = aa * bb - ab * ab
            if not determinant > 0:
                break
            along = ((bb * ae - ab * be) / determinant, (aa * be - ab * ae) / determinant)
            for index in range(len(state)):
                for row in range(len(nudges)):
                    start[index] += along[row] * nudges[row, index]
                state[index] = start[index]
            drive(advance, constants, state, inputs, got)


shoot = cached_if_possible(
    njit, void(uintp, _array, _array, _table, int64, int64, *[_array] * 3), _shoot
)


def _close(
    advance: int,
    control: int,
    plant_constants: Floats,
    plant_state: Floats,
    law_constants: Floats,
    law_state: Floats,
    given: Floats,
    response: Floats,
    effort: Floats,
) -> None:
    """Add the output of a plant under a law to the noise in `response`. The effort acts at once.

    `given` holds the set point, the effort and the level that the plant counts from, and its
    output, which is moved on.
    """
    for k in range(len(response)):
        response[k] += given[2] + given[3]
        effort[k] = call(control, (law_constants, law_state, given[0], response[k]))
        given[3] = call(advance, (plant_constants, plant_state, effort[k] - given[1]))


close = cached_if_possible(njit, void(uintp, uintp, *[_array] * 7), _close)
