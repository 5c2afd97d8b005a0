"""Sums up the runs of a race."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import fmean, median

from scipy.special import bdtr

from hil.analysis.campaigns.campaign import RunRecord
from hil.core.statistics import CONFIDENCE


def median_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """The median's 95 % interval from order statistics, or None for fewer than six values."""
    ranked, count = sorted(values), len(values)
    outside = sum(1 for k in range(count // 2) if 2 * bdtr(k, count, 0.5) <= 1 - CONFIDENCE)
    return (ranked[outside - 1], ranked[-outside]) if outside else None


def standing(runs: Sequence[RunRecord]) -> RunRecord:
    """The medians of one strategy's runs.

    A run that missed the target counts as infinitely long, and an infinite figure is None.
    """
    grades = [math.inf if run["failure"] else run["grade"] for run in runs]
    steps, trials = (
        [run[key] if run["arrived"] else math.inf for run in runs] for key in ("steps", "trials")
    )
    return {
        "runs": len(runs),
        "arrived": sum(run["arrived"] for run in runs),
        "failed": sum(run["failure"] is not None for run in runs),
        "steps": _finite(median(steps)),
        "steps_interval": _interval(steps),
        "trials": _finite(median(trials)),
        "grade": _finite(median(grades)),
        "grade_interval": _interval(grades),
        "worst_grade": _finite(max(grades)),
        "trips": median(run["trips"] for run in runs),
        "cpu_seconds": round(fmean(run["cpu_seconds"] for run in runs), 2),
    }


def rank(entry: RunRecord) -> tuple[float, float, float]:
    return entry["steps"] or math.inf, -entry["arrived"], entry["grade"] or math.inf


def steps_text(entry: RunRecord) -> str:
    if entry["steps"] is None:
        return "over budget"
    return _with_interval(entry["steps"], entry["steps_interval"], ",.0f", "over budget")


def grade_text(entry: RunRecord) -> str:
    if entry["grade"] is None:
        return "failed"
    return _with_interval(entry["grade"], entry["grade_interval"], ".2f", "failed")


def table(entries: Sequence[RunRecord], has_target: bool) -> tuple[list[str], list[list[str]]]:
    """Headings and rows, for the terminal and the page."""
    figures = ["Reached it", "Steps to the target"] if has_target else ["Grade", "Worst"]
    rows = []
    for entry in entries:
        if has_target:
            cells = [f"{entry['arrived']} of {entry['runs']}", steps_text(entry)]
        else:
            worst = entry["worst_grade"]
            cells = [grade_text(entry), "failed" if worst is None else f"{worst:.2f}"]
        costs = f"{entry['trips']:g}", f"{entry['cpu_seconds']:.1f} s"
        rows.append([entry["strategy"], *cells, *costs])
    return ["Strategy", *figures, "Trips", "CPU"], rows


def _with_interval(value: float, ends: Sequence[float | None] | None, form: str, none: str) -> str:
    if ends is None:
        return format(value, form)
    low, high = (none if end is None else format(end, form) for end in ends)
    return f"{value:{form}} ({low} to {high})"


def _interval(values: Sequence[float]) -> list[float | None] | None:
    ends = median_interval(values)
    return None if ends is None else [_finite(end) for end in ends]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
