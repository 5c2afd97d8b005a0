"""Compiles the per-sample functions, and the loop that joins a plant to a law.

Plants and laws are compiled apart and called through pointers. So any pair of them works, each is
cached on disk by itself, and numba is imported only when something is simulated.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Advance = Callable[[Floats, Floats, float], float]
"""(constants, state, effort) -> the output one sample later. It updates `state` in place."""
Control = Callable[[Floats, Floats, float, float], float]
"""(constants, state, set point, reading) -> effort. It updates `state` in place."""


def closed_loop(advance: Advance, control: Control) -> Callable[..., int]:
    """`_run` with its first two arguments filled in."""
    run, plant, law = _compile_run(), _compile(advance, 1), _compile(control, 2)
    return lambda *arguments: int(run(plant, law, *arguments))


def _run(
    advance: Advance,
    control: Control,
    plant_constants: Floats,
    plant_state: Floats,
    law_constants: Floats,
    law_state: Floats,
    held: Floats,
    setpoint: float,
    resolutions: Floats,
    limits: Floats,
    response: Floats,
    effort: Floats,
) -> int:
    """Add the output to the noise in `response`. Returns the first sample beyond the limits.

    `held` carries the plant's output and the effort that waits for the next sample.
    """
    for k in range(len(response)):
        reading = held[0] + response[k]
        if resolutions[0] > 0:
            reading = np.rint(reading / resolutions[0]) * resolutions[0]
        demand = control(law_constants, law_state, setpoint, reading)
        response[k] = reading
        effort[k] = np.rint(demand / resolutions[1]) * resolutions[1]
        if not (limits[0] <= reading <= limits[1] and limits[2] <= effort[k] <= limits[3]):
            return k
        held[0] = advance(plant_constants, plant_state, held[1])
        held[1] = demand
    return len(response)


def _signature(scalars: int) -> Any:
    from numba import float64

    return float64(float64[::1], float64[::1], *[float64] * scalars)


@cache
def _compile(function: Advance | Control, scalars: int) -> Any:
    from numba import cfunc

    return _cached_if_possible(cfunc, _signature(scalars), function)


@cache
def _compile_run() -> Any:
    from numba import float64, int64, njit, types

    array = float64[::1]
    pointers = types.FunctionType(_signature(1)), types.FunctionType(_signature(2))
    signature = int64(*pointers, *[array] * 5, float64, *[array] * 4)
    # The dispatcher would spend longer on typing the two pointers than a step takes.
    return _cached_if_possible(njit, signature, _run).get_overload(signature.args)


def _cached_if_possible(compiler: Any, signature: Any, function: Any) -> Any:
    try:
        return compiler(signature, cache=True)(function)
    except (RuntimeError, OSError):  # no folder for the cache can be written
        return compiler(signature)(function)
