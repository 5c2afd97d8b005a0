"""One direction of a link, which delivers nothing sooner than its bit rate allows."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from hil.devices.emulator.adapters import Unit

_LONGEST_BATCH = 0.001
"""Waking for every frame would cost a whole core. USB adapters hand over once a millisecond too."""


class Line:
    def __init__(self, bit_rate: float):
        self.free = -math.inf
        """When all that has been put on the line will have arrived."""
        self._bit_time = 1 / bit_rate
        self._travelling: deque[tuple[float, bytes]] = deque()

    @property
    def due(self) -> float:
        """When to call `take` next."""
        if not self._travelling:
            return math.inf
        return min(self._travelling[0][0] + _LONGEST_BATCH, self.free)

    def put(self, units: Sequence[Unit], start: float, end: float) -> None:
        """Send units whose contents come into being evenly from `start` to `end`."""
        if units and not self._bit_time:
            units = [Unit(b"".join([unit.data for unit in units]), 0)]
        for number, (data, bits) in enumerate(units, 1):
            # The last unit may hold only the CRC, so the one before it waits for the end too.
            exists = start + (end - start) * min(1.0, number / max(1, len(units) - 1))
            self.free = max(self.free, exists) + bits * self._bit_time
            self._travelling.append((self.free, data))

    def take(self, now: float) -> tuple[bytes, float]:
        """What has arrived by now, and when the last of it did."""
        arrived, time = [], now
        while self._travelling and self._travelling[0][0] <= now:
            time, data = self._travelling.popleft()
            arrived.append(data)
        return b"".join(arrived), time

    def clear(self) -> None:
        self._travelling.clear()
        self.free = -math.inf
