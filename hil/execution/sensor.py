"""Unwraps an angle, and notices a sensor whose reading is stuck."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fuzzy_quality.trace import Floats, Trace
from hil.core.device import LARGEST
from hil.core.experiment import Test
from hil.core.segments import Segment
from hil.errors import LinkError, RigError

# A reading stands still once it has repeated itself this often, and for this many times as long
# as ever before, and for this share of the longest segment.
FEWEST_REPEATS = 30
LONGER_THAN_EVER = 8
SHARE_OF_SEGMENT = 0.25
SEGMENTS_TO_LEARN = 2
# White noise reverses its direction at two samples in three.
NOISY_REVERSALS = 0.3
# As shares of the span of the rig's levels: a response that is OFF has not reached its set point,
# and one that is FAR from it must move.
OFF = 0.02
FAR = 0.25
# A response has moved if the means of its parts differ by this many of their standard errors,
# or by this share of the way that it has to go.
PARTS = 8
BEYOND_NOISE = 6.0
SURE_MOVE = 0.05
FEWEST_SAMPLES = 20
"""Fewer cannot tell noise from movement, so any change counts."""


class FrozenSensorError(RigError):
    """The response does not follow the set point, even under known-good parameters."""


class Unwrapper:
    """Makes a response that wraps around after `period` continuous, from block to block."""

    def __init__(self, period: float):
        self._period = period
        self._last: float | None = None

    def begin(self, target: float) -> None:
        """Where the turn is not known, that nearest to the set point is taken."""
        if self._last is None:
            self._last = target

    def lose_track(self) -> None:
        self._last = None

    def unwrapped(self, block: Trace) -> Trace:
        response = block.response.copy()
        readable = np.abs(response) <= LARGEST
        joined = np.unwrap(np.append(self._last or 0.0, response[readable]), period=self._period)
        response[readable], self._last = joined[1:], float(joined[-1])
        return Trace(block.time, response, block.effort, block.signals)


class SensorWatch:
    """Suspects a sensor whose reading stands still, or does not answer a large step.

    Friction, dead time, coarse counts and weak parameters can look the same. So a suspicion only
    loses the step. The `probe` is then played under known-good parameters, and
    either confirms it, by a `FrozenSensorError`, or makes the watch more patient.
    """

    def __init__(self) -> None:
        self.probe: Segment | None = None
        self.doubts_small_steps = False
        """Whether any step that is not answered calls for a probe."""
        self._steps: list[Segment] = []
        self._span = self._target = 0.0
        self._reading = math.nan
        self._repeats = self._repeats_at_suspicion = self._most_repeats = 0
        self._segments = self._samples = self._reversals = self._longest_segment = 0
        self._final_level: float | None = None
        self._targets_since_move: set[float] = set()
        self._unanswered = self._tolerated = 0

    def begin(self, segment: Segment, tests: Sequence[Test]) -> None:
        known = (segment, *(s for test in tests for s in (test.homing, *test.segments)))
        self._steps = [step for step in known if step.is_steady]
        self._span = float(np.ptp([step.target for step in self._steps]))
        self._target = segment.target

    def check(self, block: Trace) -> None:
        """For each block, so that a lively sensor that freezes is noticed within the step."""
        self._count_repeats(block.response)
        patience = max(
            FEWEST_REPEATS,
            LONGER_THAN_EVER * self._most_repeats,
            SHARE_OF_SEGMENT * self._longest_segment,
        )
        is_noisy = self._reversals > NOISY_REVERSALS * self._samples
        is_off = 0 < OFF * self._span < abs(self._reading - self._target)
        is_long = self._repeats - self._repeats_at_suspicion > patience
        if is_long and self._segments >= SEGMENTS_TO_LEARN and (is_noisy or is_off):
            what = f"has stood at exactly {self._reading:.6g} for {self._repeats} samples"
            raise LinkError(self._suspect(what))

    def finish(self, trace: Trace) -> str | None:
        """For a segment that came out whole. Returns why it is lost, if it is."""
        way = abs(float(trace.response[-1]) - self._target)
        has_moved = self._has_moved(trace.response, way)
        is_flat = self._repeats >= len(trace)
        if has_moved:
            self._unanswered, self._targets_since_move = 0, set()
        self._targets_since_move.add(self._target)
        asked = max(self._targets_since_move) - min(self._targets_since_move)
        is_asked = FAR * self._span <= (way if self.probe else min(asked, way))
        if not has_moved and self._span and (is_asked or (self.doubts_small_steps and asked)):
            self._unanswered += 1
            if self.probe or self._unanswered > self._tolerated:
                return self._suspect(
                    f"stays at {self._reading:.6g} with the set point at {self._target:g}"
                )
        if self.probe and (has_moved or not is_flat):
            self.probe, self._tolerated = None, 2 * self._tolerated + 2
        if not is_flat:
            changes = np.diff(trace.response)
            self._segments += 1
            self._samples += len(trace)
            self._reversals += int(np.count_nonzero(changes[1:] * changes[:-1] < 0))
            self._longest_segment = max(self._longest_segment, len(trace))
        return None

    def _count_repeats(self, response: Floats) -> None:
        changes = np.flatnonzero(response != np.append(self._reading, response[:-1]))
        if len(changes):
            ended = np.diff(changes, prepend=-self._repeats)
            self._most_repeats = max(self._most_repeats, int(ended.max()))
            self._repeats, self._repeats_at_suspicion = -int(changes[-1]), 0
        self._repeats += len(response)
        self._reading = float(response[-1])

    def _has_moved(self, response: Floats, way: float) -> bool:
        parts = np.array_split(response, min(PARTS, len(response)))
        levels = [float(part[0] + np.mean(part - part[0])) for part in parts]
        before, self._final_level = self._final_level, levels[-1]
        error = float(np.std(np.diff(response))) / math.sqrt(2 * len(parts[-1]))
        if before is not None and abs(levels[0] - before) > SURE_MOVE * way:
            return True
        moved = float(np.ptp(levels))
        if len(response) < FEWEST_SAMPLES:
            return bool(moved > 0)
        return moved > min(BEYOND_NOISE * error, SURE_MOVE * way)

    def _suspect(self, what: str) -> str:
        if self.probe:
            raise FrozenSensorError(
                f"the response {what}, under known-good parameters too; the sensor may be frozen "
                "or loose, or the actuator off, so check the rig (if it is only this slow, "
                "lengthen the hold or set limits.watch_sensor = false)"
            )
        # With a blind controller, the nearest level that demands a move does the least harm.
        far = [s for s in self._steps if abs(s.target - self._reading) >= FAR * self._span]
        self.probe = min(far, key=lambda step: abs(step.target - self._reading))
        self._repeats_at_suspicion = self._repeats
        return f"the response {what}"
