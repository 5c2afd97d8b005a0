"""The figures of one step response."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from fuzzy_quality.trace import Floats, Trace, even_times, extremes

REACHED_WITHIN = 0.05
DEFAULT_BAND = 0.02
# Under a wider band, a response that never moved could count as arrived.
WIDEST_BAND = 0.5
TAIL = 0.1
CONVINCING_STAY = 0.05


class UngradableError(ValueError):
    """There is no true grade for this input, so none is given."""


class StepResponse:
    """A step from `start` to `target`. Times are in seconds, sizes in the response's unit.

    A figure that does not exist is None. `band` defaults to 2 % of the step, and `smoothing` is
    the length of a centred moving average, in samples.
    """

    def __init__(
        self,
        trace: Trace,
        start: float,
        target: float,
        band: float | None = None,
        smoothing: int = 1,
    ):
        self.trace = trace
        self.start = start
        self.target = target
        self.height = abs(target - start)
        _check(trace, self.height)
        band = DEFAULT_BAND * self.height if band is None else band
        if not band > 0:
            raise UngradableError(f"the band must be above zero, not {band}")
        self.band = min(band, WIDEST_BAND * self.height)
        if trace.period is None:
            self.time = moving_average(trace.time, smoothing)
        else:
            self.time = _smooth_even_times(len(trace), trace.period, smoothing)
        # The error as a share of the step: -1 at the start, 0 at the target, in either direction.
        self.error = (moving_average(trace.response, smoothing) - target) / (target - start)
        self.end = float(self.time[-1])
        self._band = self.band / self.height
        self._reach_level = -max(REACHED_WITHIN, self._band)
        self._size = np.abs(self.error)
        self._trough, self._peak = extremes(self.error)
        self.reach_time = self.time_to(self._reach_level)
        """Until the response is first within 5 % of the step, or within the band if wider."""
        self.settling_time = self._settling_time()
        """From the step until the response enters the band for good."""

    @property
    def rise_time(self) -> float | None:
        """From 10 % to 90 % of the step."""
        low, high = self.time_to(-0.9), self.time_to(-0.1)
        return None if low is None or high is None else high - low

    @property
    def shortfall(self) -> float:
        """How far the response stayed from counting as reached."""
        return max(self._reach_level - self._peak, 0.0) * self.height

    @property
    def peak_overshoot(self) -> float:
        """The textbook overshoot: the farthest point beyond the target."""
        return max(self._peak, 0.0) * self.height

    @property
    def undershoot(self) -> float:
        """The farthest point behind the start, as in an inverse response."""
        return max(-1.0 - self._trough, 0.0) * self.height

    @property
    def overshoot(self) -> float | None:
        """The largest error, on either side, from the first turning point after reaching.

        A turn is a retreat of more than half the band, so that noise on a slow approach is none.
        """
        if self.reach_time is None:
            return None
        error = self.error[int((self.error >= self._reach_level).argmax()) :]
        turned = np.maximum.accumulate(error) - error > self._band / 2
        turn = int(turned.argmax())
        fallback = -extremes(error[turn:])[0] if turned[turn] else 0.0
        return max(0.0, self._peak, fallback) * self.height

    @property
    def settled(self) -> bool:
        return self.settling_time is not None

    @property
    def ring_down(self) -> float | None:
        """From reaching until settling."""
        if self.reach_time is None or self.settling_time is None:
            return None
        return max(self.settling_time - self.reach_time, 0.0)

    @property
    def final_error(self) -> float:
        """The largest error in the last tenth of the trace."""
        first = self.time.searchsorted(self.end - TAIL * (self.end - self.time[0]))
        return extremes(self._size[first:])[1] * self.height

    def oscillation(self, slope_weight: float = 0.0) -> float:
        """ISE_mod = δ·∫(e/h)² dt, from the second zero crossing of e to the end of ring-down.

        δ is the mean of √(1 + q·ẋ²) there, with q = `slope_weight` (Ottersbach, chapter 7).
        """
        end = self.end if self.settling_time is None else self.settling_time
        count = int(self.time.searchsorted(end))
        beyond = self.error[:count] > 0
        crossings = (beyond[1:] != beyond[:-1]).nonzero()[0]
        if len(crossings) < 2:
            return 0.0
        first = int(crossings[1])
        time = self.time[first : count + 1].copy()
        error = self.error[first : count + 1].copy()
        error[-1] = np.interp(end, time[-2:], error[-2:])
        time[-1] = end
        time[0], error[0] = self._crossing(first, 0.0), 0.0
        spans, rises = time[1:] - time[:-1], error[1:] - error[:-1]
        squares = error * error
        integral = float(spans @ (squares[1:] + squares[:-1])) / 2
        path = float(np.hypot(spans, math.sqrt(slope_weight) * self.height * rises).sum())
        return integral * path / (end - float(time[0]))

    def time_to(self, error: float) -> float | None:
        """When the error, as a share of the step, first rises to this value."""
        if self._peak < error:
            return None
        first = int((self.error >= error).argmax())
        return max(self._crossing(first - 1, error) if first else float(self.time[0]), 0.0)

    def _settling_time(self) -> float | None:
        outside = (self._size > self._band).nonzero()[0]
        if len(outside) == 0:
            return max(float(self.time[0]), 0.0)
        last = int(outside[-1])
        if last == len(self.time) - 1:
            return None
        entry = self._crossing(last, math.copysign(self._band, self.error[last]))
        return None if self._only_passing(outside, self.end - entry) else entry

    def _crossing(self, before: int, level: float) -> float:
        t0, t1 = self.time[before : before + 2].tolist()
        e0, e1 = self.error[before : before + 2].tolist()
        return float(t0 + (t1 - t0) * (level - e0) / (e1 - e0))

    def _only_passing(self, outside: np.ndarray, stay: float) -> bool:
        """Whether the trace may merely have ended while an oscillation crossed the band."""
        if stay >= CONVINCING_STAY * (self.end - self.time[0]):
            return False
        beyond = self.error[outside] > 0
        visits = ((outside[1:] - outside[:-1] > 1) | (beyond[1:] != beyond[:-1])).nonzero()[0]
        if len(visits) == 0:
            return False
        longest = (self.time[outside[visits + 1]] - self.time[outside[visits]]).max()
        return bool(stay < 2 * longest)


def _check(trace: Trace, height: float) -> None:
    if not 0 < height < math.inf:
        raise UngradableError("a step needs a finite start and a different, finite target")
    if len(trace) < 2:
        raise UngradableError(f"a trace needs at least two samples, not {len(trace)}")
    if not all(map(math.isfinite, extremes(trace.response))):
        raise UngradableError("the response holds NaN or infinity")
    time = trace.time
    if not trace.period and not ((time[1:] > time[:-1]).all() and np.isfinite(time[[0, -1]]).all()):
        raise UngradableError("time must be finite and rise from sample to sample")


def moving_average(samples: Floats, length: int) -> Floats:
    """A moving average that keeps the first sample, so that the trace still starts at the step."""
    if length <= 1 or len(samples) <= length:
        return samples
    smoothed = np.empty(len(samples) - length + 2)
    smoothed[0] = samples[0]
    np.divide(np.correlate(samples, _ones(length)), length, out=smoothed[1:])
    return smoothed


@lru_cache(maxsize=4)
def _ones(length: int) -> Floats:
    return np.ones(length)


@lru_cache(maxsize=4)
def _smooth_even_times(count: int, period: float, length: int) -> Floats:
    times = moving_average(even_times(count, period), length)
    times.flags.writeable = False
    return times
