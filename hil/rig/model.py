"""The `[model]` table: what the user knows about the loop, for `twin` to build on."""

from __future__ import annotations

from pydantic import Field, PositiveFloat

from hil.rig.section import Interval, Section


class Model(Section):
    plant: str | None = None
    controller: str | None = None
    effort_range: Interval | None = None
    sample_period: PositiveFloat | None = None
    names: dict[str, str] = Field(default_factory=dict)
    presets: dict[str, float] = Field(default_factory=dict)
