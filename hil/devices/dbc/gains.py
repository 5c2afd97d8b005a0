"""Parameters that share frames, with or without a signal that shows them."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence

from hil.core.device import ROUNDING, Bounds
from hil.devices.dbc.plan import Plan, Step
from hil.devices.dbc.signals import Slot
from hil.devices.dbc.talk import Talk
from hil.devices.fieldbus.scaled import Scaled
from hil.errors import LinkError, RigError
from hil.rig.file import error_context


class Gains:
    """Making one reads them all, because each has to go out with its neighbours in the frame."""

    def __init__(self, plan: Plan, talk: Talk, bounds: Mapping[str, Bounds]):
        self._gains, self._talk, self._bounds = plan.gains, talk, bounds
        self._numbers = {n: g.assumed for n, g in plan.gains.items() if g.assumed is not None}
        self._written: dict[str, float] = {}
        talk.await_life(time.perf_counter())
        for name, value in self.read(list(plan.gains)).items():
            with error_context(f"device.parameters.{name}"):
                (sent := plan.gains[name].sent).check_restorable(value)
                talk.outbox.set({sent: sent.to_device(value)})

    def read(self, names: Sequence[str]) -> dict[str, float]:
        """Without read-back, what was last written."""
        echoes, inbox = self._echoes(names), self._talk.inbox
        inbox.listener.catch_up()
        is_asked = any(self._talk.outbox.is_requested(s.entry.frame) for s in echoes.values())
        since = time.perf_counter() - (0 if is_asked else self._talk.timeout)

        def is_sure(name: str) -> bool:
            heard = inbox.since(echoes[name], since)
            return heard is not None and (heard.is_repeated or self._shows_written(name, since))

        if not self._talk.wait(echoes.values(), lambda: all(map(is_sure, echoes))):
            raise LinkError(
                f"{self._talk.name} shows another value for {min(echoes, key=is_sure)} each time; "
                "either its frames are garbled, or that signal is no parameter"
            )
        values = {name: echo.from_device(inbox.heard[echo].number) for name, echo in echoes.items()}
        for name in set(names) - set(echoes):
            values[name] = self._gains[name].sent.from_device(self._numbers[name])
        return values

    def write(self, values: Mapping[str, float]) -> None:
        numbers = {}
        for name, value in values.items():
            with error_context(f"parameters.{name}"):
                numbers[name] = self._gains[name].sent.to_device(value, self._bounds.get(name))
        self._numbers |= numbers
        self._written |= {n: self._gains[n].sent.from_device(numbers[n]) for n in numbers}
        echoes, inbox, step = self._echoes(list(values)), self._talk.inbox, self._step(list(values))
        inbox.listener.catch_up()
        before = {name: inbox.heard[echo].number for name, echo in echoes.items()}
        begun = time.perf_counter()
        self._talk.outbox.play(step)
        if not echoes:
            self._talk.await_life(begun)

        def is_settled(name: str) -> bool:
            """A value that the device has rounded or clamped is for the loop to judge."""
            heard = inbox.since(echoes[name], begun)
            has_moved = heard is not None and heard.is_repeated and heard.number != before[name]
            return has_moved or self._shows_written(name, begun)

        def resend() -> None:
            self._talk.outbox.play(step)

        if not self._talk.wait(echoes.values(), lambda: all(map(is_settled, echoes)), resend):
            refused = [name for name in echoes if not is_settled(name)]
            sent = ", ".join(f"{name} = {values[name]:.7g}" for name in refused)
            echo = echoes[refused[0]]
            raise RigError(
                f"{self._talk.name} refuses {sent}: {echo.entry} stays at "
                f"{echo.from_device(before[refused[0]]):.7g}; narrow min and max, give a step if "
                "it rounds, or check the signals' names"
            )

    def renew(self) -> None:
        """A restart, which DBC does not announce, would have undone what was written."""
        self._talk.outbox.play(self._step(list(self._written)))

    def _echoes(self, names: Sequence[str]) -> dict[str, Scaled[Slot]]:
        return {name: echo for name in names if (echo := self._gains[name].shown)}

    def _step(self, names: Sequence[str]) -> Step:
        numbers = {self._gains[name].sent: self._numbers[name] for name in names}
        return Step(numbers, list(dict.fromkeys(signal.entry.frame for signal in numbers)))

    def _shows_written(self, name: str, since: float) -> bool:
        echo, written = self._gains[name].shown, self._written.get(name)
        if echo is None or written is None or not (heard := self._talk.inbox.since(echo, since)):
            return False
        resolution = 0.0 if echo.entry.is_float else abs(echo.scale)
        error = abs(echo.from_device(heard.number) - written)
        return error <= max(resolution / 2, ROUNDING * abs(written))
