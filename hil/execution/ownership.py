"""Keeps other commands off a real device, and remembers between them what it was left with."""

from __future__ import annotations

import hashlib
import json
import os
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from platformdirs import user_state_path
from pydantic import BaseModel, Field

from hil.devices.driver import Driver
from hil.devices.transport.base import claim
from hil.rig.file import Rig
from hil.rig.parameters import Space, Values

Named = Mapping[str, float]

REMEMBERED_SETS = 30
# The last trial's write and that of the originals may both have failed.
REMEMBERED_WRITES = 3
AFTER_A_KILL = 0.5
"""The share of its values by which a run knows a device that it left in mid-write."""
# Keys of [device] that say how to speak to a device, and not which one it is.
_COMMUNICATION_KEYS = {
    *Driver.model_fields.keys() - {"driver"},
    *("timeout", "boot_wait", "retry_interval", "watchdog", "sample_period", "samples"),
    *("baud", "bitrate", "data_bitrate"),
}


def state_folder() -> Path:
    return Path(os.environ.get("HIL_STATE_DIR") or user_state_path("hil-tuner", appauthor=False))


def listed(values: Named) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in values.items())


def stems_from(space: Space, present: Values, sets: Iterable[Named], share: float = 1.0) -> bool:
    """Whether each value that these sets name, or this share of them, is that of one of them."""
    sets = list(sets)
    verdicts = [
        any(parameter.agrees(known[name], value) for known in sets if name in known)
        for name, parameter, value in zip(space.names, space.parameters, present, strict=True)
        if any(name in known for known in sets)
    ]
    return bool(verdicts) and sum(verdicts) >= share * len(verdicts)


def latest_writes(writes: Iterable[Named]) -> list[Named]:
    """Those of which the device may hold one."""
    return list(deque((values for values, _ in groupby(writes)), REMEMBERED_WRITES))


@dataclass(frozen=True)
class Unrestored:
    """A command that has written to a device, and has not put its `originals` back."""

    command: str
    originals: Named
    last_writes: Sequence[Named]


class _Record(BaseModel):
    """The file of one device in the state folder."""

    identity: str | None = None
    left_with: list[Named] = Field(default_factory=list)
    """What the device has had between commands, the latest last."""
    unrestored: Unrestored | None = None
    applied: tuple[str, Named] | None = None
    """The run that was last applied, and its values."""


class Ownership:
    """One command's hold on one real device, which is known by its `[device]` table.

    The record only advises: a command works without it, and values that the device holds decide
    whether it is believed.
    """

    def __init__(self, rig: Rig, driver: Driver, notices: list[str]):
        self.command = "an earlier command"
        """What later commands call this one."""
        self._rig, self._space, self._notices = rig, rig.space, notices
        table = driver.model_dump(exclude=_COMMUNICATION_KEYS, exclude_defaults=True)
        # A factory is looked for beside the rig file, and a virtual bus ends with its process.
        scope = rig.folder.resolve() if "factory" in table else ""
        process = os.getpid() if table.get("interface") == "virtual" else ""
        self._address = f"{json.dumps(table, sort_keys=True, default=repr)} {scope} {process}"
        digest = hashlib.sha256(ascii(self._address).encode()).hexdigest()[:24]
        self._path = state_folder() / f"{digest}.json"
        self._lock: ExitStack | None = None
        self._record = _Record()
        self._originals: Named | None = None

    def claim(self) -> None:
        """Raises `InputError` if another command has the device."""
        if self._lock is None:
            lock, folder = ExitStack(), self._path.parent
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
            is_usable = folder.is_dir() and os.access(folder, os.W_OK)
            name = f"the device of {self._rig.name}"
            lock.enter_context(claim(ascii(self._address), name, folder if is_usable else None))
            self._lock = lock
            with suppress(OSError, ValueError):
                self._record = _Record.model_validate_json(self._path.read_bytes())

    def release(self) -> None:
        lock, self._lock = self._lock, None
        if lock is not None:
            lock.close()

    def knows(self, present: Values, former: Iterable[Named] = ()) -> bool:
        """Whether our commands have left these values on the device.

        If `former` sets are given, it must also have had one of those.
        """
        record, owed = self._record, self._record.unrestored
        sets = [[values] for values in record.left_with]
        sets += [[owed.originals, *owed.last_writes]] if owed else []

        def has_had(values: Values) -> bool:
            return any(stems_from(self._space, values, known) for known in sets)

        earlier = [tuple(values[name] for name in self._space.names) for values in former]
        return has_had(present) and (not earlier or any(map(has_had, earlier)))

    def applied_run(self, present: Values) -> str | None:
        """The run whose result the device holds, if `hil apply` put it there."""
        applied = self._record.applied
        return applied[0] if applied and stems_from(self._space, present, [applied[1]]) else None

    def originals(self, present: Values, identity: str | None, own: Unrestored | None) -> Values:
        """The device's own values: those that it holds, unless a command left trial values on it.

        `own` is what the run file at hand says of an earlier sitting.
        """
        if None not in (identity, self._record.identity) and identity != self._record.identity:
            self._record = _Record()
        record = self._record
        record.identity = identity
        is_settled = not record.unrestored and stems_from(
            self._space, present, record.left_with[-1:]
        )
        left = None
        if record.unrestored and self._was_left_by(record.unrestored, present):
            left = record.unrestored
        elif own and not is_settled and self._was_left_by(own, present, AFTER_A_KILL):
            left = own
        values = self._space.named(present) | dict(left.originals if left else {})
        owed = left or own or record.unrestored
        if owed and not stems_from(self._space, present, [owed.originals]):
            self._tell(owed, present, bool(left), own)
        if not self.knows(present) and not left:
            record.left_with = []
        self._originals = values
        return tuple(values.values())

    def note_write(self, values: Values) -> None:
        """Called before the write is sent."""
        if self._originals is not None:
            owed = self._record.unrestored
            writes = latest_writes([*(owed.last_writes if owed else ()), self._space.named(values)])
            self._remember(self._originals)
            self._record.unrestored = Unrestored(self.command, self._originals, writes)
            self._store()

    def note_left(self, values: Values, applied_run: str | None = None) -> None:
        """The device has confirmed these values, and is meant to keep them."""
        named = self._space.named(values)
        self._remember(named)
        self._record.unrestored = None
        if applied_run:
            self._record.applied = applied_run, named
        self._store()

    def _was_left_by(self, owed: Unrestored, present: Values, share: float = 1.0) -> bool:
        can_restore = owed.originals.keys() <= set(self._space.names)
        known = [owed.originals, *owed.last_writes]
        return can_restore and stems_from(self._space, present, known, share)

    def _tell(
        self, owed: Unrestored, present: Values, is_restored: bool, own: Unrestored | None
    ) -> None:
        never = f"{owed.command} never gave the device its own parameters back"
        if not is_restored:
            source = self.applied_run(present)
            since = f"the result of {source}, applied since," if source else "what it holds now"
            self._notices.append(f"{never} ({listed(owed.originals)}); {since} counts as its own")
        elif own is None or own.originals != owed.originals or not self._was_left_by(owed, present):
            self._notices.append(
                f"{never}; this command takes those ({listed(owed.originals)}) as the originals, "
                f"and not what it found ({listed(self._space.named(present))})"
            )

    def _remember(self, values: Named) -> None:
        others = [known for known in self._record.left_with if known != values]
        self._record.left_with = [*others[-REMEMBERED_SETS:], values]

    def _store(self) -> None:
        """In place and in one write, as replacing a file makes the rig wait for the disk."""
        try:
            with os.fdopen(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600), "r+b") as file:
                length = os.fstat(file.fileno()).st_size
                file.write(self._record.model_dump_json().encode().ljust(length))
        except (OSError, ValueError):
            notice = (
                f"{self._path.parent} cannot be written, so later runs will not learn of this one; "
                "set HIL_STATE_DIR to another folder"
            )
            if notice not in self._notices:
                self._notices.append(notice)
