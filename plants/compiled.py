"""Compiles the per-sample functions of plants and laws.

They are compiled apart and called through pointers. So any pair of them works, each is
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


@cache
def compiled(function: Advance | Control, scalars: int) -> Any:
    """The C function for `advance` or `control`, which take one and two numbers."""
    from numba import cfunc, float64

    signature = float64(float64[::1], float64[::1], *[float64] * scalars)
    return cached_if_possible(cfunc, signature, function, forceinline=True)


def cached_if_possible(compiler: Any, signature: Any, function: Any, **options: Any) -> Any:
    try:
        # What a closure holds may change while its source stays the same.
        return compiler(signature, cache=not function.__closure__, **options)(function)
    except (RuntimeError, OSError):  # no folder for the cache can be written
        return compiler(signature, **options)(function)
