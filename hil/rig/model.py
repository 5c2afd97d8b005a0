"""The `[model]` table of a rig file."""

from __future__ import annotations

from hil.rig.section import Section


class Model(Section):
    plant: str | None = None
    controller: str | None = None
