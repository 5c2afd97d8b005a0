"""The `[quality]` table."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import NonNegativeFloat, PlainValidator, PositiveInt, WithJsonSchema, model_validator
from pydantic.json_schema import SkipJsonSchema

from fuzzy_quality import Allowance, Feature, Quality, Rules, default_rules
from hil.errors import InputError
from hil.rig.section import Section
from hil.rig.user_code import Reference, guarded, load

DEFAULT_SHARE_OF_HOLD = 0.25
DEFAULT_BAND = "2%"
TIMES = ("reach_time", "fastest", "ring_down", "rise_time", "settling_time")
NO_FASTEST = (
    "missing, and reach_time is a multiple of it; add it, or let `hil tune` find it from a "
    "[model] with controller and effort_range"
)


def _allowance(given: object) -> Allowance:
    if isinstance(given, str) and re.search(r"\d,\d", given):
        raise ValueError(f"{given!r:.60} has a comma; write a decimal point")
    if isinstance(given, str) and re.fullmatch(r"\s*[\d.]+\s*", given):
        raise ValueError(f"{given!r:.60} is not a number; remove the quotes, or add a % sign")
    try:
        return Allowance.of(given)
    except OverflowError:
        raise ValueError("must be a finite number") from None


_SIZE = {"type": "number", "exclusiveMinimum": 0}
_PAIR = {"type": "array", "items": [{"type": "number"}, _SIZE], "minItems": 2, "maxItems": 2}
_FORMS = [_SIZE, {"type": "string", "pattern": r"%\s*$"}, {"type": "array", "items": _PAIR}]
Allowed = Annotated[Allowance, PlainValidator(_allowance), WithJsonSchema({"anyOf": _FORMS})]
MULTIPLE = r"^\s*([0-9]+\.?[0-9]*)\s*[x\u00d7]\s*$"
_TIMES_FASTEST = {"type": "string", "pattern": MULTIPLE}
ReachTime = Annotated[Allowed, WithJsonSchema({"anyOf": [*_FORMS, _TIMES_FASTEST]})]


class RuleChanges(Section):
    """One entry of `[quality.rules]`: how a feature's fuzzy rules differ from the usual ones."""

    peaks: tuple[float, ...] | None = None
    grades: tuple[float, ...] | None = None
    vetoes: tuple[float, ...] | None = None
    penalty_peaks: tuple[float, ...] | None = None
    penalties: tuple[float, ...] | None = None
    weight: float | None = None


class OwnFeature(Section):
    """One entry of `[quality.features]`: a function of the user's, and what is allowed of it."""

    function: Reference
    allowed: Allowed


class Requirements(Section):
    """The `[quality]` table."""

    goal: Literal["load", "setpoint", "balanced"] | None = None
    reach_time: ReachTime | None = None
    reach_multiple: SkipJsonSchema[float | None] = None
    fastest: Allowed | None = None
    overshoot: Allowed = Allowance.of("5%")
    ring_down: Allowed | None = None
    band: Allowed = Allowance.of(DEFAULT_BAND)
    rise_time: Allowed | None = None
    settling_time: Allowed | None = None
    undershoot: Allowed | None = None
    smoothing: PositiveInt = 1
    slope_weight: NonNegativeFloat | None = None
    features: dict[str, OwnFeature] = {}  # noqa: RUF012 (pydantic copies it)
    rules: dict[str, RuleChanges] = {}  # noqa: RUF012

    @model_validator(mode="before")
    @classmethod
    def _read_multiple(cls, given: Any) -> Any:
        text = given.get("reach_time") if isinstance(given, dict) else None
        if not (found := isinstance(text, str) and re.match(MULTIPLE, text)):
            return given
        if float(found[1]) < 1:
            raise ValueError(f"reach_time: {text} is beyond the plant, whose fastest is 1x")
        return given | {"reach_time": None, "reach_multiple": float(found[1])}

    @property
    def lacks_fastest(self) -> bool:
        return self.reach_multiple is not None and not (self.reach_time or self.fastest)

    def quality(self, hold: float, folder: Path, is_provisional: bool = False) -> Quality:
        """Imports nothing: a user's function is loaded when its feature is first measured."""
        if self.lacks_fastest and not is_provisional:
            raise InputError(f"quality.fastest: {NO_FASTEST}")
        try:
            return self._quality(hold, folder)
        except ValueError as error:
            raise InputError(f"quality: {error}") from None

    def _quality(self, hold: float, folder: Path) -> Quality:
        for name in TIMES:
            if (allowance := getattr(self, name)) is not None and allowance.relative:
                raise ValueError(f"{name} is a time; give it in seconds, not as a percentage")
        share_of_hold = Allowance.of(DEFAULT_SHARE_OF_HOLD * hold)
        multiple = None
        if self.reach_multiple and self.fastest:
            times = tuple(self.reach_multiple * time for time in self.fastest.values)
            multiple = replace(self.fastest, values=times)
        return Quality(
            reach_time=self.reach_time or multiple or share_of_hold,
            overshoot=self.overshoot,
            ring_down=self.ring_down or share_of_hold,
            band=self.band,
            rise_time=self.rise_time,
            settling_time=self.settling_time,
            undershoot=self.undershoot,
            smoothing=self.smoothing,
            slope_weight=self.slope_weight,
            features=[_feature(name, own, folder) for name, own in self.features.items()],
            rules={name: _rules(name, changes) for name, changes in self.rules.items()},
        )


def _feature(name: str, own: OwnFeature, folder: Path) -> Feature:
    def measure(response: Any) -> float:
        function = load(own.function, folder)
        with guarded(f"feature {name}"):
            return float(function(response))

    return Feature(name, measure, own.allowed)


def _rules(name: str, changes: RuleChanges) -> Rules:
    try:
        return replace(default_rules(name), **changes.model_dump(exclude_none=True))
    except ValueError as error:
        raise ValueError(f"rules.{name}: {error}") from None
