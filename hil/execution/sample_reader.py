"""Reads the samples of a segment as they arrive, and ends it at the first trip."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from threading import Barrier

from fuzzy_quality import Trace
from hil.core.device import DeviceTripError
from hil.core.limits import ActiveLimits, LimitMonitor
from hil.core.records import CALLED_OFF, Trip
from hil.errors import LinkError, RigError
from hil.execution.interrupts import raise_if_interrupted
from hil.execution.sensor import SensorWatch, Unwrapper

LONGEST_STEP_IN_HOLDS = 3.0
MOST_SAMPLES = 5_000_000


@dataclass(slots=True)
class SampleReader:
    """Follows the samples of one segment as they arrive.

    `barrier` is shared by devices that move at the same time. Once broken, it ends them all.
    """

    limits: ActiveLimits
    hold: float
    longest_silence: float
    barrier: Barrier | None = None
    blocks: list[Trace] = field(default_factory=list)
    unwrapper: Unwrapper | None = None
    sensor: SensorWatch | None = None

    def follow(self, stream: Iterator[Trace] | Trace) -> Trip | None:
        is_whole = False
        try:
            trip = self._watch(stream)
            is_whole = trip is None
        except DeviceTripError as error:
            trip = self.limits.trip_from(error)
        finally:
            # First of all, as ending the stream and stopping may take long on a dead link.
            if self.barrier and not is_whole:
                self.barrier.abort()
            if callable(close := getattr(stream, "close", None)):
                with suppress(LinkError):
                    close()
        return trip

    def _watch(self, stream: Iterator[Trace] | Trace) -> Trip | None:
        monitor, heard, count = LimitMonitor(self.limits), time.monotonic(), 0
        for block in [stream] if isinstance(stream, Trace) else stream:
            if not isinstance(block, Trace):
                raise RigError(f"step must yield hil.Trace, not {type(block).__name__}")
            raise_if_interrupted()
            if len(block) > 0:
                heard = time.monotonic()
                block = self.unwrapper.unwrapped(block) if self.unwrapper else block
                self.blocks.append(block)
                if trip := monitor.check(block):
                    return trip
                if self.sensor:
                    self.sensor.check(block)
                count += len(block)
                self._refuse_endless(block.time[-1], count)
            elif (silence := time.monotonic() - heard) > self.longest_silence:
                raise LinkError(f"no sample has come for {silence:.3g} s")
            if self.barrier and self.barrier.broken:
                raise LinkError(CALLED_OFF)
        return None

    def _refuse_endless(self, latest: float, count: int) -> None:
        if latest > LONGEST_STEP_IN_HOLDS * self.hold:
            raise RigError(
                f"a sample's time is {latest:g} in a hold of {self.hold:g} s; "
                "it must count seconds since the step"
            )
        if count > MOST_SAMPLES:
            raise RigError(
                f"a step has over {MOST_SAMPLES:,} samples after {latest:g} s of a hold of "
                f"{self.hold:g} s; check that the device's clock runs, or have it send fewer"
            )
