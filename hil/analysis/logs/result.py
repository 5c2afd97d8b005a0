"""The result of scoring a log, and its JSON form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fuzzy_quality import Allowance, Quality, grade_pass
from hil.analysis.logs.levels import final_level
from hil.analysis.logs.recording import Recording
from hil.analysis.logs.scoring import ScoredStep
from hil.analysis.logs.table import Column

_REQUIREMENTS = (
    "reach_time",
    "overshoot",
    "ring_down",
    "band",
    "rise_time",
    "settling_time",
    "undershoot",
)
_FIGURES = (
    *("rise_time", "reach_time", "overshoot", "undershoot", "settling_time"),
    *("response_from", "response_to", "steady_error", "band", "grade"),
)


@dataclass(frozen=True, eq=False)
class Score:
    """`quality` is None if there was nothing to grade, and `quality_file` if it was derived."""

    log: str
    recording: Recording
    steps: Sequence[ScoredStep]
    quality: Quality | None
    quality_file: str | None
    notes: Sequence[str]

    @property
    def grade(self) -> float | None:
        """Of all steps together, as of a pass in tuning."""
        grades = [scored.grade.grade for scored in self.steps if scored.grade]
        return grade_pass(grades) if grades else None

    @property
    def choices(self) -> dict[str, str]:
        """For each role, in words, what fills it."""
        recording = self.recording
        role = "input" if recording.steps_in == "input" else "set point"
        return {
            "time": recording.timeline.source,
            role: recording.command.label if recording.command else "none",
            "response": recording.response.label,
        }

    def as_dict(self) -> dict[str, Any]:
        recording, timeline = self.recording, self.recording.timeline
        return {
            "log": self.log,
            "format": recording.format,
            "samples": len(recording.response.time),
            "columns": {
                "time": spelt_column(timeline.column),
                "setpoint": spelt_column(recording.command.column if recording.command else None),
                "response": spelt_column(recording.response.column),
            },
            "time_source": timeline.source,
            "time_origin": timeline.origin,
            "steps_in": recording.steps_in,
            "requirements": self.quality and spelt_requirements(self.quality),
            "requirements_from": self.quality_file,
            "steps": [_step(scored) for scored in self.steps],
            "grade": self.grade,
            "glitches": recording.glitches.tolist(),
            "notes": list(self.notes),
        }


def spelt_column(column: Column | None) -> dict[str, Any] | None:
    if column is None:
        return None
    return {"index": column.index, "name": column.name or None, "unit": column.unit or None}


def spelt_requirements(quality: Quality) -> dict[str, Any]:
    """In the forms that a quality file takes."""
    allowances = {name: getattr(quality, name) for name in _REQUIREMENTS}
    spelt = {name: _allowance(allowance) for name, allowance in allowances.items() if allowance}
    return spelt | ({"smoothing": quality.smoothing} if quality.smoothing > 1 else {})


def _allowance(allowance: Allowance) -> object:
    if allowance.relative:
        return f"{100 * allowance.values[0]:g}%"
    pairs = [[_tidy(h), _tidy(v)] for h, v in zip(allowance.heights, allowance.values, strict=True)]
    return pairs if len(pairs) > 1 else pairs[0][1]


def _step(scored: ScoredStep) -> dict[str, Any]:
    step, figures = scored.step, scored.figures
    values: dict[str, float | None] = {"time": step.time, "from": step.start, "to": step.target}
    values |= dict.fromkeys(_FIGURES)
    if figures and scored.grade:
        values |= {
            "rise_time": figures.rise_time,
            "reach_time": figures.reach_time,
            "overshoot": 100 * figures.peak_overshoot / figures.height,
            "undershoot": 100 * figures.undershoot / figures.height,
            "settling_time": figures.settling_time,
            "response_from": figures.start,
            "response_to": figures.target,
            "steady_error": 100 * final_level(figures.error),
            "band": figures.band,
            "grade": scored.grade.grade,
        }
    tidy = {key: None if value is None else _tidy(value) for key, value in values.items()}
    return tidy | {"settled": scored.settled}


def _tidy(value: float) -> float:
    """Without the last digits, which turn 4400 ms into 4.4000000000000004 s."""
    return float(f"{value:.12g}") + 0.0
