"""Hands the data frames of a CAN bus to a function, and keeps count of the rest."""

from __future__ import annotations

import time
from collections.abc import Callable

import can

from hil.devices.transport.can_port import CanPort, GarbledFrameError

_MOST_FRAMES_AT_ONCE = 20_000


class Listener:
    def __init__(self, port: CanPort, hear: Callable[[can.Message], None]):
        self.garbled = 0
        self.error_frames = 0
        self._port = port
        self._hear = hear

    def catch_up(self) -> None:
        """Hear all that has arrived."""
        for _ in range(_MOST_FRAMES_AT_ONCE):
            if not self._listen(0.0):
                return

    def wait(self, is_over: Callable[[], object], timeout: float) -> bool:
        deadline = time.perf_counter() + timeout
        while not is_over():
            left = deadline - time.perf_counter()
            if left <= 0:
                self.catch_up()  # the delay may have been this computer's
                return bool(is_over())
            self._listen(left)
        return True

    def _listen(self, timeout: float) -> bool:
        try:
            frame = self._port.receive(timeout)
        except GarbledFrameError:
            self.garbled += 1
            return True
        if frame is None:
            return False
        if frame.is_error_frame:
            self.error_frames += 1
        elif not (frame.is_remote_frame or self._port.is_echo(frame)):
            if len(frame.data) < frame.dlc:  # slcan passes on a line that is cut short
                self.garbled += 1
            else:
                self._hear(frame)
        return True
