"""The frames that pass between the host and a DBC device, and the waiting for them."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, NamedTuple

import can
from cantools.database import DecodeError

from hil.devices.dbc.plan import Numbers, SignalMap, Transmission
from hil.devices.dbc.signals import Frame, Slot
from hil.devices.fieldbus.backend import Sample
from hil.devices.fieldbus.scaled import Scaled
from hil.devices.transport.can_port import ADVICE, CanPort, Identifier, Listener
from hil.errors import LinkError, LinkLostError, RigError

if TYPE_CHECKING:
    from hil.devices.dbc.driver import DbcDriver

_MOST_SAMPLES = 100_000
_MOST_LISTED = 8
_TRIES = 4
_ASKING_PAUSE = 0.005


class Heard(NamedTuple):
    """The latest number of a signal, and when it arrived."""

    number: float
    at: float
    is_repeated: bool
    """Whether the frame before said the same. An adapter's serial line has no checksum."""


class Inbox:
    """What the device has sent: the last numbers of its signals, and samples."""

    def __init__(self, plan: SignalMap, port: CanPort, *, stamp_unit: float, by_adapter: bool):
        self.listener = Listener(port, self._hear)
        self.samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self.heard: dict[Scaled[Slot], Heard] = {}
        self.unwatched: set[Identifier] = set()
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
        present = self.unwatched | {signal.entry.frame.identifier for signal in self.heard}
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
            self.unwatched.add(identifier)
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
        if response is None or any(signal not in self.heard for signal in plan.companions):
            return
        signals = {n: s.from_device(self.heard[s].number) for n, s in plan.signals.items()}
        stamp = None if clock is None else clock * self._stamp_unit
        self.samples.append(
            Sample(now, response, effort, adapter_time if self._by_adapter else stamp, signals)
        )

    def _value(self, signal: Scaled[Slot] | None) -> float | None:
        heard = self.heard.get(signal) if signal else None
        return signal.from_device(heard.number) if signal and heard else None


class Outbox:
    """The frames that we send. A cyclic one is repeated from the first time that it is sent."""

    def __init__(self, plan: SignalMap, port: CanPort):
        self._plan, self._port = plan, port
        self._numbers: dict[str, dict[str, float]] = {}
        self._due: dict[Frame, float] = {}
        self.shortest_cycle = min(plan.cycles.values(), default=None)
        self.set(plan.asleep)

    def set(self, numbers: Numbers) -> None:
        for signal, number in numbers.items():
            message, name = signal.entry.key
            self._numbers.setdefault(message, {})[name] = number

    def play(self, step: Transmission) -> None:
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
        """Requests a frame, unless it is one that comes by itself."""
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
        """Sends the cyclic frames that are due within half of `shortest_cycle`."""
        soon = time.perf_counter() + (self.shortest_cycle or 0.0) / 2
        for frame in [frame for frame, due in self._due.items() if due <= soon]:
            self.send(frame)


class FrameExchange:
    """Waits for the device's frames, while ours go on being sent."""

    def __init__(self, keys: DbcDriver, plan: SignalMap):
        self._plan, self.timeout = plan, keys.timeout
        self._port = port = CanPort(keys, keys.timeout, {frame.identifier for frame in plan.sent})
        self.name = f"the device on {port.address}"
        self.outbox = Outbox(plan, port)
        self.inbox = Inbox(
            plan, port, stamp_unit=keys.time_unit, by_adapter=keys.adapter_timestamps
        )

    def wait(
        self,
        signals: Collection[Scaled[Slot]],
        is_over: Callable[[], object],
        insist: Callable[[], None] = lambda: None,
    ) -> bool:
        """Listens until `is_over`, and says whether that came about in time.

        It raises if the `signals` stay away. `insist` is called a few times meanwhile, in case a
        frame of ours was lost.
        """
        frames = dict.fromkeys(signal.entry.frame for signal in signals)
        cycle = max((frame.message.cycle_time or 0 for frame in frames), default=0) / 1000
        patience, begun = self.timeout + 2 * cycle, time.perf_counter()
        insisted, asked = begun, None

        def is_answered() -> bool:
            return asked is None or all(self.inbox.since(signal, asked) for signal in signals)

        while not is_over():
            if (now := time.perf_counter()) > begun + patience:
                self._notice_silence(signals, begun + patience / 2, patience)
                return False
            if now > insisted + patience / _TRIES:
                insisted, asked = now, None
                insist()
            if is_answered():
                asked = now
                for frame in frames:
                    self.outbox.ask_for(frame)
            self.outbox.repeat()
            self.inbox.listener.wait(is_over, min(self.outbox.shortest_cycle or 1, _ASKING_PAUSE))
        return True

    def await_any_frame(self, since: float) -> None:
        """Waits for any sign of life from the device."""
        signals = self._plan.watched
        self.wait(signals, lambda: any(self.inbox.since(signal, since) for signal in signals))

    def refuse_other_masters(self) -> None:
        """Raises `RigError` if another master has sent one of our frames."""
        for frame in self._plan.sent if self.inbox.unwatched else ():
            if frame.identifier in self.inbox.unwatched:
                raise RigError(f"something else on the bus sends {frame}; switch that master off")

    def close(self) -> None:
        self._port.close()

    def _notice_silence(
        self, signals: Collection[Scaled[Slot]], since: float, patience: float
    ) -> None:
        for signal in signals:
            if not self.inbox.since(signal, since):
                frame = signal.entry.frame
                kind = LinkError if self.inbox.is_garbled(frame) else LinkLostError
                raise kind(
                    f"{self.name} does not answer within {patience:g} s: "
                    f"{self.inbox.why_missing(frame)}"
                )
