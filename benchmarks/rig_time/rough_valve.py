"""A valve with effects that no family of models has, for `twin` to cope with."""

import math

import numpy as np

from plants import catalogue
from plants.valve import SUBSTEPS, Valve

SENSOR_SHARE = 0.4  # of the way to the spool's position in one sample: a lag of 0.2 ms
SATURATION = 2.5  # the flux, in A, that the magnet cannot exceed
FLOW_PEAK = 6.0  # the opening, in V, at which the flow force is largest
BREAKAWAY = 1.4  # static over sliding friction
BACK_EMF = 2e-5  # A of current lost for each V/s


class RoughValve(Valve):
    """With a lagging sensor, a saturating magnet, back EMF, breakaway and a curved flow force."""

    def rest_state(self):
        return np.zeros(6)

    @staticmethod
    def advance(constants, state, effort):
        dt, current_share, slew, flux_share, play_width, stiffness, viscosity = constants[:7]
        gain, gain_slope, centring, grip, end_stop = constants[7:12]
        demand = min(max(effort, constants[12]), constants[13])
        current, flux, play, speed, position = state[:5]
        for _ in range(SUBSTEPS):
            current += min(max(current_share * (demand - BACK_EMF * speed - current), -slew), slew)
            flux += flux_share * (SATURATION * math.tanh(current / SATURATION) - flux)
            play = min(max(play, flux - play_width), flux + play_width)
            pull = gain * (play + flux) / 2 * (1 + gain_slope * position)
            flow = (centring - 1) * position / (1 + (position / FLOW_PEAK) ** 2)
            hold = grip * (BREAKAWAY if speed == 0 else 1.0)
            speed += dt * (stiffness * (pull - position - flow) - viscosity * speed)
            speed = 0.0 if abs(speed) <= hold else speed - math.copysign(grip, speed)
            position += dt * speed
            if abs(position) >= end_stop:
                position, speed = math.copysign(end_stop, position), 0.0
        state[0], state[1], state[2], state[3], state[4] = current, flux, play, speed, position
        state[5] += SENSOR_SHARE * (position - state[5])
        return state[5]


catalogue.PLANTS["rough-valve"] = RoughValve
