"""Gets entries into PDOs. A mapping that already carries them is left as it is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hil.devices.canopen import identifiers as ids
from hil.devices.canopen.entries import Address, Entry, standard
from hil.devices.canopen.loan import Change, Loan, Write
from hil.devices.canopen.sdo import Sdo
from hil.errors import InputError

FRAME_BYTES = 8
_EXTENDED = 1 << 29
_STANDARD_PDOS = 4


def mapping_word(entry: Entry) -> int:
    return entry.address.number << 16 | entry.address.sub << 8 | 8 * entry.kind.size


def in_frames(entries: Sequence[Entry]) -> list[list[Entry]]:
    """As many to a PDO as fit."""
    frames: list[list[Entry]] = []
    for entry in dict.fromkeys(entries):
        if not frames or sum(e.kind.size for e in (*frames[-1], entry)) > FRAME_BYTES:
            frames.append([])
        frames[-1].append(entry)
    return frames


@dataclass(frozen=True)
class Pdo:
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
    def __init__(self, sdo: Sdo, loan: Loan, node: int):
        self._sdo = sdo
        self._loan = loan
        self._node = node

    def to_device(self, number: int, entries: Sequence[Entry], *, on_sync: bool) -> Pdo:
        kinds = (ids.EVERY_SYNC, 0) if on_sync else (ids.ON_EVENT, ids.ON_EVENT - 1)
        return self._map("RPDO", number, entries, kinds)

    def from_device(self, number: int, entries: Sequence[Entry]) -> Pdo:
        return self._map("TPDO", number, entries, (ids.EVERY_SYNC,))

    def _map(self, side: str, number: int, entries: Sequence[Entry], kinds: Sequence[int]) -> Pdo:
        """Any of the transmission types in `kinds` will do."""
        name, is_sent = f"{side} {number}", side == "TPDO"
        index = (ids.TPDO_PARAMETERS if is_sent else ids.RPDO_PARAMETERS) + number - 1
        cob_id = self._read(index, 1, "uint32", f"COB-ID of {name}")
        kind = self._read(index, 2, "uint8", f"transmission type of {name}")
        count = self._read(index + ids.MAPPING, 0, "uint8", f"mapping of {name}")
        wanted = [mapping_word(entry) for entry in entries]
        slots = [
            self._read(index + ids.MAPPING, sub, "uint32", f"mapping of {name}")
            for sub in range(1, max(count, len(wanted)) + 1)
        ]
        held = slots[:count]
        # What else the device sends does no harm, but we must not write entries at random.
        is_usable = set(wanted) <= set(held) if is_sent else sorted(wanted) == sorted(held)
        words = held if is_usable else wanted
        valid = self._valid(cob_id, name, ids.TPDO if is_sent else ids.RPDO, number)
        if not (is_usable and kind in kinds and valid == cob_id):
            new_kind = None if kind in kinds else kinds[0]
            new, old = (None, None) if is_usable else (wanted, slots[: len(wanted)])
            self._loan.make(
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
        usual = base + ids.PDO_SPACING * (number - 1) + self._node
        return cob_id & ~ids.INVALID | (0 if cob_id & 0x7FF else usual)

    def _read(self, index: int, sub: int, kind: str, name: str) -> int:
        return int.from_bytes(self._sdo.read_twice(standard(index, sub, kind, name)), "little")


def _writes(
    index: int, before: int, after: int, kind: int | None, words: Sequence[int] | None, count: int
) -> list[Write]:
    """The order that CiA 301 prescribes. `before` and `after` are COB-IDs; None changes nothing."""

    def write(offset: int, sub: int, value: int, size: int) -> Write:
        return Address(index + offset, sub), value.to_bytes(size, "little")

    writes = [write(0, 1, before | ids.INVALID, 4)]
    if kind is not None:
        writes.append(write(0, 2, kind, 1))
    if words is not None:
        writes.append(write(ids.MAPPING, 0, 0, 1))
        # An empty slot maps no entry, and some devices refuse to be told so.
        writes += [write(ids.MAPPING, sub, word, 4) for sub, word in enumerate(words, 1) if word]
        writes.append(write(ids.MAPPING, 0, count, 1))
    return [*writes, write(0, 1, after, 4)]
