"""A step that has been simulated at once, handed out block by block as its time comes."""

from __future__ import annotations

from dataclasses import dataclass

from hil.devices.emulator.rig import Trip
from hil.devices.native.bodies import Block
from hil.devices.native.codes import Event
from hil.devices.native.framing import Message


@dataclass(frozen=True)
class Outgoing:
    """A message whose first byte exists at `start` and whose last exists at `end`."""

    message: Message
    start: float
    end: float


@dataclass
class Recording:
    sequence: int
    data: bytes
    sample_size: int
    block: int
    trip: Trip | None
    start: float
    period: float
    """Zero when the step does not play in real time."""
    sent: int = 0

    @property
    def count(self) -> int:
        return len(self.data) // self.sample_size

    @property
    def end(self) -> float:
        return self.start + (self.count + (self.trip is not None)) * self.period

    @property
    def due(self) -> float:
        """When the next block can start, or else when the step is over."""
        return self.start + (self.sent + 1) * self.period if self.sent < self.count else self.end

    def next_block(self) -> Outgoing:
        start, first = self.due, self.sent
        self.sent = min(first + self.block, self.count)
        block = Block(first, self.data[first * self.sample_size : self.sent * self.sample_size])
        message = Message(Event.SAMPLES, self.sequence, block.pack())
        return Outgoing(message, start, self.start + self.sent * self.period)

    def cut_short(self, time: float) -> None:
        """Forget what would have happened after `time`."""
        if self.period and time < self.end:
            count = max(self.sent, int((time - self.start) / self.period))
            self.data, self.trip = self.data[: count * self.sample_size], None
