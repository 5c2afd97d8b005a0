"""The emulator in a thread, with a record of all that happens on the device's side."""

from __future__ import annotations

import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import tomli_w

import hil
from hil.execution.safe_device import SafeDevice
from hil.rig.file import load_rig
from tests.hil.devices.emulator.support import wait_until


@dataclass(frozen=True)
class Seen:
    time: float
    kind: str
    details: dict


@dataclass
class Witness:
    rig: Path
    record: list[Seen] = field(default_factory=list)

    def observe(self, kind, details):
        self.record.append(Seen(time.monotonic(), kind, details))

    def seen(self, *kinds, since=0):
        return [seen for seen in self.record[since:] if seen.kind in kinds]

    @property
    def is_running(self):
        return [seen.kind for seen in self.seen("step", "safe")[-1:]] == ["step"]


def edit_rig(path, **tables):
    """Sets keys in the tables of a rig file."""
    document = tomllib.loads(path.read_text())
    for name, keys in tables.items():
        document[name] = document.get(name, {}) | keys
    path.write_text(tomli_w.dumps(document))
    return path


@contextmanager
def witnessed(folder, rig, link, **options):
    witness, stop = Witness(Path(folder) / f"{link}.toml"), threading.Event()
    with ThreadPoolExecutor() as threads:
        options |= {"should_stop": stop.is_set, "observe": witness.observe}
        serving = threads.submit(hil.emulate, rig, link, witness.rig, **options)
        try:
            wait_until(lambda: witness.rig.exists() or serving.done())
            yield witness
        finally:
            stop.set()
            serving.result()


def held_by(rig_file):
    """The parameters that the device now has."""
    rig = load_rig(rig_file)
    with closing(SafeDevice.of(rig)) as bench:
        return rig.space.named(bench.read())
