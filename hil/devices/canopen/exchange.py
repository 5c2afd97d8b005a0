"""The node set up for a run: its PDOs, one SYNC at a time, and heartbeats both ways."""

from __future__ import annotations

import logging
import math
import statistics
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hil.devices.canopen import cia301
from hil.devices.canopen.entries import Address, Entry, standard
from hil.devices.canopen.node import Node, Sdo, SdoAbortError
from hil.devices.canopen.profiles import CONTROL_WORD, STATUS_WORD, Stop
from hil.devices.canopen.temporary import Change, TemporarySettings, Write
from hil.errors import InputError, LinkError, LinkLostError, RigError

if TYPE_CHECKING:
    from hil.devices.canopen.driver import CanopenDriver, EntryMap, ProfileSettings

FRAME_BYTES = 8
_EXTENDED = 1 << 29
_STANDARD_PDOS = 4
_SYNC_ID = standard(0x1005, 0, "uint32", "COB-ID of SYNC")
_SYNC_PERIOD = standard(0x1006, 0, "uint32", "communication cycle period")
_GUARD_TIME = standard(0x100C, 0, "uint16", "guard time")
_LIFE_TIME_FACTOR = standard(0x100D, 0, "uint8", "life time factor")
_LOST_HOST_REACTION = standard(0x6007, 0, "int16", "abort connection option code")
_GUARD_TIMES_PER_WATCHDOG = 4
_FAULT = 1
_SYNC_COUNTER = standard(0x1019, 0, "uint8", "SYNC counter overflow")
_WATCH_COUNT = standard(0x1016, 0, "uint8", "consumer heartbeat times")
_BEAT_TIME = standard(0x1017, 0, "uint16", "producer heartbeat time")
_INTERPOLATION = [standard(0x60C2, 1, "uint8", "period"), standard(0x60C2, 2, "int8", "exponent")]
_USUAL_BEAT = 100
_BEATS_MISSED = 3
_LATE_IN_PERIODS = 2
_LATE_IN_DELAYS = 4


def mapping_word(entry: Entry) -> int:
    return entry.address.number << 16 | entry.address.sub << 8 | 8 * entry.kind.size


def in_frames(entries: Sequence[Entry]) -> list[list[Entry]]:
    """The entries, grouped so that each PDO takes as many as fit."""
    frames: list[list[Entry]] = []
    for entry in dict.fromkeys(entries):
        if not frames or sum(e.kind.size for e in (*frames[-1], entry)) > FRAME_BYTES:
            frames.append([])
        frames[-1].append(entry)
    return frames


@dataclass(frozen=True)
class Pdo:
    """The identifier and the layout of a process data object."""

    identifier: int
    length: int
    places: Mapping[Entry, int]
    """The bit at which each entry begins."""

    def pack(self, values: Mapping[Entry, float]) -> bytes:
        bits = 0
        for entry, at in self.places.items():
            bits |= int.from_bytes(entry.kind.pack(values[entry]), "little") << at
        return bits.to_bytes(self.length, "little")

    def unpack(self, data: bytes) -> dict[Entry, float]:
        bits = int.from_bytes(data, "little")
        return {
            entry: entry.kind.unpack((bits >> at).to_bytes(len(data), "little")[: entry.kind.size])
            for entry, at in self.places.items()
        }


class Mapper:
    """Gets entries into PDOs. A mapping that already carries them is left as it is."""

    def __init__(self, sdo: Sdo, temporary: TemporarySettings, node: int):
        self._sdo = sdo
        self._temporary = temporary
        self._node = node

    def to_device(self, number: int, entries: Sequence[Entry], *, on_sync: bool) -> Pdo:
        kinds = (cia301.EVERY_SYNC, 0) if on_sync else (cia301.ON_EVENT, cia301.ON_EVENT - 1)
        return self._map("RPDO", number, entries, kinds)

    def from_device(self, number: int, entries: Sequence[Entry]) -> Pdo:
        return self._map("TPDO", number, entries, (cia301.EVERY_SYNC,))

    def _map(self, side: str, number: int, entries: Sequence[Entry], kinds: Sequence[int]) -> Pdo:
        """Any of the transmission types in `kinds` will do."""
        name, is_sent = f"{side} {number}", side == "TPDO"
        index = (cia301.TPDO_PARAMETERS if is_sent else cia301.RPDO_PARAMETERS) + number - 1
        cob_id = self._read(index, 1, "uint32", f"COB-ID of {name}")
        kind = self._read(index, 2, "uint8", f"transmission type of {name}")
        count = self._read(index + cia301.MAPPING, 0, "uint8", f"mapping of {name}")
        wanted = [mapping_word(entry) for entry in entries]
        slots = [
            self._read(index + cia301.MAPPING, sub, "uint32", f"mapping of {name}")
            for sub in range(1, max(count, len(wanted)) + 1)
        ]
        held = slots[:count]
        # What else the device sends does no harm, but we must not write entries at random.
        is_usable = set(wanted) <= set(held) if is_sent else sorted(wanted) == sorted(held)
        words = held if is_usable else wanted
        valid = self._valid(cob_id, name, cia301.TPDO if is_sent else cia301.RPDO, number)
        if not (is_usable and kind in kinds and valid == cob_id):
            new_kind = None if kind in kinds else kinds[0]
            new, old = (None, None) if is_usable else (wanted, slots[: len(wanted)])
            self._temporary.make(
                Change(
                    f"{name} with {', '.join(map(str, entries))}",
                    _writes(index, cob_id, valid, new_kind, new, len(wanted)),
                    _writes(index, valid, cob_id, new_kind and kind, old, count),
                )
            )
        starts = [sum(word & 0xFF for word in words[:n]) for n in range(len(words) + 1)]
        places = {entry: starts[words.index(mapping_word(entry))] for entry in entries}
        return Pdo(valid & 0x7FF, (starts[-1] + 7) // 8, places)

    def _valid(self, cob_id: int, name: str, base: int, number: int) -> int:
        if cob_id & _EXTENDED or (cob_id & 0x7FF == 0 and number > _STANDARD_PDOS):
            key = f"device.{name.split()[0].lower()}"
            raise InputError(f"{key}: {name} has no 11-bit identifier; choose another")
        usual = base + cia301.PDO_SPACING * (number - 1) + self._node
        return cob_id & ~cia301.INVALID | (0 if cob_id & 0x7FF else usual)

    def _read(self, index: int, sub: int, kind: str, name: str) -> int:
        return int.from_bytes(self._sdo.read_twice(standard(index, sub, kind, name)), "little")


def _writes(
    index: int, before: int, after: int, kind: int | None, words: Sequence[int] | None, count: int
) -> list[Write]:
    """The order that CiA 301 prescribes. `before` and `after` are COB-IDs; None changes nothing."""

    def write(offset: int, sub: int, value: int, size: int) -> Write:
        return Address(index + offset, sub), value.to_bytes(size, "little")

    writes = [write(0, 1, before | cia301.INVALID, 4)]
    if kind is not None:
        writes.append(write(0, 2, kind, 1))
    if words is not None:
        writes.append(write(cia301.MAPPING, 0, 0, 1))
        # An empty slot maps no entry, and some devices refuse to be told so.
        writes += [write(cia301.MAPPING, sub, word, 4) for sub, word in enumerate(words, 1) if word]
        writes.append(write(cia301.MAPPING, 0, count, 1))
    return [*writes, write(0, 1, after, 4)]


def carried(plan: EntryMap) -> tuple[list[Entry], list[list[Entry]]]:
    """What goes to the device in one PDO, and what comes from it in one or more."""
    signals = [
        scaled.entry for scaled in (plan.response, plan.effort, *plan.signals.values()) if scaled
    ]
    if plan.profile_settings is None:
        return [plan.setpoint.entry], in_frames(signals)
    return [CONTROL_WORD, plan.setpoint.entry], in_frames([STATUS_WORD, *signals])


class SyncExchange:
    """The cyclic exchange of set point and samples.

    Making one changes the settings that it needs. The device must be stopped, and stays so.
    """

    def __init__(
        self,
        keys: CanopenDriver,
        plan: EntryMap,
        node: Node,
        sdo: Sdo,
        temporary: TemporarySettings,
        period: float,
    ):
        self._node, self._sdo, self._temporary = node, sdo, temporary
        self._period = period
        self._host = keys.host_node or (126 if node.number == 127 else 127)
        self._problem = ""
        self._beat_time = self._hear_heartbeat()
        temporary.suspend(was_operational=node.state == cia301.OPERATIONAL)
        self._sync = self._sync_identifier()
        settings = plan.profile_settings
        self.is_cyclic = settings is not None and settings.mode in settings.profile.cyclic_modes
        if self.is_cyclic:
            self._tell_period(period)
        for entry, value in plan.setup:
            temporary.set(entry, value)
        mapper, (outward, inward) = Mapper(sdo, temporary, node.number), carried(plan)
        self._rpdo = mapper.to_device(keys.rpdo, outward, on_sync=self.is_cyclic)
        self._tpdos = [mapper.from_device(n, e) for n, e in enumerate(inward, keys.tpdo)]
        if keys.watchdog:
            self._have_host_watched(keys.watchdog, settings)
        # A node that has missed SYNC keeps that error, and stays pre-operational, until the next.
        node.send(self._sync)
        sdo.read_if_there(_BEAT_TIME)
        node.manage(cia301.START)
        asked = time.perf_counter()
        sdo.read_if_there(_BEAT_TIME)  # so that the first SYNC finds the node started
        node.state = None  # until a heartbeat tells whether it has stayed so
        self._delays = deque([time.perf_counter() - asked], maxlen=15)

    def send(self, values: Mapping[Entry, float]) -> None:
        self._node.send(self._rpdo.identifier, self._rpdo.pack(values))

    def sync(self, *, patiently: bool = False) -> tuple[float, dict[Entry, float]] | None:
        """Sends a SYNC. Returns when it left and the values in the answer, unless that is lost."""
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
        node = self._node
        if node.state in (cia301.PRE_OPERATIONAL, cia301.STOPPED):
            return f"it does not stay in the NMT state Operational{node.last_emergency()}"
        return self._problem + node.last_emergency()

    def refuse_other_masters(self) -> None:
        self._node.refuse_other_masters(self._sync, self._rpdo.identifier)

    def check_heartbeat(self) -> None:
        node = self._node
        if node.state in (cia301.PRE_OPERATIONAL, cia301.STOPPED):
            raise LinkError(
                f"{node.name} has left the NMT state Operational"
                + (node.last_emergency() or "; is there another master?")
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
        self._temporary.begin()
        if milliseconds is not None and not 0 < milliseconds <= _USUAL_BEAT:
            milliseconds = (
                _USUAL_BEAT if self._try_to_set(_BEAT_TIME, _USUAL_BEAT) else milliseconds
            )
        if not milliseconds:
            return math.inf
        node.listener.wait(lambda: node.state is not None, milliseconds / 1000 + node.timeout)
        return milliseconds / 1000

    def _sync_identifier(self) -> int:
        cob_id = self._sdo.read_if_there(_SYNC_ID) or cia301.SYNC
        # Our SYNC pauses between steps. Also, the counter can be changed only without a period.
        if self._sdo.read_if_there(_SYNC_PERIOD):
            self._try_to_set(_SYNC_PERIOD, 0)
        if self._sdo.read_if_there(_SYNC_COUNTER):
            self._temporary.set(_SYNC_COUNTER, 0)
        return cob_id & 0x7FF

    def _tell_period(self, period: float) -> None:
        """As a byte times a power of ten. A drive without these entries measures it."""
        exponent = next(e for e in range(-3 if period >= 1e-3 else -6, 9) if period < 255 * 10.0**e)
        for entry, value in zip(_INTERPOLATION, (period / 10.0**exponent, exponent), strict=True):
            if self._sdo.read_if_there(entry) is not None:
                self._temporary.set(entry, round(value))

    def _have_host_watched(self, seconds: float, settings: ProfileSettings | None) -> None:
        if not (self._expect_heartbeat(seconds) or self._expect_guarding(seconds)):
            self._warn_unwatched(
                "can watch neither our heartbeat (0x1016) nor our guarding (0x100C)"
            )
        elif settings and settings.stop.on_lost_host and not self._reacts(settings.stop):
            self._warn_unwatched(
                "is set to ignore a lost host (0x6007), and refuses to change that"
            )
        self._node.beat()

    def _expect_heartbeat(self, seconds: float) -> bool:
        if cia301.HEARTBEAT + self._host in self._node.latest:
            raise RigError(f"node {self._host} is on the bus; give device.host_node a free number")
        slots = {}
        for sub in range(1, (self._sdo.read_if_there(_WATCH_COUNT) or 0) + 1):
            entry = standard(0x1016, sub, "uint32", "consumer heartbeat time")
            slots[entry] = divmod(int(self._sdo.read(entry)), 0x10000)
        usable = [entry for entry, (node, _) in slots.items() if node == self._host]
        usable += [entry for entry, slot in slots.items() if 0 in slot]
        if usable and self._try_to_set(usable[0], self._host << 16 | math.ceil(1000 * seconds)):
            self._node.host = self._host
        return self._node.host is not None

    def _expect_guarding(self, seconds: float) -> bool:
        """A node that sends heartbeats ignores guarding. Its answers then take their place."""
        guard_time = math.ceil(1000 * seconds / _GUARD_TIMES_PER_WATCHDOG)
        self._node.is_guarded = (
            self._try_to_set(_GUARD_TIME, guard_time)
            and self._try_to_set(_LIFE_TIME_FACTOR, _GUARD_TIMES_PER_WATCHDOG)
            and (not self._sdo.read_if_there(_BEAT_TIME) or self._try_to_set(_BEAT_TIME, 0))
        )
        if self._node.is_guarded:
            self._beat_time = guard_time / 1000
        return self._node.is_guarded

    def _reacts(self, stop: Stop) -> bool:
        """A drive may notice that its host is gone, and be set to do nothing about it."""
        return self._sdo.read_if_there(_LOST_HOST_REACTION) != 0 or any(
            self._try_to_set(_LOST_HOST_REACTION, code) for code in (stop.on_lost_host, _FAULT)
        )

    def _try_to_set(self, entry: Entry, value: int) -> bool:
        try:
            self._temporary.set(entry, value)
        except SdoAbortError:
            return False
        return True

    def _warn_unwatched(self, problem: str) -> None:
        logging.getLogger("hil").warning(
            "%s %s, so it would keep running if this program were killed. Set device.watchdog = 0 "
            "to accept that.",
            self._node.name,
            problem,
        )
