"""A plant under a controller law, played one segment at a time."""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from plants.base import Law, Plant
from plants.compiled import Floats, compiled
from plants.wiring import Wiring

# A run-away plant is stopped here, well before its numbers overflow.
RUNAWAY = 1e30
EFFORT_BITS = 15
_RNG_BYTES = 16


@dataclass(frozen=True)
class Samples:
    """What one segment gave. If `tripped`, its last sample is the first beyond the limits."""

    period: float
    response: Floats
    effort: Floats
    tripped: bool
    signals: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def time(self) -> Floats:
        return np.arange(len(self.response), dtype=np.float64) * self.period


class Simulation:
    """A plant under a law, with seeded noise.

    Time passes only while it plays, and the effort acts one sample late. Each loop of the plant
    has its own controller. Names of the second loop end in 2, and so on.
    """

    def __init__(self, plant: Plant, law: type[Law], seed: int = 1):
        self._rng = np.random.Generator(np.random.PCG64(seed))
        self.plant = plant.drawn(self._rng)
        self.law = law(plant.sample_period, plant.effort_range)
        self.elapsed = 0.0
        self._wiring = wiring = Wiring(self.plant, self.law)
        self.inputs = tuple(filter(None, wiring.inputs))
        """What `play` takes. It includes those derivatives of a set point that are used."""
        self._signal_rows = {
            name: row
            for row, name in enumerate(wiring.outputs)
            if name not in ("response", "effort")
        }
        self.signals = tuple(self._signal_rows)
        defaults = self.law.defaults
        self._names = [{name: name + loop for name in defaults} for loop in wiring.loops]
        self._parameters = {own: defaults[n] for names in self._names for n, own in names.items()}
        self.set_parameters({})

        # The effort is recorded as a 16-bit converter would, which lets traces be stored compactly.
        largest_effort = max(map(abs, plant.effort_range))
        effort_resolution = 2.0 ** (math.frexp(largest_effort)[1] - EFFORT_BITS)
        sensors = [plant.noise, plant.resolution] * len(wiring.loops)
        sensors += [0.0, 0.0] * (len(wiring.sensors) - len(wiring.loops))
        self._settings = np.array([*plant.effort_range, effort_resolution, *[0.0] * 4, *sensors, 0])
        self.set_limits(None, None)

        from plants import kernel  # only here, as it loads numba

        self._rest_state = wiring.rest_state()
        self._state = self._rest_state.copy()
        if plant.is_compiled:
            code = compiled(plant.advance, 1).address, compiled(law.control, 2).address
            self._run = partial(kernel.run(), *code, self._state)
        else:
            run = np.errstate(all="ignore")(kernel.run_interpreted)  # what overflows trips
            self._run = partial(run, plant.advance, law.control, self._state)
        self._levels = np.zeros((len(wiring.inputs), 1))
        self.move_setpoints(dict(zip(wiring.setpoints, wiring.responses(self._state), strict=True)))

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._parameters)

    def set_parameters(self, values: Mapping[str, float]) -> None:
        if unknown := values.keys() - self._parameters.keys():
            raise ValueError(f"the law has no parameter {min(unknown)!r}")
        self._parameters.update(values)
        further = [{n: self._parameters[own] for n, own in m.items()} for m in self._names[1:]]
        self._law_constants = np.array(list(map(self.law.constants, [self._parameters, *further])))

    def set_limits(
        self, response: tuple[float, float] | None, effort: tuple[float, float] | None
    ) -> None:
        """End a step at the first sample at which the main loop is outside these bounds."""
        widest = (-RUNAWAY, RUNAWAY)
        self._settings[3:7] = *(response or widest), *(effort or widest)

    def rest(self) -> None:
        """Put plant and controller at rest, as after a long time switched off."""
        self._state[:] = self._rest_state

    def move_setpoints(self, levels: Mapping[str, float]) -> None:
        """Says where set points stay when `play` leaves them out. Other names are ignored."""
        for loop, name in enumerate(self._wiring.setpoints):
            self._levels[3 * loop] = levels.get(name, self._levels[3 * loop])

    def step(self, setpoint: float, hold: float) -> Samples:
        self._levels[0, 0] = setpoint
        return self._play(self._levels, self.count(hold))

    def sine(self, level: float, amplitude: float, frequency: float, duration: float) -> Samples:
        """The set point is `level` + `amplitude`·sin(2π·`frequency`·t)."""
        times = np.arange(self.count(duration)) * self.plant.sample_period
        setpoints = level + amplitude * np.sin(math.tau * frequency * times)
        return self.play({"setpoint": setpoints}, duration)

    def play(self, inputs: Mapping[str, ArrayLike], duration: float) -> Samples:
        """Each input is a number, or one for each sample. One that is left out is 0, but for a
        set point, which stays where it is.

        `injection` is added to the controller's output, and that sum is the effort. `load` is
        added to the effort on its way into the plant, unless the plant has an input of that name.
        """
        if unknown := inputs.keys() - set(self.inputs):
            raise ValueError(f"the simulation has no input {min(unknown)!r}")
        table = np.repeat(self._levels, self.count(duration), axis=1)
        for name, values in inputs.items():
            table[self._wiring.inputs.index(name)] = values
        self.move_setpoints({name: table[self._wiring.inputs.index(name), -1] for name in inputs})
        return self._play(table, table.shape[1], not self._wiring.added_loads.isdisjoint(inputs))

    def count(self, duration: float) -> int:
        """The samples that so many seconds have."""
        return max(round(duration / self.plant.sample_period), 1)

    def _play(self, inputs: Floats, count: int, is_loaded: bool = False) -> Samples:
        plant, wiring = self.plant, self._wiring
        constants = plant.constants(self.elapsed, self._rng)
        if is_loaded:
            constants = plant.without_saturation(constants)
        self._settings[-1] = is_loaded
        outputs = np.zeros((len(wiring.outputs), count))
        self._rng.standard_normal(out=outputs[: len(wiring.loops)])
        within = self._run(
            constants, self._law_constants, wiring.places, self._settings, inputs, outputs
        )
        if within < count:
            outputs = outputs[:, : within + 1]
        self.elapsed += outputs.shape[1] * plant.sample_period
        signals = {n: outputs[row] for n, row in self._signal_rows.items()} if self.signals else {}
        effort = outputs[len(wiring.sensors)]
        return Samples(plant.sample_period, outputs[0], effort, within < count, signals)

    def snapshot(self) -> bytes:
        """All that changes as steps are played, but not parameters, set points and limits."""
        random_state: int = self._rng.bit_generator.state["state"]["state"]
        numbers = struct.pack("<d", self.elapsed) + self._state.tobytes()
        return random_state.to_bytes(_RNG_BYTES, "little") + numbers

    def rewind(self, snapshot: bytes) -> None:
        if len(snapshot) != len(self.snapshot()):
            raise ValueError("the snapshot is of another plant or law")
        generator = self._rng.bit_generator.state
        generator["state"]["state"] = int.from_bytes(snapshot[:_RNG_BYTES], "little")
        self._rng.bit_generator.state = generator
        numbers = np.frombuffer(snapshot, "<f8", offset=_RNG_BYTES)
        self.elapsed, self._state[:] = float(numbers[0]), numbers[1:]
