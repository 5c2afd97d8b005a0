"""Settings that are changed for a run and put back after it, even after a killed one."""

from __future__ import annotations

import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hil.core.files import write_whole
from hil.devices.canopen.cia301 import ENTER_PRE_OPERATIONAL, START
from hil.devices.canopen.eds import DEVICE_TYPE
from hil.devices.canopen.entries import Address, Entry
from hil.devices.canopen.node import Node, Sdo, SdoAbortError
from hil.errors import InputError

Write = tuple[Address, bytes]

_log = logging.getLogger("hil")


class Change(NamedTuple):
    """The writes that make one temporary setting, and those that undo it."""

    what: str
    writes: Sequence[Write]
    undoing: Sequence[Write]


class TemporarySettings:
    """The settings that a run has changed.

    The file `note` lists the changes for as long as any is outstanding.
    """

    def __init__(self, node: Node, sdo: Sdo, note: Path):
        self._node = node
        self._sdo = sdo
        self._note = note
        self.is_open, self._was_operational, self._changes = _recall(note)

    def begin(self) -> None:
        self.is_open, self._was_operational = True, None
        self._record()

    def suspend(self, *, was_operational: bool) -> None:
        """Makes the node pre-operational, as many take a new mapping only then."""
        self._was_operational = was_operational
        self._record()
        self._node.manage(ENTER_PRE_OPERATIONAL)

    def set(self, entry: Entry, value: float) -> None:
        held, wanted = self._sdo.read_twice(entry), entry.kind.pack(value)
        if held != wanted:
            writes, undoing = [(entry.address, wanted)], [(entry.address, held)]
            self.make(Change(f"{value:.7g} for {entry}", writes, undoing))

    def make(self, change: Change) -> None:
        self._changes.append(change)
        self._record()
        for address, data in change.writes:
            self._sdo.download(address, data, change.what)

    def restore(self) -> bool:
        """Undoes the changes, and says whether the device took them all back.

        If the device is silent, the note stays for the next command.
        """
        if not self.is_open:
            return True
        if self._was_operational is not None:
            self._node.manage(ENTER_PRE_OPERATIONAL)
        is_whole = True
        while self._changes:
            try:
                if self._is_in_force(change := self._changes[-1]):
                    for address, data in change.undoing:
                        self._sdo.download(address, data, f"its former value for {address}")
            except SdoAbortError as error:
                _log.warning("%s. Switching it off and on brings back its saved settings.", error)
                is_whole = False
            self._changes.pop()
        if self._was_operational:
            self._node.manage(START)
        # NMT has no reply, and an adapter that is closed drops what it has not sent yet.
        self._sdo.upload(DEVICE_TYPE, "its type")
        self.is_open = False
        with suppress(OSError):
            self._note.unlink(missing_ok=True)
        return is_whole

    def _is_in_force(self, change: Change) -> bool:
        """Not if it was refused or a restart has undone it, nor if someone else has been here."""
        former, ours = dict(change.undoing), {*change.writes, *change.undoing}
        held = {a: self._sdo.upload(a, str(a))[: len(data)] for a, data in former.items()}
        return held != former and ours.issuperset(held.items())

    def _record(self) -> None:
        changes = [[what, *map(_as_text, lists)] for what, *lists in self._changes]
        try:
            write_whole(self._note, [json.dumps([self._was_operational, changes])])
        except InputError as error:
            if not self._changes and self._was_operational is None:
                _log.warning("%s. A killed run would leave the PDOs remapped.", error)


def _as_text(writes: Sequence[Write]) -> list[tuple[int, int, str]]:
    return [(*address, data.hex()) for address, data in writes]


def _recall(note: Path) -> tuple[bool, bool | None, list[Change]]:
    def parsed(writes: list[tuple[int, int, str]]) -> list[Write]:
        return [(Address(int(n), int(sub)), bytes.fromhex(data)) for n, sub, data in writes]

    try:
        was_operational, listed = json.loads(note.read_bytes())
        changes = [
            Change(what, parsed(writes), parsed(undoing)) for what, writes, undoing in listed
        ]
    except (OSError, ValueError, TypeError):
        return False, None, []
    return True, was_operational, changes
