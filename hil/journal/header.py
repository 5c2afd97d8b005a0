"""The header of a run file: the rig file that it was made from, and the build that made it."""

from __future__ import annotations

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from hil.journal.store import Journal
from hil.rig.file import Rig, parse_rig

_PACKAGES = ("fuzzy_quality", "hil", "plants", "strategies")
_LIBRARIES = ("cmaes", "moocore", "numba", "numpy", "scipy")


def stored_rig(journal: Journal) -> Rig:
    """With whatever the run has worked out for the keys that its rig file left out."""
    stored = journal.header["rig"]
    derived = next((event.data for event in journal.events("derived")), None)
    return parse_rig(
        stored["text"], stored["name"], Path(stored["folder"]), derived, stored.get("files")
    )


@cache
def present_build() -> str:
    """A digest of all that a search's choices depend on: our source, and the numeric libraries."""
    versions = [platform.python_version(), *map(version, _LIBRARIES)]
    digest = hashlib.sha256(" ".join(versions).encode())
    for spec in filter(None, map(find_spec, _PACKAGES)):
        for path in sorted(Path(str(spec.origin)).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def stored_build(journal: Journal) -> str | None:
    """The build whose search the run now follows. Formats 1 and 2 name none."""
    restarts = journal.events("restart")
    build: str | None = (restarts[-1].data if restarts else journal.header).get("build")
    return build
