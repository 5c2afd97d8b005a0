"""Walks a device through the state machine of its profile."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from hil.devices.canopen.cia301 import Emergency
from hil.devices.canopen.entries import standard
from hil.devices.canopen.node import Node, Sdo
from hil.devices.canopen.profiles import (
    AT_ONCE,
    CONTROL_WORD,
    NEW_SETPOINT,
    SETPOINT_TAKEN,
    STATUS_WORD,
    State,
)
from hil.errors import LinkError, RigError

if TYPE_CHECKING:
    from hil.devices.canopen.driver import ProfileSettings

_ERROR_COUNT = standard(0x1003, 0, "uint8", "number of errors")
_LAST_ERROR = standard(0x1003, 1, "uint32", "last error")
_PATIENCE_IN_TIMEOUTS = 3
"""Brakes and relays take longer than a reply."""


class StateMachine:
    """Starts and stops a device. `word` is the control word that the next PDO is to carry."""

    def __init__(self, settings: ProfileSettings, node: Node, sdo: Sdo, period: float):
        self._settings, self._profile = settings, settings.profile
        self._node, self._sdo, self._period = node, sdo, period
        self._announces = settings.mode in settings.profile.announcing_modes
        self._has_news = self._is_taking = False
        self.word = settings.profile.off_word

    def stop(self) -> None:
        stop = self._settings.stop
        would_wake = stop.only_in and self._state().name not in stop.only_in
        # Written whatever the state: a dropped enable input hides a word that still says "run".
        self._write(self._profile.off_word if would_wake else stop.word)
        for _ in self._for_a_while():
            if (state := self._state()).name not in stop.leaves:
                return
        raise RigError(f"{self._node.name} was told to stop but is {state.name}; {self._remedy()}")

    def clear_fault(self, *, of_any_kind: bool) -> None:
        """Resets a fault that the bus or the host has caused, or any fault if told to."""
        if not (state := self._state()).is_fault:
            return
        cause = self._cause()
        if not (of_any_kind or (cause and cause.is_about_the_bus)):
            raise RigError(
                f"{self._in(state, cause)}; mend the cause and reset the fault, or let "
                "device.reset_faults = true do that"
            )
        self._write(self._profile.off_word)
        self._write(self._profile.off_word | self._profile.reset_bit)
        for _ in self._for_a_while():
            if not (state := self._state()).is_fault:
                self._write(self._profile.off_word)
                return
        raise RigError(f"{self._in(state, cause)} even after a reset; mend the cause")

    def start(self, cycle: Callable[[], int | None]) -> None:
        """Switches the device on. `cycle` sends `word`, and returns the status word or None."""
        state = self._state()
        self._has_news = self._is_taking = False
        for _ in self._for_a_while():
            self.word = self.word if state.onward is None else state.onward
            status = cycle()
            state = state if status is None else self._profile.state(status)
            if state.is_fault:
                self.check(status or 0)
            if state.name == self._profile.running and self._shows_mode():
                return
        if state.name == self._profile.running:
            raise RigError(
                f"{self._node.name} does not take mode {self._settings.mode}; try another"
            )
        raise RigError(
            f"{self._node.name} stays {state.name} and does not become {self._profile.running}; "
            f"{self._remedy()}"
        )

    def note_new_setpoint(self) -> None:
        self._has_news = self._announces
        self._announce()

    def check(self, status: int) -> None:
        """Raises unless the device is running. It may have been stopped for a good reason."""
        if self._profile.state(status).name == self._profile.running:
            self._is_taking = bool(status & SETPOINT_TAKEN)
            if self._announces and self._is_taking:
                self.word &= ~NEW_SETPOINT
            self._announce()
        elif (state := self._state()).is_fault:
            if (cause := self._cause()) and cause.is_about_the_bus:
                raise LinkError(f"{self._in(state, cause)}; check the bus and this computer")
            raise RigError(f"{self._in(state, cause)}; mend the cause, then `hil resume`")
        elif state.name != self._profile.running:
            raise RigError(f"{self._node.name} has dropped to {state.name}; {self._remedy()}")

    def _announce(self) -> None:
        """CiA 402 takes a set point on a rising bit, once it has let go of the one before."""
        if self._has_news and not self._is_taking and not self.word & NEW_SETPOINT:
            self.word |= NEW_SETPOINT | AT_ONCE
            self._has_news = False

    def _shows_mode(self) -> bool:
        entry = self._profile.shown_mode
        return entry is None or self._sdo.read_if_there(entry) in (None, self._settings.mode)

    def _state(self) -> State:
        return self._profile.state(int(self._sdo.read(STATUS_WORD)))

    def _write(self, word: int) -> None:
        self.word = word
        self._sdo.write(CONTROL_WORD, word)

    def _cause(self) -> Emergency | None:
        """The gravest of those heard, or else the last that the device remembers."""
        if self._node.emergencies:
            return min(reversed(self._node.emergencies), key=lambda e: e.is_about_the_bus)
        code = self._sdo.read_if_there(_ERROR_COUNT) and self._sdo.read_if_there(_LAST_ERROR)
        return Emergency(code & 0xFFFF) if code else None

    def _in(self, state: State, cause: Emergency | None) -> str:
        return f"{self._node.name} is in {state.name}" + (f" after {cause}" if cause else "")

    def _remedy(self) -> str:
        if int(self._sdo.read(STATUS_WORD)) & self._profile.local_bit:
            return "it is under local control, so switch it to control by the bus"
        return self._profile.hindrance

    def _for_a_while(self) -> Iterator[None]:
        deadline = time.perf_counter() + _PATIENCE_IN_TIMEOUTS * self._node.timeout
        while True:
            due, is_last = time.perf_counter() + self._period, time.perf_counter() > deadline
            self._node.beat()
            yield
            if is_last:
                return
            time.sleep(max(due - time.perf_counter(), 0.0))
