"""The header of a run file."""

from __future__ import annotations

from pathlib import Path

from hil.journal.store import Journal
from hil.rig.file import Rig, parse_rig


def stored_rig(journal: Journal) -> Rig:
    stored = journal.header["rig"]
    return parse_rig(stored["text"], stored["name"], Path(stored["folder"]))
