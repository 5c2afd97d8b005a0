"""The `hil.Device` on top of any backend."""

from __future__ import annotations

import atexit
import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from fuzzy_quality import Trace
from hil.core.device import Bounds, Description, Oscillation, UnconfirmedSaveError
from hil.core.segments import SETPOINT
from hil.core.waveforms import Constant, Waveform
from hil.core.wording import span
from hil.core.worker import DeviceThread
from hil.devices.fieldbus.backend import RestartedError, twice
from hil.devices.fieldbus.host_controller import ADDED_INPUTS
from hil.devices.fieldbus.sampler import Capture, Sampler
from hil.devices.fieldbus.timing import RateCheck
from hil.errors import HilError, LinkError, RigError

TOLERATED_OVERRUNS = 0.05
"""The share of a step's periods that a host controller may miss."""


class FieldbusDevice:
    """A device that is reached through a `Backend`, in a thread of its own."""

    def __init__(self, sampler: Sampler, names: Sequence[str], signals: Sequence[str]):
        self.signals = signals
        self._sampler = sampler
        self._backend = sampler.backend
        self._regulator = sampler.regulator
        self.inputs: Collection[str] = (SETPOINT, *(ADDED_INPUTS if self._regulator else ()))
        self._names = names
        self._first_read: Mapping[str, float] = {}
        self._last_read: Mapping[str, float] = {}
        self._rates = RateCheck(sampler.pace.period)
        self._thread = DeviceThread("hil-fieldbus", sampler.poll)
        atexit.register(self.close)

    @property
    def overruns(self) -> tuple[int, int] | None:
        """The periods that the host controller has missed, and all that there were."""
        pace = self._sampler.pace
        return (pace.missed, pace.missed + pace.served) if self._regulator else None

    @property
    def link_load(self) -> float | None:
        return self._backend.link_load

    @property
    def unread(self) -> Sequence[str]:
        """The tuned parameters that the device cannot show."""
        return [name for name in self._names if name in self._backend.unread]

    def check_answers(self) -> None:
        """Fails unless the device answers. No actuator is driven without a working sensor."""
        twice(self._await_answer, after=(RestartedError,))
        self._thread.call(self._sampler.forget_error)

    def read_parameters(self) -> Mapping[str, float]:
        if self._regulator:
            return {name: self._regulator.parameters[name] for name in self._names}
        values: dict[str, float] = {}
        for group in self._backend.groups(self._names):
            values.update(self._thread.call(partial(self._backend.read, group)))
        self._first_read, self._last_read = self._first_read or dict(values), dict(values)
        return values

    def write_parameters(self, values: Mapping[str, float]) -> None:
        self._thread.call(self._sampler.treat_trip_as_fault)
        if self._regulator:
            self._thread.call(partial(self._regulator.write, values))
            return
        self._last_read = {}
        for group in self._backend.groups(list(values)):
            self._thread.call(partial(self._backend.write, {name: values[name] for name in group}))

    def step(self, setpoint: float, hold: float) -> Iterator[Trace]:
        return self.play({SETPOINT: Constant(setpoint)}, hold)

    def check_play(self, inputs: Mapping[str, Waveform]) -> None:
        for name in inputs.keys() - set(self.inputs):
            reason = "it needs a host_controller" if name in ADDED_INPUTS else "check its name"
            raise RigError(f"{self._backend.address} has no input {name!r}; {reason}")
        if not (self._regulator or all(isinstance(w, Constant) for w in inputs.values())):
            self._backend.check_waveforms()

    def play(self, inputs: Mapping[str, Waveform], duration: float) -> Iterator[Trace]:
        """Plays a segment, renewing the inputs every period. Cutting it short stops the device."""
        self.check_play(inputs)
        capture, before, count = Capture(duration), self.overruns, 0
        try:
            self._thread.call(partial(self._sampler.begin, inputs, capture))
            while (block := self._thread.take(capture.blocks)) is not None:
                if isinstance(block, Exception):
                    raise block
                count += len(block)
                yield block
            self._check_overruns(before, duration)
            self._check_unchanged()
            self._thread.call(self._backend.after_step)
            self._rates.check(count, duration)
        except BaseException:
            with suppress(HilError):  # the sampler goes on trying, and the first cause matters more
                self.stop()
            raise

    def stop(self) -> None:
        self._thread.call(self._sampler.stop)

    def close(self) -> None:
        atexit.unregister(self.close)
        self._thread.end_with(self._release)

    def set_limits(self, response: Bounds | None, effort: Bounds | None) -> None:
        self._sampler.limits = replace(self._sampler.limits, response=response, effort=effort)

    def set_signal_limits(self, limits: Mapping[str, Bounds]) -> None:
        self._sampler.limits = replace(self._sampler.limits, signals=limits)

    def set_oscillation_limit(self, limit: Oscillation | None) -> None:
        self._sampler.limits = replace(self._sampler.limits, oscillation=limit)

    def describe(self) -> Description:
        backend = self._backend
        ranges = {} if self._regulator else self._thread.call(backend.ranges)
        period, identity = self._sampler.pace.period, self._thread.call(backend.identity)
        return Description(backend.address, ranges, period, backend.link_load, identity)

    def _await_answer(self) -> None:
        if self._regulator:
            self._thread.call(self._sampler.await_sample)
        else:
            self.read_parameters()

    def _check_overruns(self, before: tuple[int, int] | None, hold: float) -> None:
        period = self._sampler.pace.period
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
        checked = max(known, key=lambda name: known[name] != self._first_read[name])
        group = next(group for group in self._backend.groups(self._names) if checked in group)
        found = self._thread.call(partial(self._backend.read, group))[checked]
        if found != known[checked]:
            self._last_read = {}
            raise LinkError(
                f"{checked} changed from {known[checked]:.7g} to {found:.7g} by itself; the device "
                "may have restarted, or be tuning itself"
            )

    def _release(self) -> None:
        self._sampler.close()
        if (overruns := self.overruns) and overruns[0]:
            logging.getLogger("hil").warning(
                "The host controller missed %d of %d periods.", *overruns
            )


class SavingDevice(FieldbusDevice):
    """A device whose backend can make parameters permanent."""

    def save_parameters(self) -> None:
        if not self._thread.call(self._backend.save):
            raise UnconfirmedSaveError(
                f"{self._backend.address} was told to save, but nothing confirms that it did"
            )
