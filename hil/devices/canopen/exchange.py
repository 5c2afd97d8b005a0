"""The node set up for a run: one SYNC at a time, with heartbeats both ways."""

from __future__ import annotations

import logging
import math
import statistics
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from hil.devices.canopen import identifiers as ids
from hil.devices.canopen.entries import Entry, standard
from hil.devices.canopen.loan import Loan
from hil.devices.canopen.node import Node
from hil.devices.canopen.pdo import Mapper, in_frames
from hil.devices.canopen.plan import Plan
from hil.devices.canopen.profiles import CONTROL_WORD, STATUS_WORD
from hil.devices.canopen.sdo import RefusedError, Sdo
from hil.errors import LinkError, LinkLostError, RigError

if TYPE_CHECKING:
    from hil.devices.canopen.driver import CanopenDriver

_SYNC_ID = standard(0x1005, 0, "uint32", "COB-ID of SYNC")
_SYNC_COUNTER = standard(0x1019, 0, "uint8", "SYNC counter overflow")
_WATCH_COUNT = standard(0x1016, 0, "uint8", "consumer heartbeat times")
_BEAT_TIME = standard(0x1017, 0, "uint16", "producer heartbeat time")
_INTERPOLATION = [standard(0x60C2, 1, "uint8", "period"), standard(0x60C2, 2, "int8", "exponent")]
_USUAL_BEAT = 100
_BEATS_MISSED = 3
_LATE_IN_PERIODS = 2
_LATE_IN_DELAYS = 4


def carried(plan: Plan) -> tuple[list[Entry], list[list[Entry]]]:
    """What goes to the device in one PDO, and what comes from it in one or more."""
    signals = [scaled.entry for scaled in (plan.response, plan.effort) if scaled]
    if plan.conduct is None:
        return [plan.setpoint.entry], in_frames(signals)
    return [CONTROL_WORD, plan.setpoint.entry], in_frames([STATUS_WORD, *signals])


class Exchange:
    """Making one borrows what it needs. The device must be stopped, and stays so."""

    def __init__(
        self, keys: CanopenDriver, plan: Plan, node: Node, sdo: Sdo, loan: Loan, period: float
    ):
        self._node, self._sdo, self._loan = node, sdo, loan
        self._period = period
        self._host = keys.host_node or (126 if node.number == 127 else 127)
        self._problem = ""
        self._beat_time = self._hear_heartbeat()
        loan.suspend(was_operational=node.state == ids.OPERATIONAL)
        self._sync = self._sync_identifier()
        conduct = plan.conduct
        self.is_cyclic = conduct is not None and conduct.mode in conduct.profile.cyclic_modes
        if self.is_cyclic:
            self._tell_period(period)
        for entry, value in plan.setup:
            loan.set(entry, value)
        mapper, (outward, inward) = Mapper(sdo, loan, node.number), carried(plan)
        self._rpdo = mapper.to_device(keys.rpdo, outward, on_sync=self.is_cyclic)
        self._tpdos = [mapper.from_device(n, e) for n, e in enumerate(inward, keys.tpdo)]
        if keys.watchdog:
            self._have_host_watched(keys.watchdog)
        node.manage(ids.START)
        asked = time.perf_counter()
        sdo.read_if_there(_BEAT_TIME)  # so that the first SYNC finds the node started
        self._delays = deque([time.perf_counter() - asked], maxlen=15)

    def send(self, values: Mapping[Entry, float]) -> None:
        self._node.send(self._rpdo.identifier, self._rpdo.pack(values))

    def sync(self, *, patiently: bool = False) -> tuple[float, dict[Entry, float]] | None:
        """When the SYNC left, which is when the device samples, and what it answered."""
        node, latest = self._node, self._node.latest
        node.listener.catch_up()
        for pdo in self._tpdos:
            latest.pop(pdo.identifier, None)
        garbled, sent = node.listener.garbled, time.perf_counter()
        node.send(self._sync)
        node.listener.wait(
            lambda: node.has_rebooted or all(pdo.identifier in latest for pdo in self._tpdos),
            node.timeout if patiently else min(self._patience, node.timeout),
        )
        values: dict[Entry, float] = {}
        for pdo in self._tpdos:
            data = latest.get(pdo.identifier)
            if data is None or len(data) < pdo.length:
                is_garbled = data is not None or node.listener.garbled > garbled
                self._problem = f"its PDO {pdo.identifier:#x} " + (
                    "is garbled; check the adapter, and that no other node uses that identifier"
                    if is_garbled
                    else "does not follow SYNC; check its power, or try another device.tpdo"
                )
                return None
            values |= pdo.unpack(data)
        self._delays.append(time.perf_counter() - sent)
        return sent, values

    def why_no_samples(self) -> str:
        return self._problem

    def refuse_rivals(self) -> None:
        self._node.refuse_rivals(self._sync, self._rpdo.identifier)

    def check_heartbeat(self) -> None:
        node = self._node
        if node.state in (ids.PRE_OPERATIONAL, ids.STOPPED):
            raise LinkError(
                f"{node.name} has left the NMT state Operational; is there another master?"
            )
        silence = time.perf_counter() - node.beat_at
        if silence > max(_BEATS_MISSED * self._beat_time, node.timeout):
            raise LinkLostError(
                f"the heartbeat of {node.name} has been missing for {silence:.2g} s; "
                "check its power and the cable"
            )

    @property
    def _patience(self) -> float:
        """Long enough that a reply is not taken for the next SYNC's, but a lost one is no gap."""
        usual = statistics.median(self._delays)
        return max(_LATE_IN_PERIODS * self._period, _LATE_IN_DELAYS * usual)

    def _hear_heartbeat(self) -> float:
        """Only a heartbeat tells the NMT state to go back to. Returns the seconds between two."""
        node, milliseconds = self._node, self._sdo.read_if_there(_BEAT_TIME)
        node.state = None
        self._loan.begin()
        if milliseconds is not None and not 0 < milliseconds <= _USUAL_BEAT:
            with suppress(RefusedError):
                self._loan.set(_BEAT_TIME, _USUAL_BEAT)
                milliseconds = _USUAL_BEAT
        if not milliseconds:
            return math.inf
        node.listener.wait(lambda: node.state is not None, milliseconds / 1000 + node.timeout)
        return milliseconds / 1000

    def _sync_identifier(self) -> int:
        cob_id = self._sdo.read_if_there(_SYNC_ID) or ids.SYNC
        if self._sdo.read_if_there(_SYNC_COUNTER):
            self._loan.set(_SYNC_COUNTER, 0)
        return cob_id & 0x7FF

    def _tell_period(self, period: float) -> None:
        """As a byte times a power of ten. A drive without these entries measures it."""
        exponent = next(e for e in range(-3 if period >= 1e-3 else -6, 9) if period < 255 * 10.0**e)
        for entry, value in zip(_INTERPOLATION, (period / 10.0**exponent, exponent), strict=True):
            if self._sdo.read_if_there(entry) is not None:
                self._loan.set(entry, round(value))

    def _have_host_watched(self, seconds: float) -> None:
        if ids.HEARTBEAT + self._host in self._node.latest:
            raise RigError(f"node {self._host} is on the bus; give device.host_node a free number")
        slots = {}
        for sub in range(1, (self._sdo.read_if_there(_WATCH_COUNT) or 0) + 1):
            entry = standard(0x1016, sub, "uint32", "consumer heartbeat time")
            slots[entry] = divmod(int(self._sdo.read(entry)), 0x10000)
        usable = [entry for entry, (node, _) in slots.items() if node == self._host]
        usable += [entry for entry, slot in slots.items() if 0 in slot]
        with suppress(RefusedError, IndexError):
            self._loan.set(usable[0], self._host << 16 | math.ceil(1000 * seconds))
            self._node.host = self._host
        if self._node.host is None:
            logging.getLogger("hil").warning(
                "%s cannot watch our heartbeat (0x1016), so it would keep running if this program "
                "were killed. Set device.watchdog = 0 to accept that.",
                self._node.name,
            )
        self._node.beat()
