"""Signals by name. DBC defines no reply, so only what the device sends can confirm anything."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from hil.core.device import ROUNDING, Bounds
from hil.devices.dbc.exchange import FrameExchange
from hil.devices.dbc.plan import Numbers, SignalMap, Transmission
from hil.devices.dbc.signals import Frame, Slot, shown
from hil.devices.driver import Context
from hil.devices.fieldbus.backend import SAVING_TIMEOUTS, Backend, Sample
from hil.devices.fieldbus.scaled import Scaled
from hil.devices.transport.base import closed_on_failure
from hil.errors import LinkError, RigError
from hil.rig.file import error_context

if TYPE_CHECKING:
    from hil.devices.dbc.driver import DbcDriver

_LATE_IN_PERIODS = 4
_LATE = 0.1


class DbcBackend(Backend):
    """A CAN device that a DBC file describes."""

    def __init__(self, keys: DbcDriver, plan: SignalMap, context: Context):
        self._plan, self._period = plan, keys.period(context)
        self._is_on_host = keys.host_controller is not None
        self._exchange = exchange = FrameExchange(keys, plan)
        self._inbox, self._outbox = exchange.inbox, exchange.outbox
        self._is_awake = False
        with closed_on_failure(exchange):
            time.sleep(keys.boot_wait)
            self._gains = GainTable(plan, exchange, context.bounds)
            exchange.refuse_other_masters()
        response = plan.response.entry.frame
        self.address = exchange.name
        self.is_polled = self._outbox.is_requested(response)
        self.can_save = bool(plan.save)
        self.unread = [name for name, gain in plan.gains.items() if gain.shown is None]
        self.keep_alive_period = self._outbox.shortest_cycle or _LATE
        if (clock := plan.timestamp) and not clock.entry.is_float:
            low, high = clock.entry.span
            self.clock_wrap = (high - low + 1) * clock.scale * keys.time_unit
        load = 0.0
        for frame, seconds in (*plan.cycles.items(), (response, self._period)):
            extended = frame.identifier.extended
            load += (keys.frame_time(frame.message.length, extended=extended) or 0.0) / seconds
        self.link_load = load or None

    def groups(self, names: Sequence[str]) -> Sequence[Sequence[str]]:
        frames: dict[Frame, list[str]] = {}
        for name in names:
            frames.setdefault(self._plan.gains[name].sent.entry.frame, []).append(name)
        return list(frames.values())

    def read(self, names: Sequence[str]) -> Mapping[str, float]:
        return self._gains.read(names)

    def write(self, values: Mapping[str, float]) -> None:
        self._gains.write(values)

    def ranges(self) -> Mapping[str, Bounds]:
        return {name: gain.sent.span for name, gain in self._plan.gains.items()}

    def wake(self, value: float) -> None:
        plan, number = self._plan, self._checked(value)
        self._inbox.listener.catch_up()
        self._exchange.refuse_other_masters()
        self._gains.renew()
        present = self._inbox.since(plan.response, time.perf_counter() - self._lateness)
        if present and not self._is_on_host and math.isfinite(present.number):
            # The device is switched on where it stands, so that nothing moves unwatched.
            number = plan.setpoint.nearest(plan.response.from_device(present.number))
        self._outbox.play(Transmission({plan.setpoint: number}, [plan.setpoint.entry.frame]))
        if plan.harmless and self._shows(plan.harmless):
            for step in plan.clear:
                self._outbox.play(step)
        for step in plan.wake:
            self._outbox.play(step)
        for frame in plan.cycles:
            self._outbox.keep_repeating(frame)
        self._await_running()
        self._inbox.samples.clear()
        self._is_awake = True

    def command(self, value: float) -> None:
        setpoint = self._plan.setpoint
        self._outbox.play(Transmission({setpoint: self._checked(value)}, [setpoint.entry.frame]))

    def stop(self) -> None:
        plan, begun = self._plan, time.perf_counter()
        self._is_awake = False
        safe = [frame for step in plan.stop for frame in step.frames]
        self._outbox.keep_repeating_only(
            [*safe, *(g.sent.entry.frame for g in plan.gains.values())]
        )

        def switch_off() -> None:
            self._outbox.set(plan.asleep)
            for step in plan.stop:
                self._outbox.play(step)

        switch_off()
        if not (plan.running and plan.stop):
            self._exchange.await_any_frame(begun)
        elif not self._exchange.wait(
            plan.running, lambda: self._mismatch(plan.running, begun), switch_off
        ):
            raise RigError(
                f"{self.address} was told to stop, but device.running still holds; "
                "check device.stop"
            )

    def samples(self, timeout: float) -> Sequence[Sample]:
        self._check_state()
        queue, asked = self._inbox.samples, time.perf_counter()
        if self.is_polled:
            self._inbox.listener.catch_up()
            queue.clear()
            for frame in dict.fromkeys(s.entry.frame for s in self._polled()):
                self._outbox.ask_for(frame)
        self._inbox.listener.wait(lambda: queue, self._lateness if self.is_polled else timeout)
        self._inbox.listener.catch_up()
        batch = list(queue)
        queue.clear()
        if self.is_polled:
            return [s._replace(arrived=(asked + s.arrived) / 2) for s in batch[-1:]]
        return batch

    def why_no_samples(self) -> str:
        unheard = (signal for signal in self._plan.companions if signal not in self._inbox.heard)
        missing = next(unheard, self._plan.response)
        return self._inbox.why_missing(missing.entry.frame)

    def keep_alive(self) -> None:
        self._outbox.repeat()
        if self.is_polled:
            self._inbox.listener.catch_up()

    def save(self) -> bool:
        begun = time.perf_counter()
        for step in self._plan.save:
            self._outbox.play(step)
        self._outbox.set(self._plan.asleep)
        if not (saved := self._plan.saved):
            self._exchange.await_any_frame(begun)
            return False
        for _ in range(SAVING_TIMEOUTS):
            with suppress(LinkError):  # it may fall silent while it saves
                if self._exchange.wait(saved, partial(self._holds, saved, begun)):
                    return True
        if amiss := self._mismatch(saved, begun):
            raise RigError(f"nothing was saved: {self.address} reports {amiss} (device.saved)")
        return False

    def close(self) -> None:
        self._exchange.close()

    @property
    def _lateness(self) -> float:
        return max(_LATE_IN_PERIODS * self._period, _LATE)

    def _polled(self) -> list[Scaled[Slot]]:
        plan = self._plan
        return [*plan.running, *plan.healthy, *plan.companions, plan.response]

    def _checked(self, value: float) -> float:
        with error_context("experiment.levels"):
            return self._plan.setpoint.to_device(value)

    def _await_running(self) -> None:
        wanted, begun = {**self._plan.healthy, **self._plan.running}, time.perf_counter()
        if not self._exchange.wait(wanted, partial(self._holds, wanted, begun)):
            raise RigError(
                f"{self.address} does not start: {self._mismatch(wanted, begun)}; check the device "
                "and device.wake"
            )

    def _check_state(self) -> None:
        """A device that has switched itself off may have had good reason, so the run ends."""
        if not self._is_awake:
            return
        self._exchange.refuse_other_masters()
        wanted = {**self._plan.healthy, **self._plan.running}
        sure = {s: n for s, n in wanted.items() if self._inbox.heard[s].is_repeated}
        if amiss := self._mismatch(sure, -math.inf):
            raise RigError(f"{self.address} reports {amiss}; mend the cause, then `hil resume`")

    def _shows(self, numbers: Numbers) -> bool:
        """Whether the device's next frames have these numbers."""
        begun = time.perf_counter()
        self._exchange.wait(numbers, partial(self._has_heard, numbers, begun))
        return self._holds(numbers, begun)

    def _has_heard(self, signals: Numbers, since: float) -> bool:
        return all(self._inbox.since(signal, since) for signal in signals)

    def _holds(self, wanted: Numbers, since: float) -> bool:
        return self._has_heard(wanted, since) and not self._mismatch(wanted, since)

    def _mismatch(self, wanted: Numbers, since: float) -> str:
        return ", and ".join(
            f"{signal.entry} = {shown(signal, heard.number)} instead of {shown(signal, number)}"
            for signal, number in wanted.items()
            if (heard := self._inbox.since(signal, since)) and heard.number != number
        )


class GainTable:
    """The parameters. All are read at first, as each goes out with its neighbours in a frame."""

    def __init__(self, plan: SignalMap, exchange: FrameExchange, bounds: Mapping[str, Bounds]):
        self._gains, self._exchange, self._bounds = plan.gains, exchange, bounds
        self._numbers = {n: g.assumed for n, g in plan.gains.items() if g.assumed is not None}
        self._written: dict[str, float] = {}
        exchange.await_any_frame(time.perf_counter())
        for name, value in self.read(list(plan.gains)).items():
            with error_context(f"device.parameters.{name}"):
                (sent := plan.gains[name].sent).check_restorable(value)
                exchange.outbox.set({sent: sent.to_device(value)})

    def read(self, names: Sequence[str]) -> dict[str, float]:
        """The values that the device shows or, without read-back, those last written."""
        echoes, inbox = self._echoes(names), self._exchange.inbox
        inbox.listener.catch_up()
        is_asked = any(self._exchange.outbox.is_requested(s.entry.frame) for s in echoes.values())
        since = time.perf_counter() - (0 if is_asked else self._exchange.timeout)

        def is_sure(name: str) -> bool:
            heard = inbox.since(echoes[name], since)
            return heard is not None and (heard.is_repeated or self._shows_written(name, since))

        if not self._exchange.wait(echoes.values(), lambda: all(map(is_sure, echoes))):
            raise LinkError(
                f"{self._exchange.name} shows another value for {min(echoes, key=is_sure)} each "
                "time; either its frames are garbled, or that signal is no parameter"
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
        echoes, inbox = self._echoes(list(values)), self._exchange.inbox
        send = partial(self._exchange.outbox.play, self._step(list(values)))
        inbox.listener.catch_up()
        before = {name: inbox.heard[echo].number for name, echo in echoes.items()}
        begun = time.perf_counter()
        send()
        if not echoes:
            self._exchange.await_any_frame(begun)

        def is_settled(name: str) -> bool:
            """Whether it shows the written value, or a new one that the loop will judge."""
            heard = inbox.since(echoes[name], begun)
            has_moved = heard is not None and heard.is_repeated and heard.number != before[name]
            return has_moved or self._shows_written(name, begun)

        if not self._exchange.wait(echoes.values(), lambda: all(map(is_settled, echoes)), send):
            refused = [name for name in echoes if not is_settled(name)]
            sent = ", ".join(f"{name} = {values[name]:.7g}" for name in refused)
            echo = echoes[refused[0]]
            raise RigError(
                f"{self._exchange.name} refuses {sent}: {echo.entry} stays at "
                f"{echo.from_device(before[refused[0]]):.7g}; narrow min and max, give a step if "
                "it rounds, or check the signals' names"
            )

    def renew(self) -> None:
        """Sends the written values again, because a restart would undo them unannounced."""
        self._exchange.outbox.play(self._step(list(self._written)))

    def _echoes(self, names: Sequence[str]) -> dict[str, Scaled[Slot]]:
        return {name: echo for name in names if (echo := self._gains[name].shown)}

    def _step(self, names: Sequence[str]) -> Transmission:
        numbers = {self._gains[name].sent: self._numbers[name] for name in names}
        return Transmission(numbers, list(dict.fromkeys(signal.entry.frame for signal in numbers)))

    def _shows_written(self, name: str, since: float) -> bool:
        echo, written = self._gains[name].shown, self._written.get(name)
        heard = self._exchange.inbox.since(echo, since) if echo else None
        if echo is None or heard is None or written is None:
            return False
        resolution = 0.0 if echo.entry.is_float else abs(echo.scale)
        error = abs(echo.from_device(heard.number) - written)
        return error <= max(resolution / 2, ROUNDING * abs(written))
