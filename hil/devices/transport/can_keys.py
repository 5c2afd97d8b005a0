"""The keys that say how to get onto a CAN bus, for every driver that does."""

from __future__ import annotations

from typing import Any, Self

from pydantic import Field, PositiveInt, model_validator

from hil.rig.section import Section

_SET_BY_DRIVER = {"interface", "channel", "bitrate", "data_bitrate", "fd", "ignore_config"}


def frame_bits(length: int, *, extended: bool = False, fd: bool = False) -> int:
    """Bit times for a frame and the gap behind it, with the most stuff bits that it can have."""
    stuffed = (54 if extended else 34) + 8 * length + (14 if fd else 0)
    return stuffed + (stuffed - 1) // 4 + 13


class BusKeys(Section):
    """The keys of `[device]` that name a CAN bus."""

    interface: str
    channel: str | int
    bitrate: PositiveInt | None = None
    fd: bool = False
    data_bitrate: PositiveInt | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_bus_keys(self) -> Self:
        if self.data_bitrate is not None and not (self.fd and self.bitrate):
            raise ValueError("data_bitrate needs fd = true and a bitrate")
        if clashes := sorted(_SET_BY_DRIVER & self.options.keys()):
            raise ValueError(f"the driver sets {clashes[0]} itself; remove it from options")
        return self

    def frame_time(self, length: int, *, extended: bool = False) -> float | None:
        """The seconds for which a frame of `length` bytes takes the bus, if its rate is known."""
        if self.bitrate is None:
            return None
        whole = frame_bits(length, extended=extended, fd=self.fd)
        empty = frame_bits(0, extended=extended, fd=self.fd)
        return empty / self.bitrate + (whole - empty) / (self.data_bitrate or self.bitrate)
