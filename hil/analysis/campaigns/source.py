"""A simulated rig in a form that can be sent to another process or machine."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from hil.devices.registry import driver_for
from hil.errors import InputError
from hil.rig.file import Rig, load_rig, parse_rig


@dataclass(frozen=True)
class Source:
    text: str
    name: str
    folder: str

    @classmethod
    def of(cls, rig: Rig) -> Self:
        return cls(rig.text, rig.name, str(rig.folder))

    def rig(self) -> Rig:
        return simulated(parse_rig(self.text, self.name, Path(self.folder)))


def simulated(given: str | os.PathLike[str] | Rig) -> Rig:
    """Refuses hardware, without opening it."""
    rig = load_rig(given)
    if rig.case:
        raise InputError(f"{rig.name}: a campaign takes a whole rig file, so give that")
    for unit in rig.units.values():
        if driver_for(unit).is_hardware:
            raise InputError(
                f"{unit.name}: device: this is hardware, and a campaign plays many runs at once; "
                "give a simulated rig, such as `hil identify` makes from a run or a log"
            )
    return rig
