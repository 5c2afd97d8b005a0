"""All the devices of a rig, each on a bench of its own. A plain rig is a fleet of one."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from typing import Self, TypeVar

from hil.core.worker import Hand, Job
from hil.devices.registry import driver_for
from hil.errors import HilError, InputError, LinkError, RigError
from hil.loop.bench import Bench
from hil.rig.file import Rig
from hil.rig.parameters import Values

T = TypeVar("T")

Holdings = Mapping[str | None, Values]
"""The parameters on each device, by case. That of a plain rig is None."""

# Windows delivers no Ctrl-C into a wait, so waits are short.
POLL = 0.05


class Fleet:
    """Making one opens nothing. Where several devices are real, each has its own thread."""

    def __init__(self, rig: Rig, benches: Mapping[str | None, Bench]):
        self.rig = rig
        self.benches = benches
        self.real = [case for case, bench in benches.items() if bench.driver.is_hardware]
        self.is_hardware = bool(self.real)
        self.is_concurrent = len(self.real) > 1
        self._hands: dict[str | None, Hand] = {}
        self._overdue: dict[str | None, tuple[Job[object], float]] = {}
        _refuse_twins(rig, [benches[case] for case in self.real])

    @classmethod
    def of(cls, rig: Rig, seed: int = 1) -> Self:
        return cls(rig, {case: Bench(u, driver_for(u), seed) for case, u in rig.units.items()})

    @classmethod
    def around(cls, bench: Bench) -> Self:
        if bench.rig.cases:
            raise InputError(
                f"{bench.rig.name}: cases: this works on a single device; "
                "give it a rig file without [cases]"
            )
        return cls(bench.rig, {None: bench})

    def read(self) -> Holdings:
        return self.each(lambda case, bench: bench.read())

    def leave(self, holdings: Holdings) -> None:
        """Stop every device, and leave its own values on it."""
        self.each(lambda case, bench: bench.leave(holdings[case]))

    def report_writes(self, hear: Callable[[Values, str | None], None]) -> None:
        """`hear` is told of every write before it is sent, in the thread of its device."""
        for case, bench in self.benches.items():
            bench.on_write = partial(_tell, hear, case)

    def each(
        self, action: Callable[[str | None, Bench], T], cases: Collection[str | None] = ()
    ) -> dict[str | None, T]:
        """On these cases or on all, real ones first. A failure on one keeps none from its turn."""
        actions = {c: partial(action, c, self.benches[c]) for c in cases or self.benches}
        jobs = {c: self._hand(c).submit(actions[c]) for c in actions if self._has_hand(c)}
        results: dict[str | None, T] = {}
        failures: dict[str | None, HilError] = {}
        for case in sorted(actions, key=lambda case: case not in self.real):
            try:
                results[case] = self._await(case, jobs[case]) if case in jobs else actions[case]()
            except HilError as error:
                failures[case] = error
        if failures:
            raise _as_one(failures)
        return {case: results[case] for case in actions}

    def expect_back(self, cases: Collection[str | None], seconds: float) -> None:
        """A device that is still at its present job after this long is given up."""
        for case in filter(self._has_hand, cases):
            # Jobs are done in order, so an empty one shows when the present one has ended.
            self._overdue[case] = self._hand(case).submit(object), time.monotonic() + seconds

    def close(self) -> None:
        with suppress(HilError):
            self.each(lambda case, bench: bench.close())
        while self._hands:
            self._hands.popitem()[1].dismiss()

    def _has_hand(self, case: str | None) -> bool:
        return self.is_concurrent and case in self.real

    def _hand(self, case: str | None) -> Hand:
        if case not in self._hands:
            self._hands[case] = Hand(f"case {case}")
        return self._hands[case]

    def _await(self, case: str | None, job: Job[T]) -> T:
        while not job.wait(POLL):
            marker, deadline = self._overdue.get(case, (job, math.inf))
            if not marker.is_done and time.monotonic() > deadline:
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


def _refuse_twins(rig: Rig, real: list[Bench]) -> None:
    for index, bench in enumerate(real):
        for earlier in real[:index]:
            if earlier.driver == bench.driver and earlier.rig.case and bench.rig.case:
                raise InputError(
                    f"{rig.name}: cases: {earlier.rig.case.name} and {bench.rig.case.name} are "
                    "the same real device; give each its own port, address or factory "
                    "(copies are for simulations)"
                )
