"""Logs of plants that scipy and python-control simulate, and a quick way to their model."""

import numpy as np
from scipy import signal

from hil.analysis.identification.doubts import doubts_about
from hil.analysis.identification.from_log import data_from_log
from hil.analysis.identification.hints import Hints
from hil.analysis.identification.model import FittedModel
from hil.analysis.identification.selection import select_model
from hil.analysis.logs.recording import Choices

TIME = np.arange(300) * 0.5
STEP = np.where(TIME >= 10, 60.0, 40.0)


def answer(numerator, denominator, effort=STEP, delay=6, time=TIME):
    """To the change of a held effort, `delay` samples late."""
    late = np.append(np.zeros(delay), effort - effort[0])[: len(effort)]
    return signal.lsim((numerator, denominator), late, time, interp=False)[1]


def noisy(values, deviation=0.02):
    return values + np.random.default_rng(1).normal(0, deviation, len(values))


def oven():
    """Gain 0.8, a lag of 12 s and 3 s of dead time, from 150 degrees."""
    return noisy(150 + answer([0.8], [12, 1]))


def closed_loop(kp, ki, kd=0.0, limits=(-np.inf, np.inf)):
    """Set point, effort and response of the oven, with the derivative acting on the error."""
    setpoint = np.select([TIME < 5, TIME < 80], [150.0, 160.0], 153.0)
    share, level, integral, before = -np.expm1(-0.5 / 12), 0.0, 0.0, 0.0
    efforts, readings = [0.0] * 6, []
    for wanted, noise in zip(setpoint, noisy(0 * TIME), strict=True):
        readings.append(150 + level + noise)
        error = wanted - readings[-1]
        integral += 0.5 * ki * error
        efforts.append(kp * error + integral + kd * (error - before) / 0.5)
        level, before = level + share * (0.8 * np.clip(efforts[-7], *limits) - level), error
    return setpoint, 40 + np.array(efforts[6:]), np.array(readings)


def write_log(folder, columns, name="log.csv"):
    rows = np.column_stack(list(columns.values()))
    np.savetxt(folder / name, rows, delimiter=",", header=",".join(columns), comments="")
    return folder / name


def data_of(folder, columns, choices=None, **hints):
    return data_from_log(write_log(folder, columns), choices or Choices(), Hints(**hints))


def modelled(data, wanted=None):
    """The model's title, its constants by name, and the warnings."""
    selection = select_model(data, wanted)
    model = FittedModel(data, selection.chosen)
    constants = {constant.name: constant.value for constant in model.constants}
    return model.title, constants, " ".join(doubts_about(model, selection))
