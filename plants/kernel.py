"""The compiled loops that join a plant to a law. Importing it loads numba."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, njit, uintp, void
from numba.extending import intrinsic, overload, register_jitable
from numpy.typing import NDArray

from plants.actuator import next_position
from plants.compiled import Floats, cached_if_possible

ARRAY, TABLE = float64[::1], float64[:, ::1]


def on_demand(function: Callable[..., Any], signature: Any) -> Callable[[], Any]:
    """A function that returns the compiled loop. Few commands need them all."""
    return cache(lambda: cached_if_possible(njit, signature, function))


def _call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Calls a cfunc by its address. Passing the cfunc itself costs as much as a whole step."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [context.get_value_type(a) for a in arguments])
        unpacked = [builder.extract_value(values[1], index) for index in range(len(arguments))]
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return float64(address, arguments), generate


_call_compiled: Any = intrinsic(_call_at)


def call(function: Any, arguments: Any) -> Any:
    """In compiled code, `function` is the address of a cfunc."""
    return function(*arguments)


overload(call)(
    lambda function, arguments: lambda function, arguments: _call_compiled(function, arguments)
)


@register_jitable
def _rounded(value: float, resolution: float) -> float:
    return float(np.rint(value / resolution)) * resolution if resolution else value


@register_jitable(forceinline=True)
def _run(sizes: tuple[int, int, int], advance: Any, control: Any, arrays: tuple[Any, ...]) -> int:
    loops, sensors, wires = sizes
    state, plant_constants, law_constants, places, settings, inputs, outputs = arrays
    plant_end, law_size = places[0, 0], places[0, 1]
    plant_state = state[2:plant_end]
    lowest, highest, effort_resolution = settings[0], settings[1], settings[2]
    demands = np.empty(loops)
    for k in range(outputs.shape[1]):
        column = min(k, inputs.shape[1] - 1)
        for sensor in range(sensors):
            noise, resolution = settings[7 + 2 * sensor], settings[8 + 2 * sensor]
            reading = state[places[1 + loops + sensor, 0]] + noise * outputs[sensor, k]
            outputs[sensor, k] = _rounded(reading, resolution)
        for wire in range(len(places) - wires, len(places)):
            row = places[wire, 1]
            source = inputs[row, column] if row >= 0 else outputs[-1 - row, k]
            state[places[wire, 0]] = source
        for loop in range(loops):
            law_state = state[plant_end + loop * law_size : plant_end + (loop + 1) * law_size]
            setpoint, injection = inputs[3 * loop, column], inputs[3 * loop + 1, column]
            demand = call(control, (law_constants[loop], law_state, setpoint, outputs[loop, k]))
            demands[loop] = min(max(demand + injection, lowest), highest) if injection else demand
            outputs[sensors + loop, k] = _rounded(demands[loop], effort_resolution)
        response, effort = outputs[0, k], outputs[sensors, k]
        if not (settings[3] <= response <= settings[4] and settings[5] <= effort <= settings[6]):
            return k
        for loop in range(loops):
            due = state[places[1 + loop, 0]]
            if settings[-1]:
                due = min(max(due, lowest), highest) + inputs[3 * loop + 2, column]
            state[places[1 + loop, 0]] = demands[loop]
            state[places[1 + loop, 1]] = due
        state[0] = call(advance, (plant_constants, plant_state, state[0]))
    return int(outputs.shape[1])


def run_interpreted(
    advance: Any,
    control: Any,
    state: Floats,
    plant_constants: Floats,
    law_constants: Floats,
    places: NDArray[np.int64],
    settings: Floats,
    inputs: Floats,
    outputs: Floats,
) -> int:
    """Fills `outputs`, which begin as unit noise. Returns the first sample beyond the limits.

    Rows and places are those of plants.wiring. The last column of `inputs` is held to the end.
    `settings` holds the effort's range and resolution, the limits of response and effort, each
    sensor's noise and resolution, and whether there is a load.
    """
    arrays = state, plant_constants, law_constants, places, settings, inputs, outputs
    loops = len(law_constants)
    sensors, wires = len(outputs) - loops, len(places) - 1 - len(outputs)
    if sensors == 1 and wires == 0:
        return _run((1, 1, 0), advance, control, arrays)  # known sizes compile to faster code
    return _run((loops, sensors, wires), advance, control, arrays)


run = on_demand(
    run_interpreted,
    int64(uintp, uintp, ARRAY, ARRAY, TABLE, int64[:, ::1], ARRAY, TABLE, TABLE),
)


register_jitable(next_position)


def _run_actuator(bounds: Floats, efforts: Floats, positions: Floats) -> None:
    position = efforts[0]
    for k in range(len(efforts)):
        positions[k] = position = next_position(bounds, position, efforts[k])


run_actuator = on_demand(_run_actuator, void(ARRAY, ARRAY, ARRAY))


def _run_undelayed(
    advance: int,
    control: int,
    plant_constants: Floats,
    plant_state: Floats,
    law_constants: Floats,
    law_state: Floats,
    actuator: Floats,
    given: Floats,
    response: Floats,
    effort: Floats,
) -> None:
    """Adds the output of a plant under a law to the noise in `response`. The effort acts at once.

    `actuator` holds the bounds of an `Actuator`. `given` holds the set point, the position and the
    level that the plant counts from, and its output and the actuator's position, which move on.
    """
    for k in range(len(response)):
        response[k] += given[2] + given[3]
        effort[k] = call(control, (law_constants, law_state, given[0], response[k]))
        given[4] = next_position(actuator, given[4], effort[k])
        given[3] = call(advance, (plant_constants, plant_state, given[4] - given[1]))


run_undelayed = on_demand(_run_undelayed, void(uintp, uintp, *[ARRAY] * 8))
