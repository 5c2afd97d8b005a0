"""A classical PID rule, Skogestad's SIMC, on a model fitted to one pass with the start values."""

from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

# The rule's one knob is the closed loop's time constant, in dead times. It recommends 1.
KNOB = (1, 2, 0.5, 4, 8, 0, 1.4, 2.8, 5.6, 11, 16, 23, 32)


def simc(task):
    """First the rule as it stands. Then its knob is turned, and the best setting is kept."""
    task.grade(task.start)
    traces = [step.played.trace for step in task.first_steps]
    effort = np.concatenate([trace.effort for trace in traces])
    response = np.concatenate([trace.response for trace in traces])
    model = fit(effort, response - response[0], float(traces[0].time[1]))
    points = [task.rig.space.point(np.maximum(gains(*model, knob), 1e-12)) for knob in KNOB]
    task.recommend(points[0].copy)
    grades = []
    for point in points:
        grades.append(task.grade(point))
        task.recommend(points[np.argmin(grades)].copy)


def fit(effort, response, period):
    """Gain, slow lag, fast lag and dead time, by the error of the simulated response."""
    samples = np.arange(len(effort))

    def unit_response(logs):
        *lags, delay = np.exp(logs)
        signal = np.interp(samples - delay, samples, effort, left=0.0)
        for pole in np.exp(-1 / np.array(lags)):
            signal = lfilter([1 - pole], [1, -pole], signal)
        return signal

    def gain_and_errors(logs):
        regressors = np.column_stack([unit_response(logs), np.ones(len(effort))])
        weights = np.linalg.lstsq(regressors, response)[0]
        return weights[0], regressors @ weights - response

    starts = np.log(list(product((50, 5000), (3, 30), (2, 15))))
    fits = (least_squares(lambda x: gain_and_errors(x)[1], s, bounds=(-1, 14)) for s in starts)
    logs = min(fits, key=lambda found: found.cost).x
    *lags, delay = np.exp(logs) * period
    return gain_and_errors(logs)[0], max(lags), min(lags), delay


def gains(gain, slow, fast, delay, knob):
    """The rule gives a series PID. These are kp, ki and kd of the same controller in parallel."""
    horizon = (1 + knob) * delay
    series, reset = slow / (gain * horizon), min(slow, 4 * horizon)
    return series * (1 + fast / reset), series / reset, series * fast
