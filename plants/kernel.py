"""The compiled loop that joins a plant to a law. Importing it loads numba."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, njit, uintp
from numba.extending import intrinsic

from plants.compiled import Floats, cached_if_possible


def _call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Calls a cfunc by its address. Passing the cfunc itself costs as much as a whole step."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [context.get_value_type(a) for a in arguments])
        unpacked = [builder.extract_value(values[1], index) for index in range(len(arguments))]
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return float64(address, arguments), generate


call: Any = intrinsic(_call_at)


def _run(
    advance: int,
    control: int,
    plant_constants: Floats,
    plant_state: Floats,
    law_constants: Floats,
    law_state: Floats,
    held: Floats,
    setpoints: Floats,
    resolutions: Floats,
    limits: Floats,
    response: Floats,
    effort: Floats,
) -> int:
    """Add the output to the noise in `response`. Returns the first sample beyond the limits.

    `held` carries the plant's output and the effort that waits for the next sample. The last
    of the `setpoints` is held to the end.
    """
    for k in range(len(response)):
        setpoint = setpoints[min(k, len(setpoints) - 1)]
        reading = held[0] + response[k]
        if resolutions[0] > 0:
            reading = np.rint(reading / resolutions[0]) * resolutions[0]
        demand = call(control, (law_constants, law_state, setpoint, reading))
        response[k] = reading
        effort[k] = np.rint(demand / resolutions[1]) * resolutions[1]
        if not (limits[0] <= reading <= limits[1] and limits[2] <= effort[k] <= limits[3]):
            return k
        held[0] = call(advance, (plant_constants, plant_state, held[1]))
        held[1] = demand
    return len(response)


_array = float64[::1]
run = cached_if_possible(njit, int64(uintp, uintp, *[_array] * 10), _run)
