"""Parameters by SDO; set point and response by PDO, one SYNC for each sample."""

from __future__ import annotations

import hashlib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from hil.core.device import Bounds
from hil.devices.canopen.cia301 import RPDO, SAVE, SYNC
from hil.devices.canopen.eds import DataSheet
from hil.devices.canopen.entries import Entry, standard
from hil.devices.canopen.exchange import SyncExchange, carried
from hil.devices.canopen.node import Node, Sdo, SdoAbortError
from hil.devices.canopen.profiles import CONTROL_WORD, PROFILES, STATUS_WORD
from hil.devices.canopen.state_machine import StateMachine
from hil.devices.canopen.temporary import TemporarySettings
from hil.devices.driver import Context
from hil.devices.fieldbus.backend import Backend, Sample, despite_failures
from hil.devices.transport.base import closed_on_failure
from hil.errors import HilError, InputError, LinkError, RigError
from hil.rig.file import error_context

if TYPE_CHECKING:
    from hil.devices.canopen.driver import CanopenDriver

_STORE = standard(0x1010, 1, "uint32", "store all parameters")
_SERIAL_NUMBER = standard(0x1018, 4, "uint32", "serial number")
_LISTENING_TIME = 0.012
_SAVING_TIME = 30.0
_BEATS_PER_WATCHDOG = 5
_LONGEST_KEEP_ALIVE_PERIOD = 0.1
_DEVICE_TYPE = standard(0x1000, 0, "uint32", "device type")
_IDENTITY = [standard(0x1018, 1, "uint32", "vendor"), standard(0x1018, 2, "uint32", "product")]


class CanopenBackend(Backend):
    """A CANopen node."""

    can_save = True

    def __init__(self, keys: CanopenDriver, sheet: DataSheet | None, context: Context):
        self._keys, self._period, self._bounds = keys, keys.period(context), context.bounds
        self._node = node = Node(keys, keys.node, keys.timeout)
        self._sdo = sdo = Sdo(node)
        self.address = node.name
        self._known: dict[str, bytes] = {}
        with closed_on_failure(node):
            node.listener.wait(lambda: False, keys.boot_wait + _LISTENING_TIME)
            number = profile_number(keys, node, sdo)
            if sheet and keys.check_identity:
                check_identity(sheet, node, sdo)
            self._plan = plan = keys.entries(sheet, number)
            self._check_originals(list(context.bounds) if keys.parameters else [])
            node.refuse_other_masters(SYNC, RPDO + keys.node)
        node.has_rebooted = False
        digest = hashlib.sha256(node.name.encode()).hexdigest()[:12]
        self._temporary = TemporarySettings(
            node, sdo, context.folder / f".hil-canopen-{digest}.json"
        )
        self._machine = plan.profile_settings and StateMachine(
            plan.profile_settings, node, sdo, min(self._period, 0.01)
        )
        self._exchange: SyncExchange | None = None
        self._is_awake = False
        self._setpoint = 0.0
        self.keep_alive_period = min(
            keys.watchdog / _BEATS_PER_WATCHDOG or math.inf, _LONGEST_KEEP_ALIVE_PERIOD
        )
        self.link_load = self._load()

    def read(self, names: Sequence[str]) -> Mapping[str, float]:
        values = {}
        for name in names:
            scaled = self._plan.parameters[name]
            data = self._sdo.read_bytes(scaled.entry)
            if data != self._known.get(name):
                data = self._known[name] = self._sdo.read_twice(scaled.entry)
            values[name] = scaled.from_device(scaled.entry.kind.unpack(data))
        return values

    def write(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            scaled = self._plan.parameters[name]
            with error_context(f"parameters.{name}"):
                number = scaled.to_device(value, self._bounds.get(name))
            self._known[name] = data = scaled.entry.kind.pack(number)
            what = f"{name} = {value:.7g} in {scaled.entry}"
            self._sdo.download(scaled.entry.address, data, what)

    def ranges(self) -> Mapping[str, Bounds]:
        return {name: scaled.span for name, scaled in self._plan.parameters.items()}

    def wake(self, value: float) -> None:
        wanted = self._checked(value)
        self._node.listener.catch_up()
        self._notice_reboot()
        exchange = self._exchange or self._engage()
        if self._machine:
            self._machine.clear_fault(of_any_kind=self._keys.reset_faults)
        else:  # no status word tells whether they are over
            self._node.heed_emergencies(self._keys.ignore_emergencies, about_the_bus=False)
        answer = exchange.sync() or exchange.sync(patiently=True)
        self._notice_reboot()
        if answer is None:
            self._exchange = None
            raise LinkError(f"no sample comes from {self.address}: {exchange.why_no_samples()}")
        exchange.refuse_other_masters()
        self._node.state, self._node.emergencies = None, []
        self._node.beat_at = time.perf_counter()
        self._setpoint = wanted
        self._switch_on(exchange, answer[1])
        self._is_awake = True

    def command(self, value: float) -> None:
        former, self._setpoint = self._setpoint, self._checked(value)
        if not (self._is_awake and self._exchange):
            self._sdo.write(self._plan.setpoint.entry, self._setpoint)
            return
        if self._machine and self._setpoint != former:
            self._machine.note_new_setpoint()
        if not self._exchange.is_cyclic:
            self._send(self._exchange)

    def stop(self) -> None:
        self._is_awake = False
        steps: list[Callable[[], None]] = [self._machine.stop] if self._machine else []
        steps += [partial(self._sdo.write, *write) for write in self._plan.stop]
        if not steps and (host := self._keys.host_controller):
            # `off` has gone out in a PDO, which nothing confirms and only Operational takes.
            steps.append(partial(self.command, host.off))
        despite_failures(lambda step: step(), steps)

    def samples(self, timeout: float) -> Sequence[Sample]:
        plan, exchange = self._plan, self._exchange
        if not (self._is_awake and exchange):
            reading = self._sdo.read(plan.response.entry)
            return [Sample(time.perf_counter(), plan.response.from_device(reading))]
        self._send(exchange)
        answer = exchange.sync()
        self._check_node(exchange)
        if answer is None:
            return []
        moment, values = answer
        if self._machine:
            self._machine.check(int(values[STATUS_WORD]))
        effort = plan.effort.from_device(values[plan.effort.entry]) if plan.effort else None
        response = plan.response.from_device(values[plan.response.entry])
        signals = {name: s.from_device(values[s.entry]) for name, s in plan.signals.items()}
        return [Sample(moment, response, effort, signals=signals)]

    def why_no_samples(self) -> str:
        return self._exchange.why_no_samples() if self._exchange else super().why_no_samples()

    def keep_alive(self) -> None:
        self._node.listener.catch_up()
        self._node.beat()

    def identity(self) -> str | None:
        numbers = {}
        for entry in (*_IDENTITY, _SERIAL_NUMBER):
            with suppress(SdoAbortError):
                numbers[entry.name] = int.from_bytes(self._sdo.read_twice(entry), "little")
        return ", ".join(f"{name} {n:#x}" for name, n in numbers.items() if n) or None

    def save(self) -> bool:
        """Stores all settings (0x1010), after putting back those that the run has changed."""
        if not self._restore():
            raise RigError(f"{self.address} still has the run's settings, so nothing was saved")
        self._node.listener.catch_up()
        self._notice_reboot()
        with self._sdo.patiently(_SAVING_TIME):
            self._sdo.download(
                _STORE.address, _STORE.kind.pack(SAVE), f"to save ({_STORE.address})"
            )
        return True

    def close(self) -> None:
        try:
            with suppress(HilError):
                self._restore()
        finally:
            self._node.close()

    def _check_originals(self, names: Sequence[str]) -> None:
        for name, value in self.read(names).items():
            with error_context(f"device.parameters.{name}"):
                self._plan.parameters[name].check_restorable(value)

    def _checked(self, value: float) -> float:
        with error_context("experiment.levels"):
            return self._plan.setpoint.to_device(value)

    def _engage(self) -> SyncExchange:
        self._restore()
        self.stop()
        keys, plan = self._keys, self._plan
        self._exchange = SyncExchange(
            keys, plan, self._node, self._sdo, self._temporary, self._period
        )
        return self._exchange

    def _restore(self) -> bool:
        if self._temporary.is_open:
            self.stop()
        self._exchange = None
        is_whole = self._temporary.restore()
        self._node.host, self._node.is_guarded = None, False
        return is_whole

    def _switch_on(self, exchange: SyncExchange, present: dict[Entry, float]) -> None:
        plan = self._plan

        def cycle() -> int | None:
            """Exchanges one PDO, with the response as the set point so that nothing moves."""
            reading = plan.response.from_device(present[plan.response.entry])
            if not self._keys.host_controller and math.isfinite(reading):
                self._setpoint = plan.setpoint.nearest(reading)
            self._send(exchange)
            if (answer := exchange.sync()) is None:
                return None
            present.update(answer[1])
            return int(present.get(STATUS_WORD, 0))

        cycle()
        for entry, value in plan.wake:
            self._sdo.write(entry, value)
        if self._machine:
            self._machine.start(cycle)

    def _send(self, exchange: SyncExchange) -> None:
        word = self._machine.word if self._machine else 0
        exchange.send({CONTROL_WORD: word, self._plan.setpoint.entry: self._setpoint})

    def _check_node(self, exchange: SyncExchange) -> None:
        self._notice_reboot()
        exchange.refuse_other_masters()
        self._node.heed_emergencies(self._keys.ignore_emergencies, about_the_bus=True)
        try:
            exchange.check_heartbeat()
        except LinkError:
            self._exchange = None
            raise

    def _notice_reboot(self) -> None:
        if self._node.has_rebooted:
            self._node.has_rebooted, self._exchange = False, None
            raise LinkError(f"{self.address} has restarted; check its power supply")

    def _load(self) -> float | None:
        outward, inward = carried(self._plan)
        sizes = [sum(entry.kind.size for entry in frame) for frame in ([], outward, *inward)]
        return sum(self._keys.frame_time(size) or 0.0 for size in sizes) / self._period or None


def profile_number(keys: CanopenDriver, node: Node, sdo: Sdo) -> int | None:
    """The profile to use, checked against the node's own.

    The two profiles share the control word, and one's "off" is not the other's.
    """
    own = int.from_bytes(sdo.read_twice(_DEVICE_TYPE)[:2], "little")
    if keys.profile == "none":
        return None
    if keys.profile and own in PROFILES and own != keys.profile:
        raise InputError(
            f"device.profile: {node.name} follows CiA {own}, not {keys.profile}; check device.node"
        )
    return keys.profile or own


def check_identity(sheet: DataSheet, node: Node, sdo: Sdo) -> None:
    for entry, listed in zip(_IDENTITY, sheet.identity, strict=True):
        if listed and (own := sdo.read_if_there(entry)) and own != listed:
            raise InputError(
                f"{node.name} is of {entry.name} {own:#x}, but {sheet.file} describes {listed:#x}; "
                "check device.node and device.eds, or set device.check_identity = false"
            )
