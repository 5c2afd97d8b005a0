"""A valve that is written apart from ours, on a device that reports no effort.

It has one coil lag, Dahl friction and a smooth hysteresis, and can have a delay, an offset and a
sensor filter. `twin` is told none of this, nor where the amplifier saturates.
"""

import numpy as np

from fuzzy_quality import Trace
from hil.devices import registry
from hil.devices.sim import SimDevice, SimDriver
from plants import Plant, catalogue

PARTS = 4


class OtherValve(Plant):
    sample_period: float = 1e-4
    effort_range: tuple[float, float] = (-1.3, 1.1)
    noise: float = 0.0025
    delay: int = 0  # in samples
    offset: float = 0.0  # of the sensor, in V
    sensor_filter: float = 0.0  # its time constant

    @property
    def rest_output(self):
        return self.offset

    def rest_state(self):
        return np.zeros(7 + self.delay)

    def constants(self, elapsed, rng):
        share = -np.expm1(-self.sample_period / max(self.sensor_filter, 1e-9))
        return np.array([self.sample_period / PARTS, share, self.offset, *self.effort_range])

    @staticmethod
    def advance(constants, state, effort):
        dt, share, offset, lowest, highest = constants[:5]
        for place in range(6, len(state) - 1):
            state[place] = state[place + 1]
        state[-1] = min(max(effort, lowest), highest)
        current, remanence, friction, speed, position = state[:5]
        for _ in range(PARTS):
            change = dt * min(max((state[6] - current) / 5.5e-4, -1100.0), 1100.0)
            current += change
            remanence += 0.5 * change - abs(change) * remanence / 0.016
            moved = dt * speed
            friction += (0.2 * moved - abs(moved) * friction) / (0.002 + abs(moved))
            force = 25.0 * (current - remanence) - position - friction
            speed += dt * (285.0**2 * force - 2 * 0.18 * 285.0 * speed)
            position += dt * speed
            if abs(position) > 11.0:
                position, speed = np.sign(position) * 11.0, 0.0
        state[0], state[1], state[2] = current, remanence, friction
        state[3], state[4] = speed, position
        state[5] += share * (position - state[5])
        return state[5] + offset


class SilentDevice(SimDevice):
    def _deliver(self, played):
        for block in super()._deliver(played):
            yield Trace(block.time, block.response)


class SilentDriver(SimDriver):
    def open(self, context):
        return SilentDevice(super().open(context).simulation, "another valve", context.bounds)


catalogue.PLANTS["other-valve"] = OtherValve
registry.BUILT_IN["silent-sim"] = f"{__name__}:SilentDriver"
