"""Makes a controller law of the user's function, compiled if numba can."""

from __future__ import annotations

import math
from collections import namedtuple
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import plants
from hil.errors import InputError
from hil.rig.user_code import guarded, load
from plants.compiled import Control, Floats

STATE_SIZE = 16
_HEADER = 3


@cache
def own_law(reference: str, folder: Path, names: tuple[str, ...]) -> type[plants.Law]:
    """The function is `control(p, state, setpoint, reading, period)`, and returns the effort."""
    function = load(reference, folder)
    try:
        record: Any = namedtuple("Parameters", names)  # type: ignore[misc]  # the names are data
    except ValueError as error:
        raise InputError(
            f"model: your function reads the parameters as attributes, but {error}; "
            "rename it in [model.names]"
        ) from None
    with guarded(f"model.controller: {reference}(p, state, setpoint, reading, period)"):
        float(function(record(*[1.0] * len(names)), np.zeros(STATE_SIZE), 1.0, 0.0, 0.1))
    compiled, call = _compiled(function, record), _plain(function, record)

    class OwnLaw(plants.Law):
        is_slow = compiled is None
        has_own_limits = True
        control = staticmethod(compiled or _interpreted(call))  # type: ignore[assignment]

        @property
        def defaults(self) -> Mapping[str, float]:
            return dict.fromkeys(names, 0.0)

        def rest_state(self, reading: float) -> Floats:
            return np.zeros(STATE_SIZE)

        def respond(
            self, constants: Floats, state: Floats, setpoint: float, reading: float
        ) -> float:
            return call(constants, state, setpoint, reading)

    return OwnLaw


def _compiled(function: Callable[..., Any], record: Any) -> Control | None:
    from numba import njit
    from numba.core.errors import NumbaError
    from numba.np.unsafe.ndarray import to_fixed_tuple

    count = len(record._fields)
    as_tuple: Any = to_fixed_tuple
    try:
        fast = njit(getattr(function, "py_func", function), error_model="numpy", boundscheck=True)
        float(fast(record(*[1.0] * count), np.zeros(STATE_SIZE), 1.0, 0.0, 0.1))
    except (NumbaError, TypeError):
        return None

    def control(constants: Floats, state: Floats, setpoint: float, reading: float) -> float:
        parameters = record(*as_tuple(constants[_HEADER:], count))
        effort = fast(parameters, state, setpoint, reading, constants[0])
        return float(min(max(effort, constants[1]), constants[2]))

    return control


def _plain(function: Callable[..., Any], record: Any) -> Control:
    def call(constants: Floats, state: Floats, setpoint: float, reading: float) -> float:
        period, lowest, highest, *values = constants.tolist()
        try:
            effort = function(record(*values), state, setpoint, reading, period)
        except (ArithmeticError, ValueError):  # it cannot be raised through compiled code
            return math.nan
        return float(min(max(effort, lowest), highest))

    return call


def _interpreted(call: Control) -> Control:
    from numba import njit, objmode

    def leave(constants: Floats, state: Floats, setpoint: float, reading: float) -> float:
        with objmode(effort="float64"):
            effort = call(constants, state, setpoint, reading)
        return float(effort)

    # Object mode cannot be compiled as part of the C function that `control` becomes.
    outside = njit("float64(float64[::1], float64[::1], float64, float64)")(leave)

    def control(constants: Floats, state: Floats, setpoint: float, reading: float) -> float:
        return float(outside(constants, state, setpoint, reading))

    return control
