"""A device at the far end of a transport."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TypeVar

from fuzzy_quality import Trace
from hil.core.device import Bounds, Description, DeviceTripError, Oscillation, check_frequency
from hil.core.segments import SETPOINT
from hil.core.waveforms import Sine, Waveform
from hil.devices.native.bodies import (
    Block,
    Identity,
    InputDescription,
    LimitsRequest,
    MalformedError,
    MonitorRequest,
    ParameterRange,
    PlayRequest,
    SignalDescription,
    SineRequest,
    StepRequest,
    SwingLimit,
)
from hil.devices.native.channels import Channels
from hil.devices.native.codes import MOST_CYCLES, TURN, Capability, Command, MonitorFlag, StepFlag
from hil.devices.native.framing import MAX_BODY, OVERHEAD
from hil.devices.native.inputs import InputTable
from hil.devices.native.parameters import ParameterTable
from hil.devices.native.samples import SaturatedError
from hil.devices.native.session import (
    AsleepError,
    Playback,
    Session,
    SessionEndedError,
    Timing,
    explain_safe_state,
)
from hil.devices.transport.base import Transport
from hil.devices.transport.floats import UNBOUNDED, to_float32
from hil.errors import LinkError, RigError
from hil.rig.validation import advice

Listed = TypeVar("Listed", InputDescription, SignalDescription)

_BLOCK_TIME = 0.01
"""Short enough for the loop to stop a step in time, long enough to keep the overhead small."""
_BLOCK_HEADER = len(Block(0, b"").pack())
_HANDSHAKE_ATTEMPTS = 5


@dataclass(frozen=True)
class Listing:
    """All that a device says about itself."""

    identity: Identity
    parameters: tuple[ParameterRange, ...]
    inputs: tuple[InputDescription, ...]
    signals: tuple[SignalDescription, ...]


class NativeDevice:
    """A `Device` with every further ability that its firmware has. It owns its transport."""

    def __init__(
        self, transport: Transport, timing: Timing, bounds: Mapping[str, Bounds], *, int16: bool
    ):
        self._session = Session(transport, timing)
        self._bytes_per_second = transport.bytes_per_second
        self._limits = {(Command.LIMITS, 0): LimitsRequest().pack()}
        """Requests by their command, and by the index of their signal."""
        self._limits_on_device: dict[tuple[Command, int], bytes] = {}
        self._signal_limits: dict[str, Bounds] = {}
        self._recorded: set[str] = set()
        self._is_awake = False
        self._written: set[str] = set()
        self._unreported_reboot: SessionEndedError | None = None
        with self._reporting_malformed():
            self._listing, values = self._handshake()
            self._identity = identity = self._listing.identity
            self._table = ParameterTable(self._listing.parameters, bounds)
            self._table.check_restorable(self._table.unpack(values))
            if Capability.SWINGS in identity.capabilities:
                self._limits[Command.SWINGS, 0] = SwingLimit().pack()
            self._inputs = InputTable(
                self._listing.inputs, identity.sample_period, transport.address
            )
            self._int16 = int16 and Capability.INT16 in identity.capabilities
            self._choose_channels()
        self._is_in_session = True
        self.inputs: Collection[str] = self._inputs.names
        self.signals = self._channels.names
        self.has_effort = Capability.EFFORT in identity.capabilities

    def describe(self) -> Description:
        period, block = self._identity.sample_period, self._block_length()
        needed = (self._channels.format.size + (OVERHEAD + _BLOCK_HEADER) / block) / period
        load = None if self._bytes_per_second is None else needed / self._bytes_per_second
        name, ranges = self._identity.name, self._table.ranges()
        return Description(name, ranges, period, load, f"{name} with {', '.join(ranges)}")

    def read_parameters(self) -> Mapping[str, float]:
        with self._watching():
            self._report_reboot()
            return self._table.unpack(self._request(Command.READ))

    def write_parameters(self, values: Mapping[str, float]) -> None:
        body = self._table.pack(values)
        self._written.update(values)
        with self._watching():
            self._request(Command.WRITE, body)
        if self._written <= values.keys():
            self._unreported_reboot = None

    def save_parameters(self) -> None:
        if Capability.SAVE not in self._identity.capabilities:
            raise RigError(
                f"the device on {self._session.address} cannot save its parameters; "
                "give its firmware a save function, or put the values into its source"
            )
        with self._watching():
            self._report_reboot()
            self._request(Command.SAVE)

    def set_limits(self, response: Bounds | None, effort: Bounds | None) -> None:
        if effort is not None and not self.has_effort:
            raise RigError(
                f"the device on {self._session.address} reports no effort, so nothing could check "
                "limits.effort; remove that key, or report the effort in the firmware"
            )
        limits = LimitsRequest(_float32_bounds(response), _float32_bounds(effort))
        self._limits[Command.LIMITS, 0] = limits.pack()
        with self._watching():
            self._send_limit(Command.LIMITS)

    def set_signal_limits(self, limits: Mapping[str, Bounds]) -> None:
        """A signal with a limit is recorded too, from then on."""
        self.record(limits)
        self._signal_limits = dict(limits)
        self._choose_channels()
        with self._watching():
            self._send_changed_limits()

    def record(self, names: Collection[str]) -> None:
        """Has these further signals sent with every sample."""
        for name in set(names) - set(self.signals):
            remedy = "build it with HIL_SIGNALS (see docs/guides/firmware.md)"
            raise RigError(
                f"the firmware on {self._session.address} has no signal {name!r}; "
                + (advice(name, self.signals) if self.signals else remedy)
            )
        self._recorded.update(names)
        self._choose_channels()

    def set_oscillation_limit(self, limit: Oscillation | None) -> None:
        """Firmware that cannot count swings leaves that to the loop, which counts them anyway."""
        if limit is not None and not (limit.swing > 0 and 1 <= limit.cycles <= MOST_CYCLES):
            raise RigError(
                f"a device cannot watch for {limit.cycles} cycles of {limit.swing:g}; "
                f"give a positive swing and 1 to {MOST_CYCLES} cycles"
            )
        if Capability.SWINGS in self._identity.capabilities:
            swings = SwingLimit(to_float32(limit.swing), limit.cycles) if limit else SwingLimit()
            self._limits[Command.SWINGS, 0] = swings.pack()
            with self._watching():
                self._send_limit(Command.SWINGS)

    def step(self, setpoint: float, hold: float) -> Iterator[Trace]:
        yield from self._play(self._plan(setpoint, hold))

    def sine(
        self, level: float, amplitude: float, frequency: float, duration: float
    ) -> Iterator[Trace]:
        self.check_sine()
        if Capability.SINE not in self._identity.capabilities or self._inputs.feeds_forward:
            yield from self.play({SETPOINT: Sine(level, amplitude, frequency)}, duration)
            return
        check_frequency(frequency, self._identity.sample_period)
        phase_step = round(frequency * self._identity.sample_period * TURN)
        yield from self._play(
            SineRequest(self._plan(level, duration), to_float32(amplitude), phase_step)
        )

    def check_sine(self) -> None:
        if not self._identity.capabilities & (Capability.SINE | Capability.INPUTS):
            raise RigError(
                f"the firmware on {self._session.address} cannot play a sine, which a frequency "
                "response needs; build it with HIL_SINE=1 (see docs/guides/firmware.md), "
                "or use objectives of steps only"
            )

    def play(self, inputs: Mapping[str, Waveform], duration: float) -> Iterator[Trace]:
        splines, step = self._inputs.splines(inputs), self._plan(0.0, duration)
        with self._watching():
            self._report_reboot()
            mask = self._inputs.store(splines, self._request)
        yield from self._play(PlayRequest(step.flags, mask, step.count, step.block))

    def check_play(self, inputs: Mapping[str, Waveform]) -> None:
        self._inputs.splines(inputs)

    def stop(self) -> None:
        self._is_awake = False
        try:
            with self._watching():
                self._request(Command.STOP)
        except SessionEndedError as reboot:
            # Stopping must get through, so the reboot is reported by a later call.
            self._unreported_reboot = reboot
            with self._watching():
                self._request(Command.STOP)

    def close(self) -> None:
        with closing(self._session):
            self._release_inputs()

    def _release_inputs(self) -> None:
        """Ends the waveforms and takes the loads off, on a device that no stop does that for."""
        if self._listing.inputs and math.isinf(self._session.timing.watchdog):
            nothing = PlayRequest(flags=0, mask=0, count=1, block=1)
            with suppress(RigError, MalformedError):  # it is in its safe state, or out of reach
                self._session.request(Command.PLAY, nothing.pack())

    def _play(self, step: StepRequest | SineRequest | PlayRequest) -> Iterator[Trace]:
        with self._watching():
            self._report_reboot()
            self._send_changed_limits()
            playback = Playback(self._session, step, self._channels, self._identity.sample_period)
            try:
                playback.start()
            except AsleepError:
                status = self._channels.status(self._request(Command.STATUS))
                raise explain_safe_state(
                    status, self._channels, self._session.address, 0.0
                ) from None
            self._is_awake = True
            try:
                yield from playback.blocks()
            except GeneratorExit:
                if not isinstance(step, StepRequest):
                    self._release_inputs()
                raise

    def _plan(self, setpoint: float, hold: float) -> StepRequest:
        samples = hold / self._identity.sample_period
        if not (0 < samples < 2**32 - 1 and math.isfinite(to_float32(setpoint))):
            raise RigError(
                f"the device cannot hold a set point of {setpoint:g} for {hold:g} s; "
                "correct the [experiment] table"
            )
        flags = (0 if self._is_awake else StepFlag.WAKE) | (self._int16 * StepFlag.INT16)
        return StepRequest(flags, setpoint, max(1, round(samples)), self._block_length())

    def _block_length(self) -> int:
        longest = (MAX_BODY - _BLOCK_HEADER) // self._channels.format.size
        return max(1, min(round(_BLOCK_TIME / self._identity.sample_period), longest))

    def _choose_channels(self) -> None:
        signals = self._listing.signals
        self._channels = Channels(self._identity, signals, self._recorded, int16=self._int16)
        for index, name in enumerate(self._channels.names):
            bounds = self._signal_limits.get(name)
            flags = (name in self._recorded) * MonitorFlag.RECORD + bool(bounds) * MonitorFlag.LIMIT
            monitor = MonitorRequest(index, flags, *_float32_bounds(bounds))
            self._limits[Command.MONITOR, index] = monitor.pack()

    def _send_changed_limits(self) -> None:
        for key, body in self._limits.items():
            if self._limits_on_device.get(key) != body:
                self._send_limit(*key)

    def _send_limit(self, command: Command, index: int = 0) -> None:
        key = command, index
        self._limits_on_device.pop(key, None)  # until the reply, it may hold either
        self._request(command, self._limits[key])
        self._limits_on_device[key] = self._limits[key]

    def _report_reboot(self) -> None:
        reboot, self._unreported_reboot = self._unreported_reboot, None
        if reboot is not None:
            raise reboot

    def _request(self, command: Command, body: bytes = b"") -> bytes:
        if not self._is_in_session:
            if self._handshake()[0] != self._listing:
                raise RigError(
                    f"another device or firmware now answers on {self._session.address}; "
                    "connect the first one again"
                )
            self._is_in_session = True
        return self._session.request(command, body)

    def _handshake(self) -> tuple[Listing, bytes]:
        """Opens a session. Returns what the device lists, and its reply to READ."""
        for _ in range(_HANDSHAKE_ATTEMPTS - 1):
            with suppress(SessionEndedError):
                return self._try_handshake()
        return self._try_handshake()

    def _try_handshake(self) -> tuple[Listing, bytes]:
        identity = replace(self._session.open(), token=0)
        parameters = tuple(
            ParameterRange.unpack(self._session.request(Command.DESCRIBE, bytes([index])))
            for index in range(identity.parameter_count)
        )
        has_inputs = Capability.INPUTS in identity.capabilities
        inputs = self._list(Command.INPUT, InputDescription.unpack) if has_inputs else ()
        has_signals = Capability.SIGNALS in identity.capabilities
        signals = self._list(Command.SIGNAL, SignalDescription.unpack) if has_signals else ()
        return Listing(identity, parameters, inputs, signals), self._session.request(Command.READ)

    def _list(self, command: Command, unpack: Callable[[bytes], Listed]) -> tuple[Listed, ...]:
        listed: list[Listed] = []
        while not listed or len(listed) < listed[0].count:
            listed.append(unpack(self._session.request(command, bytes([len(listed)]))))
        return tuple(listed)

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """Keeps what we believe about the device in line with what the caller has been told."""
        try:
            with self._reporting_malformed():
                yield
        except SessionEndedError:
            self._limits_on_device.clear()
            self._inputs.forget()
            self._is_awake = self._is_in_session = False
            raise
        except (LinkError, DeviceTripError):
            self._is_awake = False
            raise
        except SaturatedError:
            self._is_awake = False
            self._int16 = False
            self._choose_channels()
            raise LinkError(
                f"a sample from {self._session.address} was beyond the 16-bit scale, so float32 "
                "is used from now on; widen the scale in the firmware"
            ) from None

    @contextmanager
    def _reporting_malformed(self) -> Iterator[None]:
        try:
            yield
        except MalformedError as error:
            raise RigError(
                f"the device on {self._session.address} sent {error}; "
                "check its firmware against docs/reference/protocol.md"
            ) from error


def _float32_bounds(bounds: Bounds | None) -> Bounds:
    # To the nearest, so that an effort clipped to the same number in the firmware does not trip.
    lower, upper = bounds or UNBOUNDED
    return to_float32(lower), to_float32(upper)
