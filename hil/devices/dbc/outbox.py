"""The frames that we send, each with the present numbers of all its signals."""

from __future__ import annotations

import math
import time
from collections.abc import Collection

from hil.devices.dbc.plan import Numbers, Plan, Step
from hil.devices.dbc.signals import Frame
from hil.devices.transport.can_port import CanPort


class Outbox:
    """A cyclic frame is repeated from the first time that it is sent."""

    def __init__(self, plan: Plan, port: CanPort):
        self._plan, self._port = plan, port
        self._numbers: dict[str, dict[str, float]] = {}
        self._due: dict[Frame, float] = {}
        self.shortest_cycle = min(plan.cycles.values(), default=None)
        self.set(plan.asleep)

    def set(self, numbers: Numbers) -> None:
        for signal, number in numbers.items():
            message, name = signal.entry.key
            self._numbers.setdefault(message, {})[name] = number

    def play(self, step: Step) -> None:
        self.set(step.numbers)
        for frame in step.frames:
            self.send(frame)

    def send(self, frame: Frame) -> None:
        numbers = self._numbers.setdefault(frame.message.name, {})
        for counter in self._plan.counters:
            if counter.frame.message is frame.message:
                low, high = counter.span
                following = numbers.get(counter.name, math.inf) + 1
                numbers[counter.name] = following if following <= high else low
        self._port.send(frame.identifier, frame.encode(numbers), classic=not frame.is_fd)
        if frame in self._plan.cycles:
            self._due[frame] = time.perf_counter() + self._plan.cycles[frame]

    def is_requested(self, frame: Frame) -> bool:
        return frame.message.name in self._plan.requests

    def ask_for(self, frame: Frame) -> None:
        """Does nothing for one that comes by itself."""
        if not self.is_requested(frame):
            return
        if step := self._plan.requests[frame.message.name]:
            self.play(step)
        else:
            self._port.send(frame.identifier, bytes(frame.message.length), remote=True)

    def keep_repeating(self, frame: Frame) -> None:
        self._due.setdefault(frame, time.perf_counter())

    def keep_repeating_only(self, frames: Collection[Frame]) -> None:
        self._due = {frame: due for frame, due in self._due.items() if frame in frames}

    def repeat(self) -> None:
        """Called once in `shortest_cycle`, so what is due before halfway to the next call goes."""
        soon = time.perf_counter() + (self.shortest_cycle or 0.0) / 2
        for frame in [frame for frame, due in self._due.items() if due <= soon]:
            self.send(frame)
