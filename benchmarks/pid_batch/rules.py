"""The peers: a relay test with Ziegler and Nichols' rule, and AMIGO and SIMC on a step test.

Each returns its gains and the seconds that its test took.
"""

import numpy as np

from benchmarks.pid_batch.device import Conditions, Loop

CYCLES = 6


def relay(process):
    """Six cycles from rest. The last four give the ultimate gain and period."""
    loop, amplitude, hysteresis = Loop(process), 0.5 * process.ultimate[0], 3 * Conditions.noise
    effort, readings, switches = amplitude, [], []
    while len(switches) <= 2 * CYCLES:
        readings.append(loop.sense())
        if readings[-1] * np.sign(effort) > hysteresis:
            effort = -effort
            switches.append(len(readings))
        loop.drive(effort)
    swing = np.ptp(readings[switches[-9] :]) / 2
    gain, period = (
        4 * amplitude / (np.pi * swing),
        (switches[-1] - switches[-9]) / 4 * process.period,
    )
    return _standard(0.6 * gain, period / 2, period / 8), loop.seconds


def amigo(process):
    gain, lag, delay, seconds = _step_test(process)
    if lag is None:
        return _standard(0.45 / (gain * delay), 8 * delay, delay / 2), seconds
    integral = delay * (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag)
    derivative = 0.5 * delay * lag / (0.3 * delay + lag)
    return _standard((0.2 + 0.45 * lag / delay) / gain, integral, derivative), seconds


def simc(process):
    """The PI rule, with a closed-loop time constant equal to the dead time."""
    gain, lag, delay, seconds = _step_test(process)
    if lag is None:
        return _standard(1 / (2 * gain * delay), 8 * delay, 0), seconds
    return _standard(lag / (2 * gain * delay), min(lag, 8 * delay), 0), seconds


def _step_test(process):
    """Without noise: the gain, the lag, the dead time, and the time to reach 95 %.

    The dead time comes from the steepest tangent, and the lag from the time to 63 %. An integrating
    process has no lag; its gain is its slope, and the test ends when that has reached 95 %.
    """
    loop, outputs = Loop(process, conditions=Conditions(noise=0.0)), [0.0]
    is_integrating = process.denominator[-1] == 0
    gain = process.numerator[-1] / process.denominator[-1 - is_integrating]
    while (np.ptp(outputs[-2:]) / process.period if is_integrating else outputs[-1]) < 0.95 * gain:
        loop.drive(1.0)
        outputs.append(loop.sense())
    slopes = np.diff(outputs) / process.period
    row = int(slopes.argmax())
    delay = max(row * process.period - outputs[row] / slopes[row], process.period)
    if is_integrating:
        return slopes[row], None, delay, loop.seconds
    lag = np.argmax(np.array(outputs) >= 0.632 * gain) * process.period - delay
    return gain, max(lag, process.period), delay, loop.seconds


def _standard(gain, integral, derivative):
    return {"kp": gain, "ki": gain / integral, "kd": gain * derivative}
