"""The tables `[model]` and `[robustness]`: what is known about the loop, and what it must bear."""

from __future__ import annotations

from typing import Literal

from pydantic import Field, PositiveFloat

from hil.rig.section import Interval, Section


class Model(Section):
    """The `[model]` table."""

    plant: str | None = None
    controller: str | None = None
    form: str | None = None
    action: Literal["direct", "reverse"] | None = None
    time_unit: Literal["s", "min", "ms", "sample"] | None = None
    repeats: bool | None = None
    span: PositiveFloat | None = None
    effort_range: Interval | None = None
    sample_period: PositiveFloat | None = None
    names: dict[str, str] = Field(default_factory=dict)
    presets: dict[str, float] = Field(default_factory=dict)


class RobustnessLimits(Section):
    """The `[robustness]` table."""

    peak_sensitivity: float | None = Field(default=None, gt=1)
    phase_margin: float | None = Field(default=None, gt=0, lt=180)
    gain_margin: PositiveFloat | None = None
    effort_noise: PositiveFloat | None = None

    @property
    def margins(self) -> dict[str, float]:
        """The limits on margins that are stated, by name."""
        return self.model_dump(exclude={"effort_noise"}, exclude_none=True)
