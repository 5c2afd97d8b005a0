"""The `hil.Device` on top of any wire."""

from __future__ import annotations

import atexit
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from fuzzy_quality import Trace
from hil.core.device import Bounds, Description, DeviceTripError, Oscillation
from hil.core.wording import span
from hil.devices.fieldbus.backend import RestartedError
from hil.devices.fieldbus.rates import Rates
from hil.devices.fieldbus.sampler import Keeper, Recording
from hil.devices.fieldbus.worker import Worker
from hil.errors import HilError, LinkError

TOLERATED_OVERRUNS = 0.05
"""The share of a step's periods that a host controller may miss."""


class StockDevice:
    def __init__(self, keeper: Keeper, names: Sequence[str]):
        self._keeper = keeper
        self._wire = keeper.wire
        self._regulator = keeper.regulator
        self._names = names
        self._first_read: Mapping[str, float] = {}
        self._last_read: Mapping[str, float] = {}
        self._rates = Rates(keeper.pace.period)
        self._worker = Worker(keeper.chores)
        atexit.register(self.close)

    @property
    def overruns(self) -> tuple[int, int] | None:
        """The periods that the host controller has missed, and all that there were."""
        pace = self._keeper.pace
        return (pace.missed, pace.missed + pace.served) if self._regulator else None

    @property
    def unread(self) -> Sequence[str]:
        """The tuned parameters that the device cannot show."""
        return [name for name in self._names if name in self._wire.unread]

    def greet(self) -> None:
        """Fails unless the device answers. No actuator is driven without a working sensor."""
        try:
            self._hear()
        except RestartedError:
            self._hear()
        self._worker.call(self._keeper.forget_trouble)

    def read_parameters(self) -> Mapping[str, float]:
        if self._regulator:
            return {name: self._regulator.parameters[name] for name in self._names}
        values: dict[str, float] = {}
        for group in self._wire.groups(self._names):
            values.update(self._worker.call(partial(self._wire.read, group)))
        self._first_read, self._last_read = self._first_read or dict(values), dict(values)
        return values

    def write_parameters(self, values: Mapping[str, float]) -> None:
        self._worker.call(self._excuse_next_parameters)
        if self._regulator:
            self._worker.call(partial(self._regulator.write, values))
            return
        self._last_read = {}
        for group in self._wire.groups(list(values)):
            self._worker.call(partial(self._wire.write, {name: values[name] for name in group}))

    def step(self, setpoint: float, hold: float) -> Iterator[Trace]:
        """A step that does not reach its end, for whatever reason, stops the device."""
        recording, before, count = Recording(hold), self.overruns, 0
        try:
            self._worker.call(partial(self._keeper.begin, setpoint, recording))
            while (block := self._worker.wait_for(recording.blocks)) is not None:
                if isinstance(block, Exception):
                    raise block
                count += len(block)
                yield block
            self._check_overruns(before, hold)
            self._check_unchanged()
            self._worker.call(self._wire.after_step)
            self._rates.check(count, hold)
        except BaseException:
            with suppress(HilError):  # the keeper goes on trying, and the first cause matters more
                self.stop()
            raise

    def stop(self) -> None:
        self._worker.call(self._keeper.stop)

    def close(self) -> None:
        atexit.unregister(self.close)
        self._worker.end_with(self._let_go)

    def set_limits(self, response: Bounds | None, effort: Bounds | None) -> None:
        self._keeper.envelope = replace(self._keeper.envelope, response=response, effort=effort)

    def set_oscillation_limit(self, limit: Oscillation | None) -> None:
        self._keeper.envelope = replace(self._keeper.envelope, oscillation=limit)

    def describe(self) -> Description:
        wire = self._wire
        ranges = {} if self._regulator else self._worker.call(wire.ranges)
        return Description(wire.address, ranges, self._keeper.pace.period, wire.link_load)

    def _hear(self) -> None:
        if self._regulator:
            self._worker.call(self._keeper.await_sample)
        else:
            self.read_parameters()

    def _excuse_next_parameters(self) -> None:
        """A trip from before they are written is not their doing."""
        if isinstance(trip := self._keeper.trouble, DeviceTripError):
            self._keeper.trouble = LinkError(
                f"between two steps, the device was stopped on a {trip.signal} of {trip.reading:g}"
            )

    def _check_overruns(self, before: tuple[int, int] | None, hold: float) -> None:
        period = self._keeper.pace.period
        if before and (after := self.overruns):
            missed, periods = after[0] - before[0], round(hold / period)
            if missed > max(TOLERATED_OVERRUNS * periods, 1):
                raise LinkError(
                    f"the host controller missed {missed} of {periods} periods of {span(period)}; "
                    "lengthen device.sample_period, or relieve the computer"
                )

    def _check_unchanged(self) -> None:
        """A device may restart without a word, and play the step under its saved parameters."""
        known = self._last_read
        if not known:
            return
        telling = max(known, key=lambda name: known[name] != self._first_read[name])
        group = next(group for group in self._wire.groups(self._names) if telling in group)
        found = self._worker.call(partial(self._wire.read, group))[telling]
        if found != known[telling]:
            self._last_read = {}
            raise LinkError(
                f"{telling} changed from {known[telling]:.7g} to {found:.7g} by itself; the device "
                "may have restarted, or be tuning itself"
            )

    def _let_go(self) -> None:
        self._keeper.close()
        if (overruns := self.overruns) and overruns[0]:
            logging.getLogger("hil").warning(
                "The host controller missed %d of %d periods.", *overruns
            )


class SavingDevice(StockDevice):
    def save_parameters(self) -> None:
        self._worker.call(self._wire.save)
