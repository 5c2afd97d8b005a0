"""What a `[device]` table means in frames and numbers, checked before the bus is opened."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from hil.devices.dbc.signals import CLASSIC_BYTES, Catalogue, Frame, Slot, number_for
from hil.devices.driver import Context
from hil.devices.fieldbus.scaled import Scaled
from hil.errors import InputError
from hil.rig.file import error_context

if TYPE_CHECKING:
    from hil.devices.dbc.driver import DbcDriver

REMOTE = "remote"
Numbers = Mapping[Scaled[Slot], float]


class Transmission(NamedTuple):
    """Numbers to put into signals, and the frames to send then."""

    numbers: Numbers
    frames: Sequence[Frame]


class GainSignals(NamedTuple):
    """The signal that sets a parameter, and the one that shows it."""

    sent: Scaled[Slot]
    shown: Scaled[Slot] | None
    assumed: float | None
    """Without read-back, the value that the rig file says that the device holds."""


@dataclass(frozen=True)
class SignalMap:
    """The signal for each role. Under a host controller, `setpoint` is the actuator."""

    gains: Mapping[str, GainSignals]
    setpoint: Scaled[Slot]
    response: Scaled[Slot]
    effort: Scaled[Slot] | None
    signals: Mapping[str, Scaled[Slot]]
    timestamp: Scaled[Slot] | None
    fixed: Numbers
    counters: Sequence[Slot]
    requests: Mapping[str, Transmission | None]
    """By the name of the message that is asked for. None is a remote frame."""
    wake: Sequence[Transmission]
    stop: Sequence[Transmission]
    save: Sequence[Transmission]
    running: Numbers
    healthy: Numbers
    harmless: Numbers
    clear: Sequence[Transmission]
    saved: Numbers
    cycles: Mapping[Frame, float]

    @property
    def asleep(self) -> dict[Scaled[Slot], float]:
        """What signals hold until the device is woken."""
        return {**self.fixed, **{s: n for step in self.stop for s, n in step.numbers.items()}}

    @property
    def companions(self) -> list[Scaled[Slot]]:
        """What a sample holds beside the response. Each has its latest value."""
        return [signal for signal in (self.effort, *self.signals.values()) if signal]

    @property
    def watched(self) -> list[Scaled[Slot]]:
        shown = (gain.shown for gain in self.gains.values())
        states = (*self.running, *self.healthy, *self.harmless, *self.saved)
        signals = (self.response, *self.companions, self.timestamp, *shown, *states)
        return [signal for signal in signals if signal]

    @property
    def sent(self) -> list[Frame]:
        requests = filter(None, self.requests.values())
        steps = (*self.wake, *self.stop, *self.save, *self.clear, *requests)
        own = (self.setpoint, *(gain.sent for gain in self.gains.values()))
        frames = [*(s.entry.frame for s in own), *(f for step in steps for f in step.frames)]
        return list(dict.fromkeys([*frames, *self.cycles]))


def plan_for(keys: DbcDriver, catalogue: Catalogue, context: Context) -> SignalMap:
    def signal(key: str, name: str) -> Scaled[Slot]:
        with error_context(f"device.{key}"):
            return catalogue.signal(name)

    def steps(key: str, given: Iterable[Any]) -> list[Transmission]:
        return [_step(catalogue, f"{key}[{n}]", step) for n, step in enumerate(given)]

    gains = {}
    for name, gain in keys.parameters.items():
        sent = signal(f"parameters.{name}", gain.signal)
        shown = signal(f"parameters.{name}.read", gain.read) if gain.read else None
        gains[name] = GainSignals(sent, shown, None if shown else _assumed(name, sent, context))
    role = "actuator" if keys.host_controller else "setpoint"
    setpoint, stop = signal(role, getattr(keys, role)), steps("stop", keys.stop)
    regular = [setpoint.entry.frame, *(gain.sent.entry.frame for gain in gains.values())]
    plan = SignalMap(
        gains,
        setpoint,
        signal("response", keys.response),
        signal("effort", keys.effort) if keys.effort else None,
        {name: signal(f"signals.{name}", given) for name, given in keys.signals.items()},
        signal("timestamp", keys.timestamp) if keys.timestamp else None,
        _step(catalogue, "fixed", keys.fixed).numbers,
        [signal("counters", name).entry for name in keys.counters],
        {name: _request(catalogue, name, how) for name, how in keys.requests.items()},
        steps("wake", keys.wake),
        stop,
        steps("save", keys.save),
        _step(catalogue, "running", keys.running).numbers,
        _step(catalogue, "healthy", keys.healthy).numbers,
        _step(catalogue, "harmless", keys.harmless).numbers,
        steps("clear", keys.clear),
        _step(catalogue, "saved", keys.saved).numbers,
        _cycles(catalogue, keys.cycle, [*regular, *(f for step in stop for f in step.frames)]),
    )
    _check_roles(keys, plan)
    _check_frames_are_whole(plan)
    return plan


def _assumed(name: str, sent: Scaled[Slot], context: Context) -> float:
    if name not in context.starts:
        raise InputError(
            f"parameters.{name}.start: missing; without read-back it must be the value that the "
            "device holds, because it is written back after the run"
        )
    with error_context(f"parameters.{name}.start"):
        return sent.to_device(context.starts[name])


def _step(catalogue: Catalogue, key: str, given: str | Mapping[str, float | str]) -> Transmission:
    with error_context(f"device.{key}"):
        if isinstance(given, str):
            return Transmission({}, [catalogue.frame(given)])
        numbers = {(s := catalogue.signal(name)): number_for(s, v) for name, v in given.items()}
    frames = list(dict.fromkeys(signal.entry.frame for signal in numbers))
    paged = {frame.message for frame in frames if frame.selectors}
    return Transmission(numbers, [f for f in frames if f.selectors or f.message not in paged])


def _request(catalogue: Catalogue, name: str, how: Any) -> Transmission | None:
    with error_context("device.requests"):
        catalogue.frame(name)
    return None if how == REMOTE else _step(catalogue, f"requests.{name}", how)


def _cycles(
    catalogue: Catalogue, given: Mapping[str, float], regular: Sequence[Frame]
) -> dict[Frame, float]:
    cycles = {frame: (frame.message.cycle_time or 0) / 1000 for frame in regular}
    for name, seconds in given.items():
        with error_context("device.cycle"):
            whole = catalogue.frame(name)
        pages = [frame for frame in cycles if frame.message is whole.message]
        cycles |= dict.fromkeys(pages or [whole], seconds)
    return {frame: seconds for frame, seconds in cycles.items() if seconds > 0}


def _check_roles(keys: DbcDriver, plan: SignalMap) -> None:
    owners = {signal.entry.key: "device.fixed" for signal in plan.fixed}
    for step in (*plan.wake, *plan.stop):
        owners |= {signal.entry.key: "device.wake or stop" for signal in step.numbers}
    owners[plan.setpoint.entry.key] = "the set point"
    for name, gain in plan.gains.items():
        if (owner := owners.setdefault(gain.sent.entry.key, name)) != name:
            raise InputError(
                f"device.parameters.{name}: {gain.sent.entry} is set by {owner} too; remove one"
            )
    if plan.timestamp and plan.timestamp.entry.frame.message != plan.response.entry.frame.message:
        raise InputError("device.timestamp: must be a signal in the response's message")
    for frame in (*plan.sent, *(signal.entry.frame for signal in plan.watched)):
        if frame.message.length > CLASSIC_BYTES and not keys.fd:
            raise InputError(f"device.fd: {frame} has {frame.message.length} bytes; set fd = true")
    if keys.host_controller:
        keys.host_controller.check_fits(plan.setpoint)


def _check_frames_are_whole(plan: SignalMap) -> None:
    """Each frame is tried with what is known by the time that it can first be sent."""
    known = {signal.entry.key: number for signal, number in plan.asleep.items()}
    for slot in (*plan.counters, *(gain.sent.entry for gain in plan.gains.values())):
        known[slot.key] = 0

    def check(step: Transmission, known: dict[tuple[str, str], float]) -> None:
        known |= {signal.entry.key: number for signal, number in step.numbers.items()}
        for frame in step.frames:
            with error_context("device.fixed"):
                frame.encode({s: n for (m, s), n in known.items() if m == frame.message.name})

    gains = Transmission({}, [gain.sent.entry.frame for gain in plan.gains.values()])
    for step in (gains, *plan.stop, *filter(None, plan.requests.values())):
        check(step, dict(known))
    saving = dict(known)
    for step in plan.save:
        check(step, saving)
    waking = Transmission({plan.setpoint: 0}, [plan.setpoint.entry.frame])
    for step in (waking, *plan.clear, *plan.wake, Transmission({}, list(plan.cycles))):
        check(step, known)
