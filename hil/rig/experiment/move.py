"""Moves of the set point along a profile: `kind = "move"`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, get_args

import numpy as np
from pydantic import Field, PositiveFloat

from fuzzy_quality import Trace
from fuzzy_quality.tracking import TrackingError
from hil.core.experiment import Analysis, Features, Test, TestGrade
from hil.core.waveforms import Constant, Move, Profile, Table, Waveform
from hil.errors import InputError
from hil.rig.experiment.step import Levels
from hil.rig.experiment.table import LoopTable, RigContext, TestTable
from hil.rig.validation import advice

PROFILES: tuple[Profile, ...] = get_args(Profile)
MOST_POINTS = 5000


class MoveTable(TestTable):
    """An entry of `[[tests]]` with `kind = "move"`."""

    kind: Literal["move"]
    levels: Levels | None = None
    shape: str = Field(default="minimum-jerk", min_length=1)
    move_time: PositiveFloat | None = None
    hold: PositiveFloat
    band: PositiveFloat | None = None
    following_error: PositiveFloat | None = None
    settling_time: PositiveFloat | None = None
    overshoot: PositiveFloat | None = None

    def own_tests(self, context: RigContext, loop: LoopTable) -> list[Test]:
        names = {"following_error", "settling_time", "overshoot"}
        allowed, tests = self.model_dump(include=names, exclude_none=True), []
        for waveform, seconds in self._waveforms(context):
            if seconds >= self.hold:
                raise InputError(
                    f"hold: {self.hold:g} s leaves no time after a move of {seconds:g} s; "
                    "it includes the move, so hold longer"
                )
            path = waveform.values if isinstance(waveform, Table) else waveform([0, seconds])
            lowest, highest = (context.check_level(loop, float(f(path))) for f in (min, max))
            start, band = float(path[0]), self.band or context.quality.band.at(highest - lowest)
            test = Test(
                name=f"move {start:g} to {waveform.level:g}",
                segments=(context.segment(self.hold, {loop.setpoint: waveform}),),
                analysis=MoveAnalysis(waveform, seconds, band, context.quality.smoothing, allowed),
                homing=context.segment(self.hold, {loop.setpoint: Constant(start)}),
                band=band,
                height=highest - lowest,
            )
            tests.append(test)
        return tests

    def _waveforms(self, context: RigContext) -> list[tuple[Waveform, float]]:
        """Each with the seconds for which it moves."""
        for profile in PROFILES:
            if profile == self.shape:
                if self.levels is None or (seconds := self.move_time) is None:
                    raise InputError(f"the shape {profile} needs levels and a move_time; add them")
                return [(Move(*ends, seconds, profile), seconds) for ends in pairwise(self.levels)]
        try:
            times, values = _read_table(context.read_file(self.shape))
        except InputError as error:
            remedy = "" if "." in self.shape else f" (or {advice(self.shape, PROFILES)})"
            raise InputError(f"shape: {self.shape}: {error}{remedy}") from None
        seconds = self.move_time or float(times[-1] - times[0])
        scaled = tuple((seconds * (times - times[0]) / (times[-1] - times[0])).tolist())
        if self.levels is None:
            return [(Table(scaled, tuple(values.tolist())), seconds)]
        if values[0] == values[-1]:
            raise InputError(f"{self.shape} ends where it begins, so leave the levels out")
        along = ((values - values[0]) / (values[-1] - values[0]))[:-1].tolist()
        return [
            (Table(scaled, (*(start + (end - start) * share for share in along), end)), seconds)
            for start, end in pairwise(self.levels)
        ]


def _read_table(text: str) -> tuple[np.ndarray, np.ndarray]:
    """Rows of a time in seconds and a position. Lines above the first such row are headings."""
    rows: list[list[float]] = []
    is_time_last = False
    for number, line in enumerate(text.split("\n"), 1):
        # Where the comma is the decimal mark, spreadsheets turn to another separator.
        cells = (
            re.split("[;\t]", line.replace(",", "."))
            if re.search("[;\t]", line)
            else re.split(r"\s*,\s*|\s+", line.strip())
        )
        is_comment = re.match(r"\s*#(?![A-Z/0]+[!?]|N/A)", line)  # but not a spreadsheet's error
        if is_comment or not (cells := [c for cell in cells if (c := cell.strip(' "\r'))]):
            continue
        try:
            row = [float(cell) for cell in cells][:: -1 if is_time_last else 1]
        except ValueError:
            row = []
        if len(row) == 2 and all(map(math.isfinite, row)) and (not rows or row[0] > rows[-1][0]):
            rows.append(row)
        elif rows or row or _looks_like_a_row(cells):
            raise InputError(
                f"line {number} must hold a later time in seconds and a position, and nothing else"
            )
        else:
            is_time_last = any(map(_is_time, cells)) and not _is_time(cells[0])
    if not 2 <= len(rows) <= MOST_POINTS:
        raise InputError(
            f"it has {len(rows):,} rows of time and position, not 2 to {MOST_POINTS:,}"
        )
    times, values = np.array(rows).T
    if np.ptp(values) == 0:
        raise InputError("its position never changes")
    return times, values


def _looks_like_a_row(cells: Sequence[str]) -> bool:
    """A first row with a spoilt time must not pass for a heading."""
    return any(re.match(r"[-+.]?\d", cell) for cell in (cells if len(cells) == 2 else cells[:1]))


def _is_time(heading: str) -> bool:
    return bool(re.match(r"(?i)(time|t|seconds)(\b|_)", heading))


@dataclass(frozen=True)
class MoveAnalysis(Analysis):
    """How closely the response follows a move, and how it settles once that has ended."""

    kind = "move"
    requirements = "following_error, settling_time or overshoot"

    waveform: Waveform
    move_time: float
    band: float
    smoothing: int
    allowed: Mapping[str, float]

    @property
    def feature_names(self) -> Sequence[str]:
        return list(self.allowed)

    def read(self, traces: Sequence[Trace], stored: Features | None = None) -> TestGrade:
        [trace] = traces
        setpoint = self.waveform(trace.time)
        error = TrackingError(trace.time, trace.response - setpoint, self.smoothing)
        # The direction in which the set point last moved.
        before = setpoint[setpoint != self.waveform.level]
        sign = math.copysign(1, self.waveform.level - before[-1]) if len(before) else 1.0
        overshoot = error.farthest(sign, self.move_time)
        allowed_time = self.allowed.get("settling_time", 0.0)
        sizes = {
            "following_error": (error.peak, error.peak),
            "settling_time": error.settling(self.band, self.move_time, allowed_time),
            "overshoot": (overshoot, overshoot),
        }
        return TestGrade.of_sizes(sizes, self.allowed)
