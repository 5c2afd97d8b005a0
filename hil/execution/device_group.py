"""The devices of a rig. A round is one segment, played on one or on several at once."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from threading import Barrier, BrokenBarrierError
from typing import Self, TypeVar

from hil.core.limits import ActiveLimits
from hil.core.records import Played
from hil.core.segments import Segment
from hil.core.worker import DeviceThread, Job
from hil.errors import HilError, InputError, LinkError, RigError
from hil.execution.interrupts import was_interrupted
from hil.execution.pieces import Pacer
from hil.execution.safe_device import SafeDevice
from hil.execution.sample_reader import LONGEST_STEP_IN_HOLDS
from hil.rig.file import Rig
from hil.rig.parameters import Values

T = TypeVar("T")

ParametersByCase = Mapping[str | None, Values]
"""The parameters on each device, by case. That of a plain rig is None."""

# Windows delivers no Ctrl-C into a wait, so waits are short.
POLL = 0.05
# Nothing watches a device while it waits for the others, so it waits at most a hold plus this.
LONGEST_BARRIER_WAIT = 10.0
HANGS_AFTER = 30.0
"""The seconds after which a driver that is overdue counts as hanging."""


class DeviceGroup:
    """A `SafeDevice` for each case of a rig. Where several are real, each has its own thread."""

    def __init__(self, rig: Rig, members: Mapping[str | None, SafeDevice]):
        self.rig = rig
        self.members = members
        self.real = [case for case, member in members.items() if member.is_hardware]
        self.is_hardware = bool(self.real)
        self.is_operated = any(member.is_operated for member in members.values())
        self.is_concurrent = len(self.real) > 1
        self._threads: dict[str | None, DeviceThread] = {}
        self._overdue: dict[str | None, tuple[Job[object], float]] = {}
        _refuse_shared_devices(rig, [members[case] for case in self.real])

    @classmethod
    def of(cls, rig: Rig, seed: int = 1) -> Self:
        return cls(rig, {case: SafeDevice.of(unit, seed) for case, unit in rig.units.items()})

    @property
    def notices(self) -> list[str]:
        return [
            on_case(c, notice) for c, member in self.members.items() for notice in member.notices
        ]

    def play(
        self,
        values: Values,
        segment: Segment,
        limits: Mapping[str | None, ActiveLimits],
        pacer: Pacer | None = None,
    ) -> Round:
        """Plays a round on the cases of `limits`. A failure on one stops all real devices."""
        if not self.rig.cases:
            return _play_one(self.members[None], None, values, segment, limits[None], pacer)
        if self.is_concurrent and next(iter(limits)) in self.real:
            done = _ConcurrentRound(self, values, segment, limits).play()
        else:
            (done,) = self.each(
                lambda case, member: _play_one(member, case, values, segment, limits[case]), limits
            ).values()
        if not done.is_clean and (idle := [case for case in self.real if case not in limits]):
            self.halt(idle)
        return done

    def probe(self, cases: Iterable[str | None]) -> Segment | None:
        """What must be played next, if the sensor of one of these cases is in doubt."""
        for case in cases:
            if (sensor := self.members[case].sensor) and sensor.probe:
                return sensor.probe
        return None

    def stopped_bystanders(self, done: Round) -> list[str | None]:
        """The real devices that this round has stopped without a trip or fault of their own."""
        if not self.rig.cases or done.is_clean:
            return []
        return [c for c in self.real if c not in done.played or done.played[c].is_whole]

    def halt(self, cases: Collection[str | None] = ()) -> None:
        self.each(lambda case, member: member.halt(), cases)

    def leave(self, originals: ParametersByCase) -> None:
        """Stop every device, and leave its own values on it."""
        self.each(lambda case, member: member.leave(originals[case]), persist=True)

    def report_writes(self, hear: Callable[[Values, str | None], None]) -> None:
        """`hear` is told of every write before it is sent, in the thread of its device."""
        for case, member in self.members.items():
            member.on_write = partial(_tell, hear, case)

    def each(
        self,
        action: Callable[[str | None, SafeDevice], T],
        cases: Collection[str | None] = (),
        persist: bool = False,
    ) -> dict[str | None, T]:
        """Runs `action` on these cases or on all, real ones first, even if it fails on some.

        With `persist`, an action whose thread hangs in a timed call is begun again on a new one.
        """
        actions = {c: partial(action, c, self.members[c]) for c in cases or self.members}
        jobs = {c: self._thread(c).submit(actions[c]) for c in actions if self._has_thread(c)}
        results: dict[str | None, T] = {}
        failures: dict[str | None, HilError] = {}
        for case in sorted(actions, key=lambda case: case not in self.real):
            try:
                if case in jobs:
                    results[case] = self._await(
                        case, jobs[case], actions[case] if persist else None
                    )
                else:
                    results[case] = actions[case]()
            except HilError as error:
                failures[case] = error
        if failures:
            raise _as_one(failures)
        return {case: results[case] for case in actions}

    def expect_back(self, cases: Collection[str | None], seconds: float) -> None:
        """A device that is still at its present job after this long is given up."""
        for case in filter(self._has_thread, cases):
            # Jobs are done in order, so an empty one shows when the present one has ended.
            self._overdue[case] = self._thread(case).submit(object), time.monotonic() + seconds

    def close(self) -> None:
        with suppress(HilError):
            self.each(lambda case, member: member.close())
        while self._threads:
            self._threads.popitem()[1].dismiss()

    def _has_thread(self, case: str | None) -> bool:
        return self.is_concurrent and case in self.real

    def _thread(self, case: str | None) -> DeviceThread:
        if case not in self._threads:
            self._threads[case] = DeviceThread(f"case {case}")
        return self._threads[case]

    def _await(self, case: str | None, job: Job[T], again: Callable[[], T] | None) -> T:
        while not job.wait(POLL):
            marker, deadline = self._overdue.get(case, (job, math.inf))
            has_hung = self.members[case].timer.give_up_if_overdue(was_interrupted())
            if has_hung:
                self._threads.pop(case).dismiss()
                self._overdue.pop(case, None)
            if has_hung and again:
                job = self._thread(case).submit(again)
            elif has_hung or (not marker.is_done and time.monotonic() > deadline):
                raise RigError("its driver hangs, so it could not be stopped; make it safe by hand")
        return job.result()


def on_case(case: str | None, message: object) -> str:
    return str(message) if case is None else f"case {case}: {message}"


def _tell(hear: Callable[[Values, str | None], None], case: str | None, values: Values) -> None:
    hear(values, case)


def _as_one(failures: Mapping[str | None, HilError]) -> HilError:
    errors = list(failures.values())
    if None in failures:
        return errors[0]
    # Bad input is mended one key at a time, but every device left in doubt must be named.
    if all(isinstance(error, InputError) for error in errors):
        case, error = next(iter(failures.items()))
        return error if f"cases.{case}: " in str(error) else InputError(on_case(case, error))
    kinds = {type(error) for error in errors}
    kind = kinds.pop() if len(kinds) == 1 and not isinstance(errors[0], LinkError) else RigError
    return kind("; ".join(on_case(case, error) for case, error in failures.items()))


def _refuse_shared_devices(rig: Rig, real: list[SafeDevice]) -> None:
    for index, member in enumerate(real):
        for earlier in real[:index]:
            if earlier.driver == member.driver and earlier.rig.case and member.rig.case:
                raise InputError(
                    f"{rig.name}: cases: {earlier.rig.case.name} and {member.rig.case.name} are "
                    "the same real device; give each its own port, address or factory "
                    "(copies are for simulations)"
                )


@dataclass(slots=True)
class Round:
    """What came of one segment on some devices."""

    played: dict[str | None, Played]
    """A device that never began is missing."""
    fault: str | None = None
    """What went wrong outside of any step."""

    @property
    def is_clean(self) -> bool:
        for played in self.played.values():
            if not played.is_whole:
                return False
        return self.fault is None


def _play_one(
    member: SafeDevice,
    case: str | None,
    values: Values,
    segment: Segment,
    limits: ActiveLimits,
    pacer: Pacer | None = None,
) -> Round:
    try:
        member.prepare(values, limits)
    except LinkError as error:
        return Round({}, on_case(case, error))
    return Round({case: _named(member.play(segment, pacer=pacer), case)})


def _named(played: Played, case: str | None) -> Played:
    if case is None or played.is_whole or played.is_called_off:
        return played
    trip = played.trip and replace(played.trip, case=case)
    return Played(played.trace, trip, played.fault and on_case(case, played.fault))


class _ConcurrentRound:
    """A round on several devices. They meet before and after it, and a failure ends it for all."""

    def __init__(
        self,
        devices: DeviceGroup,
        values: Values,
        segment: Segment,
        limits: Mapping[str | None, ActiveLimits],
    ):
        self._devices, self._values, self._segment, self._limits = devices, values, segment, limits
        self._barrier = Barrier(len(limits))
        self._awaited = set(limits)
        self._faults: list[str] = []

    def play(self) -> Round:
        try:
            found = self._devices.each(self._take_part, self._limits)
        except BaseException:
            self._barrier.abort()
            self._limit_waiting()
            raise
        played = {case: _named(one, case) for case, one in found.items() if one is not None}
        is_explained = any(not (one.is_whole or one.is_called_off) for one in played.values())
        return Round(played, None if is_explained else next(iter(self._faults), None))

    def _take_part(self, case: str | None, member: SafeDevice) -> Played | None:
        played = None
        try:
            member.prepare(self._values, self._limits[case])
            self._meet(case)
            self._awaited.add(case)
            played = member.play(self._segment, self._barrier)
            if played.is_whole:
                self._meet(case)
                return played
        except BrokenBarrierError:
            pass
        except LinkError as error:
            self._faults.insert(0, on_case(case, error))
        except BaseException:
            self._call_off(member)
            raise
        self._call_off(member)
        return played

    def _meet(self, case: str | None) -> None:
        self._awaited.discard(case)
        try:
            self._barrier.wait(self._segment.duration + LONGEST_BARRIER_WAIT)
        except BrokenBarrierError:
            # Unless another fault explains it, the wait has run out.
            late = ", ".join(sorted(map(str, self._awaited.copy())))
            self._faults.append(on_case(late or None, "it kept the other cases waiting too long"))
            raise

    def _call_off(self, member: SafeDevice) -> None:
        self._barrier.abort()
        self._limit_waiting()
        member.halt()

    def _limit_waiting(self) -> None:
        reconnecting = max(self._devices.members[case].reconnect_time for case in self._limits)
        patience = LONGEST_STEP_IN_HOLDS * self._segment.duration + reconnecting + HANGS_AFTER
        self._devices.expect_back(self._limits, patience)
