"""What the device has sent: the last numbers of its signals, and samples."""

from __future__ import annotations

import time
from collections import deque
from typing import NamedTuple

import can
from cantools.database import DecodeError

from hil.devices.dbc.plan import Plan
from hil.devices.dbc.signals import Frame, Slot
from hil.devices.fieldbus.backend import Sample
from hil.devices.fieldbus.scaled import Scaled
from hil.devices.transport.can_listener import Listener
from hil.devices.transport.can_port import ADVICE, CanPort, Identifier

_MOST_SAMPLES = 100_000
_MOST_LISTED = 8


class Heard(NamedTuple):
    number: float
    at: float
    is_repeated: bool
    """Whether the frame before said the same. An adapter's serial line has no checksum."""


class Inbox:
    def __init__(self, plan: Plan, port: CanPort, *, stamp_unit: float, by_adapter: bool):
        self.listener = Listener(port, self._hear)
        self.samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self.heard: dict[Scaled[Slot], Heard] = {}
        self.strangers: set[Identifier] = set()
        self._plan, self._stamp_unit, self._by_adapter = plan, stamp_unit, by_adapter
        self._watched: dict[Identifier, list[Scaled[Slot]]] = {}
        for signal in dict.fromkeys(plan.watched):
            self._watched.setdefault(signal.entry.frame.identifier, []).append(signal)
        self._lengths: dict[Identifier, int] = {}
        self._garbled_before = 0

    def since(self, signal: Scaled[Slot], moment: float) -> Heard | None:
        heard = self.heard.get(signal)
        return heard if heard and heard.at >= moment else None

    def is_garbled(self, frame: Frame) -> bool:
        return frame.identifier in self._lengths or self.listener.garbled > self._garbled_before

    def why_missing(self, frame: Frame) -> str:
        if (length := self._lengths.get(frame.identifier)) is not None:
            return (
                f"{frame} comes garbled, with {length} bytes where the DBC has "
                f"{frame.message.length}; check that the DBC fits the firmware"
            )
        if self.is_garbled(frame):
            return "the adapter hands over garbled frames; check it and its baud rate"
        if self.listener.error_frames:
            return f"the bus carries error frames; check {ADVICE}"
        if any(signal.entry.frame == frame for signal in self.heard):
            return f"{frame} has fallen silent; check the device's power and the cable"
        present = self.strangers | {signal.entry.frame.identifier for signal in self.heard}
        if not present:
            return f"{frame} is missing, and the bus is silent; check power, {ADVICE}"
        listed = ", ".join(
            f"{identifier.number:#x}" for identifier in sorted(present)[:_MOST_LISTED]
        )
        return (
            f"{frame} is missing, while the bus carries {listed}; check the node id "
            "(device.id_offset) and the DBC, or ask for the message in device.requests"
        )

    def _hear(self, frame: can.Message) -> None:
        identifier, now = Identifier.of(frame), time.perf_counter()
        signals = self._watched.get(identifier)
        if signals is None:
            self.strangers.add(identifier)
            return
        message = signals[0].entry.frame.message
        if len(frame.data) < message.length:
            self._lengths[identifier] = len(frame.data)
            return
        try:
            numbers = message.decode_simple(bytes(frame.data), decode_choices=False, scaling=False)
        except DecodeError:  # a page that the DBC does not list
            return
        self._lengths.pop(identifier, None)
        self._garbled_before = self.listener.garbled
        for signal in signals:
            if isinstance(raw := numbers.get(signal.entry.name), int | float):
                number, former = signal.entry.nearest(raw), self.heard.get(signal)
                is_repeated = former is not None and repr(former.number) == repr(number)
                self.heard[signal] = Heard(number, now, is_repeated)
        if self._plan.response in signals and self._plan.response.entry.name in numbers:
            self._add_sample(now, frame.timestamp)

    def _add_sample(self, now: float, adapter_time: float) -> None:
        plan, response = self._plan, self._value(self._plan.response)
        effort, clock = self._value(plan.effort), self._value(plan.timestamp)
        if response is None or (plan.effort and effort is None):
            return
        stamp = None if clock is None else clock * self._stamp_unit
        self.samples.append(
            Sample(now, response, effort, adapter_time if self._by_adapter else stamp)
        )

    def _value(self, signal: Scaled[Slot] | None) -> float | None:
        heard = self.heard.get(signal) if signal else None
        return signal.from_device(heard.number) if signal and heard else None
