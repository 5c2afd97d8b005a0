"""What the emulator does wrong on purpose."""

from __future__ import annotations

import heapq
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, fields
from typing import Any

from hil.errors import InputError

Observer = Callable[[str, dict[str, Any]], None]

KINDS = ("drop", "corrupt", "duplicate", "delay", "reboot", "silence", "vanish")
_PIECE = 8
"""Bytes in a classic CAN frame."""


@dataclass(frozen=True)
class Faults:
    """The chance of each fault for each message in either direction, and the longest durations."""

    drop: float = 0.0
    corrupt: float = 0.0
    duplicate: float = 0.0
    delay: float = 0.0
    reboot: float = 0.0
    silence: float = 0.0
    vanish: float = 0.0
    delay_time: float = 0.2
    outage_time: float = 1.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not 0 <= value < math.inf:
                raise InputError(f"the fault {name} is {value:g}; give a number from 0 up")
        if math.fsum(getattr(self, kind) for kind in KINDS) > 1:
            raise InputError("the fault rates add up to more than 1; they are chances, as in 0.01")

    @staticmethod
    def parse(text: str) -> Faults:
        """From text like "drop=0.01,reboot=0.001"."""
        known = [field.name for field in fields(Faults)]
        values = {}
        for item in filter(str.strip, text.split(",")):
            name, _, value = (part.strip() for part in item.partition("="))
            if name not in known:
                raise InputError(f"there is no fault {name!r}; choose from {', '.join(known)}")
            if name in values:
                raise InputError(f"the fault {name} is given twice; remove one")
            try:
                values[name] = float(value)
            except ValueError:
                raise InputError(f"the fault {name} needs a number, as in {name}=0.01") from None
        return Faults(**values)


class FaultInjector:
    """A faulty link. It decides from a seed which message suffers what, and holds late ones."""

    def __init__(self, faults: Faults, seed: int, observe: Observer = lambda kind, details: None):
        self.outage_end = -math.inf
        self._faults = faults
        self._observe = observe
        self._rates = [(kind, rate) for kind in KINDS if (rate := getattr(faults, kind))]
        self._random = random.Random(seed)
        self._late: list[tuple[float, str, bytes]] = []

    @property
    def due(self) -> float:
        """When the next late message arrives."""
        return self._late[0][0] if self._late else math.inf

    def late(self, now: float) -> Iterator[tuple[str, bytes]]:
        """The direction and the bytes of each late message that has arrived by `now`."""
        while self.due <= now:
            yield heapq.heappop(self._late)[1:]

    def carry(self, direction: str, message: bytes, now: float) -> tuple[str | None, list[bytes]]:
        """The fault that hits a message, and what arrives at once in its place.

        It is for the caller to reboot the device, or to make its port vanish.
        """
        if now < self.outage_end:
            return None, []
        if (fault := self.fault()) is None:
            return None, [message]
        self._observe("fault", {"fault": fault, "direction": direction})
        if fault in ("silence", "vanish"):
            self.outage_end = now + self.duration(fault)
        arriving = [] if fault in ("silence", "vanish", "reboot") else self.mangle(fault, message)
        for delay, mangled in arriving:
            if delay:
                heapq.heappush(self._late, (now + delay, direction, mangled))
        return fault, [mangled for delay, mangled in arriving if not delay]

    def fault(self) -> str | None:
        roll = self._random.random()
        for kind, rate in self._rates:
            if roll < rate:
                return kind
            roll -= rate
        return None

    def duration(self, kind: str) -> float:
        is_outage = kind in ("silence", "vanish")
        return self._random.uniform(
            0, self._faults.outage_time if is_outage else self._faults.delay_time
        )

    def mangle(self, kind: str, encoded: bytes) -> list[tuple[float, bytes]]:
        """What arrives in place of a message, and how much later."""
        if kind == "delay":
            return [(self.duration(kind), encoded)]
        if kind == "corrupt":
            damaged = bytearray(encoded)
            damaged[self._random.randrange(len(damaged))] ^= 1 << self._random.randrange(8)
            return [(0.0, bytes(damaged))]
        if self._random.random() < 0.5:
            return [] if kind == "drop" else [(0.0, encoded), (self.duration(kind), encoded)]
        start = self._random.randrange(0, len(encoded), _PIECE)
        piece = b"" if kind == "drop" else 2 * encoded[start : start + _PIECE]
        return [(0.0, encoded[:start] + piece + encoded[start + _PIECE :])]
