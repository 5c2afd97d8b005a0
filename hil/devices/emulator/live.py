"""A simulated rig that runs by the clock, at a speed that suits a fieldbus."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import plants
from fuzzy_quality import Allowance
from fuzzy_quality.trace import Floats
from hil.core.device import ROUNDING, Bounds
from hil.core.wording import significant, span
from hil.devices.emulator.faults import Observer
from hil.rig.file import Rig
from hil.rig.requirements import TIMES

SAMPLES_TO_REACH = 12
PATIENCE = 2.0
"""A rig that holds its steps for longer is sped up, if the link allows."""
_ROUND = (0.8, 1, 2, 2.5, 4, 5, 8)


class LiveSample(NamedTuple):
    time: float
    """Seconds since the device booted, at the pace of the host's clock."""
    response: float
    effort: float


class OutOfRangeError(Exception):
    """A written value is outside its range, so nothing was changed."""


class OpenLoop(plants.Law):
    """No controller: the command is the effort."""

    @property
    def defaults(self) -> Mapping[str, float]:
        return {}

    def rest_state(self, reading: float) -> Floats:
        return np.zeros(1)

    @staticmethod
    def control(constants: Floats, state: Floats, setpoint: float, reading: float) -> float:
        return float(min(max(setpoint, constants[1]), constants[2]))


class LiveRig:
    """A simulation that runs by the clock.

    Stopped, it is at rest at once. `speed` is simulated seconds per real second.
    """

    def __init__(
        self,
        simulation: plants.Simulation,
        ranges: Mapping[str, Bounds],
        response_range: Bounds,
        period: float,
        speed: float,
        observe: Observer,
    ):
        self.ranges = ranges
        """The parameters. There are none if the controller is on the host."""
        self.response_range = response_range
        self.effort_range = simulation.plant.effort_range
        is_open_loop = isinstance(simulation.law, OpenLoop)
        self.command_range = self.effort_range if is_open_loop else response_range
        self.command_key = "actuator" if is_open_loop else "setpoint"
        """The key of `[device]` that says where `command` is reached."""
        self._simulation = simulation
        self._observe = observe
        self._tick = simulation.plant.sample_period / speed
        self._stride = max(round(period / self._tick), 1)
        self.period = significant(self._stride * self._tick, 9)
        """Real seconds between the readings that `advance` gives."""
        self._saved = self.values
        self._booted: float | None
        self._ticks: int
        self._boot()

    @property
    def values(self) -> dict[str, float]:
        present = self._simulation.parameters
        return {name: present[name] for name in self.ranges}

    @property
    def is_saved(self) -> bool:
        return self.values == self._saved

    @property
    def due(self) -> float:
        """When `advance` will have the next reading."""
        if self._booted is None:
            return -math.inf
        return self._booted + (self._ticks // self._stride + 1) * self._stride * self._tick

    def write(self, values: Mapping[str, float]) -> None:
        accepted = {}
        for name, value in values.items():
            low, high = self.ranges[name]
            if not low - ROUNDING * abs(low) <= value <= high + ROUNDING * abs(high):
                raise OutOfRangeError(f"{name} is too {'high' if value > high else 'low'}")
            accepted[name] = min(max(value, low), high)
        self._simulation.set_parameters(accepted)
        self._observe("write", {"values": accepted})

    def command(self, value: float) -> None:
        """Takes a set point, or an effort if the controller is on the host. It wakes nothing."""
        self.commanded = value
        self._observe("command", {"value": value})

    def wake(self) -> None:
        self.is_awake = True
        self._observe("wake", {})

    def stop(self) -> None:
        self._rest()
        self._observe("stop", {})

    def save(self) -> None:
        self._saved = self.values
        self._observe("save", {})

    def reboot(self) -> None:
        self._simulation.set_parameters(self._saved)
        self._boot()

    def advance(self, now: float) -> list[LiveSample]:
        """Run until `now`, which also renews `latest`. Returns one reading for each `period`."""
        self._booted = now if self._booted is None else self._booted
        first = self._ticks + 1
        count = int((now - self._booted) / self._tick + 1e-6) - self._ticks
        if count <= 0:
            return []
        self._ticks += count
        response, effort = self._play(count)

        def reading(index: int) -> LiveSample:
            time = (first + index) * self._tick
            return LiveSample(time, float(response[index]), float(effort[index]))

        self.latest = reading(count - 1)
        return [reading(index) for index in range(-first % self._stride, count, self._stride)]

    def _play(self, count: int) -> tuple[Floats, Floats]:
        plant = self._simulation.plant
        if self.is_awake:
            played = self._simulation.step(self.commanded, count * plant.sample_period)
            if not played.tripped:
                return np.clip(played.response, *self.response_range), played.effort
            self._rest()  # it ran away until its numbers overflowed
        return np.full(count, plant.rest_output), np.zeros(count)

    def _rest(self) -> None:
        self.is_awake = False
        self._simulation.rest()

    def _boot(self) -> None:
        self._booted = None
        self._ticks = 0
        self.commanded = 0.0
        self.latest = LiveSample(0.0, self._simulation.plant.rest_output, 0.0)
        self._rest()


def is_scalable(rig: Rig) -> bool:
    """Whether the rig has only steps, since the times of other tests cannot be scaled."""
    return not tomllib.loads(rig.text).keys() & {"sweep", "tests"}


def fitting_speed(rig: Rig, period: float) -> float:
    """Simulated seconds per real second: a round number."""
    most = _most_speed(rig, period)
    if not is_scalable(rig) or (most >= 1 and rig.tables.experiment.hold <= PATIENCE):
        return 1.0
    power = math.floor(math.log10(most))
    return max(speed for digit in _ROUND if (speed := float(f"{digit}e{power}")) <= most)


def remark_on(rig: Rig, period: float, speed: float) -> str | None:
    """What the user should know about this speed."""
    if speed > _most_speed(rig, period):
        return (
            f"This link samples every {span(period)}, too seldom for the rig's reach time, so "
            "grades will not be true. Emulate a slower rig, or let `hil emulate` choose the speed."
        )
    if speed == 1:
        return None
    pace = f"{speed:g} times as fast" if speed > 1 else f"{1 / speed:g} times as slowly"
    return (
        f"To suit this link, the rig runs {pace} as in real time, and the rig file's times are "
        "scaled to match. The parameters keep their meaning."
    )


def rescaled(rig: Rig, document: dict[str, Any], speed: float) -> dict[str, Any]:
    """`document`, which was made from `rig`, with real seconds in place of simulated ones."""

    def real(seconds: float) -> float:
        return significant(seconds / speed, 12)

    if speed == 1:
        return document
    experiment = document["experiment"] | {"hold": real(rig.tables.experiment.hold)}
    given, quality = rig.tables.quality, dict(document.get("quality", {}))
    for key in quality.keys() & TIMES:
        allowed: Allowance = getattr(given, key)
        pairs = [[h, real(t)] for h, t in zip(allowed.heights, allowed.values, strict=True)]
        quality[key] = pairs if len(pairs) > 1 else pairs[0][1]
    if given.slope_weight is not None:
        quality["slope_weight"] = real(real(given.slope_weight))
    # A model of the controller would take its gains per real second.
    kept = {name: table for name, table in document.items() if name != "model"}
    return kept | {"experiment": experiment, "quality": quality}


def _most_speed(rig: Rig, period: float) -> float:
    heights = rig.tables.experiment.heights
    reach_time = min((rig.quality.reach_time.at(height) for height in heights), default=math.inf)
    return reach_time / (SAMPLES_TO_REACH * period) * (1 + 1e-9)
