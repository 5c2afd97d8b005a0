"""Steps whose length is decided while they are played."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from fuzzy_quality import Trace
from hil.core.device import Device, start_segment
from hil.core.limits import flaw
from hil.core.segments import Segment

Pacer = Callable[[Trace], float | None]
"""Given the samples so far: for how many more seconds to hold the set point, or None to end."""

# A device that takes at least this share of a piece's duration to play it runs in real time.
REAL_TIME = 0.5
# The timing of a shorter piece cannot be judged.
FEWEST_SAMPLES = 10


@dataclass
class DeviceTime:
    """What is known about the passing of time on a device."""

    is_real: bool
    """Whether it goes on between two calls. Hardware is taken to, until it plays too quickly."""
    last_sample: float | None = None
    """The wall time at which its latest sample arrived."""
    pause: float = 0.0
    """The seconds that it went on unrecorded before its latest step."""

    def since_last_sample(self) -> float:
        is_known = self.is_real and self.last_sample is not None
        return time.monotonic() - (self.last_sample or 0.0) if is_known else 0.0


class PacedStep:
    """A step that is played as several, to the same set point. Its duration is a ceiling.

    Devices may not expect their samples to be abandoned, so each piece is played to its end.
    They may also round a piece to whole blocks of their own, and to none if it is too short.
    """

    def __init__(self, device: Device, segment: Segment, pacer: Pacer, clock: DeviceTime):
        self._device, self._segment, self._pacer, self._clock = device, segment, pacer, clock
        self.flaw: str | None = None
        """What was wrong with the timing of a piece."""

    def blocks(self) -> Iterator[Trace]:
        self._clock.pause = self._clock.since_last_sample()
        so_far, period, offset, shortest = Trace([], []), 0.0, 0.0, 0.0
        while (left := self._segment.duration - offset) > period / 2 and not self.flaw:
            if (seconds := self._pacer(so_far)) is None:
                break
            seconds = max(seconds, shortest)
            # A short rest would be no piece of its own.
            seconds = (
                left if left - seconds < max(FEWEST_SAMPLES * period, seconds / 2) else seconds
            )
            if len(so_far):
                offset = float(so_far.time[-1]) + max(period, self._clock.since_last_sample())
            played: list[Trace] = []
            yield from self._piece(seconds, offset, played)
            if not played:
                if seconds >= left:
                    break
                shortest = 2 * seconds
                continue
            so_far = Trace.join([so_far, *played] if len(so_far) else played)
            period = float(np.median(np.diff(so_far.time))) if len(so_far) > 1 else seconds
            offset = float(so_far.time[-1]) + period
        if len(so_far) < 2:
            self.flaw = flaw(so_far, self._segment.duration)

    def _piece(self, seconds: float, offset: float, played: list[Trace]) -> Iterator[Trace]:
        begun, own = time.monotonic(), []
        stream = start_segment(self._device, replace(self._segment, duration=seconds))
        with ExitStack() as stack:
            stack.callback(getattr(stream, "close", lambda: None))
            for block in [stream] if isinstance(stream, Trace) else stream:
                if isinstance(block, Trace) and len(block):
                    self._clock.last_sample = time.monotonic()
                    own.append(block)
                    played.append(block := _later(block, offset))
                yield block
        if len(piece := Trace.join(own)) >= FEWEST_SAMPLES:
            seconds = min(seconds, float(piece.time[-1]))
            self.flaw = flaw(piece, seconds)
            self._clock.is_real &= time.monotonic() - begun >= REAL_TIME * seconds


def _later(block: Trace, seconds: float) -> Trace:
    if not seconds:
        return block
    return Trace(block.time + seconds, block.response, block.effort, block.signals)
