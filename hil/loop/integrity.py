"""Decides whether a trace is whole enough to be graded."""

from __future__ import annotations

import numpy as np

from fuzzy_quality import Trace

# Host-timed samples jitter, so a pause counts as a gap only if it is long in both senses.
LONG_PAUSE_IN_SAMPLES = 5.0
LONG_PAUSE_OF_HOLD = 0.1
EVEN_SHARE = 0.9


def flaw(trace: Trace, hold: float) -> str | None:
    """What is wrong with the trace's timing, if anything."""
    time = trace.time
    if len(time) < 2:
        return f"the step gave {len(time)} samples"
    if trace.period and abs(len(time) * trace.period - hold) <= trace.period:
        return None
    pauses = time[1:] - time[:-1]
    if not (pauses.min() > 0 and np.isfinite(time[-1] - time[0])):
        return "the samples' time does not rise; it must count seconds since the step"
    usual, longest = float(time[-1] - time[0]) / len(pauses), float(pauses.max())
    if longest > 1.2 * usual:
        usual = float(np.median(pauses))
        even = np.mean(np.abs(pauses - usual) < 0.01 * usual) >= EVEN_SHARE
        long = (
            1.5 * usual if even else max(LONG_PAUSE_IN_SAMPLES * usual, LONG_PAUSE_OF_HOLD * hold)
        )
        if longest > long:
            return f"the samples have a gap of {longest:.3g} s after {time[pauses.argmax()]:.3g} s"
    slack = max(2.5 * usual, LONG_PAUSE_OF_HOLD * hold)
    if time[0] > slack or time[-1] < hold - slack:
        return f"the samples cover {time[0]:.4g} to {time[-1]:.4g} s of a hold of {hold:g} s"
    return None
