"""How a simulation connects a plant, a controller for each of its loops, and the outside."""

from __future__ import annotations

import string
from collections.abc import Sequence
from itertools import count, takewhile

import numpy as np

from plants.base import Law, Plant
from plants.compiled import Floats

DERIVATIVES = ("", "_speed", "_acceleration")
"""Added to the name of a set point, by the order of the derivative."""


def check_names(inputs: Sequence[str], outputs: Sequence[str]) -> None:
    """Raises `ValueError` unless these can be all the inputs and outputs of a plant."""
    loops = _loops(inputs)
    for kind, given, needed in (("inputs", inputs, "effort"), ("outputs", outputs, "response")):
        if missing := [needed + loop for loop in loops if needed + loop not in given]:
            raise ValueError(f"{kind} must include {missing[0]!r}")
    taken = ["", "time", *(kind + loop for kind in ("setpoint", "injection") for loop in loops)]
    for name in [*inputs, *outputs]:
        if name in taken:
            raise ValueError(f"the name {name!r} is taken; give each input and output its own")
        if is_of_a_loop(name, "effort") and name.removeprefix("effort") not in loops:
            raise ValueError(f"{name} belongs to no loop; they are effort, effort2 and so on")
        taken.append(name)


def is_of_a_loop(name: str, *kinds: str) -> bool:
    """Whether it is one of these names, or the same for a further loop."""
    return name.rstrip(string.digits) in kinds


def _loops(inputs: Sequence[str]) -> list[str]:
    return ["", *takewhile(lambda number: f"effort{number}" in inputs, map(str, count(2)))]


class Wiring:
    """Names the rows of the kernel's inputs and outputs, and places everything in one state.

    The state holds the response, the effort that waits for the next sample, the plant's state,
    the law's state for each loop, and the waiting efforts of further loops. Run files store it.
    """

    def __init__(self, plant: Plant, law: Law):
        self._plant, self._law = plant, law
        own_inputs, own_outputs = list(plant.further_inputs), list(plant.further_outputs)
        check_names(["effort", *own_inputs], ["response", *own_outputs])
        self.loops = _loops(own_inputs)
        """What each loop adds to the names of its inputs, signals and parameters."""
        self.setpoints, efforts = self._each("setpoint"), self._each("effort")
        responses = self._each("response")
        self.sensors = list(dict.fromkeys([*responses, *own_outputs]))
        self.outputs = [*self.sensors, *efforts]
        self._place = {name: 2 + index for index, name in enumerate([*own_inputs, *own_outputs])}
        self._place |= {"response": 0, "effort": 0}  # `advance` turns the one into the other

        # Three rows for each loop. A plant that has a load of its own gets none at its effort.
        self.inputs: list[str | None] = [
            None if (name := kind + loop) in own_inputs else name
            for loop in self.loops
            for kind in ("setpoint", "injection", "load")
        ]
        self.added_loads = set(self.inputs[2::3])
        plant_end = 2 + len(plant.rest_state())
        law_size = len(law.rest_state(plant.rest_output))
        wires = [(self._place[name], self._row(name)) for name in own_inputs if name not in efforts]
        for index, loop in enumerate(self.loops):
            for offset, name in enumerate(law.further_inputs):
                wires.append((plant_end + index * law_size + offset, self._source(name, loop)))
        end = plant_end + len(self.loops) * law_size
        waiting = [1, *range(end, end + len(self.loops) - 1)]
        self.places = np.array(
            [
                (plant_end, law_size),
                *zip(waiting, (self._place[name] for name in efforts), strict=True),
                *((self._place[name], 0) for name in self.sensors),
                *wires,
            ],
            dtype=np.int64,
        )
        """Pairs: where the plant's state ends, and the size of a law's; for each loop, where its
        effort waits and where the plant takes it; for each sensor, its place and 0; and then the
        places that are filled from a row of the inputs, or from the row `~row` of the outputs."""

    def rest_state(self) -> Floats:
        state = np.concatenate([[self._plant.rest_output, 0.0], self._plant.rest_state()])
        laws = [self._law.rest_state(reading) for reading in self.responses(state)]
        return np.concatenate([state, *laws, np.zeros(len(self.loops) - 1)])

    def responses(self, state: Floats) -> list[float]:
        return [state.item(self._place[name]) for name in self.sensors[: len(self.loops)]]

    def _each(self, name: str) -> list[str]:
        return [name + loop for loop in self.loops]

    def _row(self, name: str) -> int:
        if name not in self.inputs:
            self.inputs.append(name)
        return self.inputs.index(name)

    def _source(self, name: str, loop: str) -> int:
        if name in self.sensors:
            return ~self.sensors.index(name)
        if name in self.inputs:
            return self._row(name)
        if (derivative := name.removeprefix("setpoint")) in DERIVATIVES:
            return self._row(f"setpoint{loop}{derivative}")
        raise ValueError(f"the controller reads {name!r}, which is no signal of the plant")
