"""Waiting for the device's frames, while ours go on being sent."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from hil.devices.dbc.inbox import Inbox
from hil.devices.dbc.outbox import Outbox
from hil.devices.dbc.plan import Plan
from hil.devices.dbc.signals import Slot
from hil.devices.fieldbus.scaled import Scaled
from hil.devices.transport.can_port import CanPort
from hil.errors import LinkError, LinkLostError, RigError

if TYPE_CHECKING:
    from hil.devices.dbc.driver import DbcDriver

_TRIES = 4
_ASKING_PAUSE = 0.005


class Talk:
    def __init__(self, keys: DbcDriver, plan: Plan):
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
        """False if the `signals` come but say something else. If they stay away, it raises.

        `insist` is called a few times meanwhile, in case that a frame of ours was lost.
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

    def await_life(self, since: float) -> None:
        """Any frame of the device's will do."""
        signals = self._plan.watched
        self.wait(signals, lambda: any(self.inbox.since(signal, since) for signal in signals))

    def refuse_rivals(self) -> None:
        """Two masters would fight over the device."""
        for frame in self._plan.sent if self.inbox.strangers else ():
            if frame.identifier in self.inbox.strangers:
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
