"""Signals by name. DBC defines no reply, so only what the device sends can confirm anything."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from hil.core.device import Bounds
from hil.devices.dbc.gains import Gains
from hil.devices.dbc.plan import Numbers, Plan, Step
from hil.devices.dbc.signals import Frame, Slot, shown
from hil.devices.dbc.talk import Talk
from hil.devices.driver import Context
from hil.devices.fieldbus.backend import Sample, Wire
from hil.devices.fieldbus.scaled import Scaled
from hil.errors import RigError
from hil.rig.file import error_context

if TYPE_CHECKING:
    from hil.devices.dbc.driver import DbcDriver

_LATE_IN_PERIODS = 4
_LATE = 0.1


class DbcWire(Wire):
    def __init__(self, keys: DbcDriver, plan: Plan, context: Context):
        self._plan, self._period = plan, keys.period(context)
        self._is_on_host = keys.host_controller is not None
        self._talk = talk = Talk(keys, plan)
        self._inbox, self._outbox = talk.inbox, talk.outbox
        self._is_awake = False
        try:
            time.sleep(keys.boot_wait)
            self._gains = Gains(plan, talk, context.bounds)
            talk.refuse_rivals()
        except BaseException:
            talk.close()
            raise
        response = plan.response.entry.frame
        self.address = talk.name
        self.is_polled = self._outbox.is_requested(response)
        self.can_save = bool(plan.save)
        self.unread = [name for name, gain in plan.gains.items() if gain.shown is None]
        self.tend_period = self._outbox.shortest_cycle or _LATE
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
        self._talk.refuse_rivals()
        self._gains.renew()
        present = self._inbox.since(plan.response, time.perf_counter() - self._lateness)
        if present and not self._is_on_host and math.isfinite(present.number):
            # The device is switched on where it stands, so that nothing moves unwatched.
            number = plan.setpoint.nearest(plan.response.from_device(present.number))
        self._outbox.play(Step({plan.setpoint: number}, [plan.setpoint.entry.frame]))
        for step in plan.wake:
            self._outbox.play(step)
        for frame in plan.cycles:
            self._outbox.keep_repeating(frame)
        self._await_running()
        self._inbox.samples.clear()
        self._is_awake = True

    def command(self, value: float) -> None:
        setpoint = self._plan.setpoint
        self._outbox.play(Step({setpoint: self._checked(value)}, [setpoint.entry.frame]))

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
            self._talk.await_life(begun)
        elif not self._talk.wait(
            plan.running, lambda: self._amiss(plan.running, begun), switch_off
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
        effort = self._plan.effort
        missing = effort if effort and effort not in self._inbox.heard else self._plan.response
        return self._inbox.why_missing(missing.entry.frame)

    def tend(self) -> None:
        self._outbox.repeat()
        if self.is_polled:
            self._inbox.listener.catch_up()

    def save(self) -> None:
        begun = time.perf_counter()
        for step in self._plan.save:
            self._outbox.play(step)
        self._outbox.set(self._plan.asleep)
        self._talk.await_life(begun)

    def close(self) -> None:
        self._talk.close()

    @property
    def _lateness(self) -> float:
        return max(_LATE_IN_PERIODS * self._period, _LATE)

    def _polled(self) -> list[Scaled[Slot]]:
        plan = self._plan
        return [s for s in (*plan.running, *plan.healthy, plan.effort, plan.response) if s]

    def _checked(self, value: float) -> float:
        with error_context("experiment.levels"):
            return self._plan.setpoint.to_device(value)

    def _await_running(self) -> None:
        wanted, begun = {**self._plan.healthy, **self._plan.running}, time.perf_counter()

        def is_running() -> bool:
            is_heard = all(self._inbox.since(signal, begun) for signal in wanted)
            return is_heard and not self._amiss(wanted, begun)

        if not self._talk.wait(wanted, is_running):
            raise RigError(
                f"{self.address} does not start: {self._amiss(wanted, begun)}; check the device "
                "and device.wake"
            )

    def _check_state(self) -> None:
        """A device that has switched itself off may have had good reason, so the run ends."""
        if not self._is_awake:
            return
        self._talk.refuse_rivals()
        wanted = {**self._plan.healthy, **self._plan.running}
        sure = {s: n for s, n in wanted.items() if self._inbox.heard[s].is_repeated}
        if amiss := self._amiss(sure, -math.inf):
            raise RigError(f"{self.address} reports {amiss}; mend the cause, then `hil resume`")

    def _amiss(self, wanted: Numbers, since: float) -> str:
        return ", and ".join(
            f"{signal.entry} = {shown(signal, heard.number)} instead of {shown(signal, number)}"
            for signal, number in wanted.items()
            if (heard := self._inbox.since(signal, since)) and heard.number != number
        )
