"""The pieces of a plotly figure, as plain data. page.js adds the look that all of them share."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fuzzy_quality.trace import Floats
from hil.core.wording import plain

Chart = dict[str, Any]
Series = dict[str, Any]

# As in page.css. They stay apart in grey print and for the colour-blind.
BEFORE, AFTER, MUTED, ALARM = "#c2762b", "#1d5fae", "#98a2b0", "#b3261e"
INK = "#1b2430"
ENVELOPE, ENVELOPE_EDGE = "rgba(46,125,80,0.10)", "rgba(46,125,80,0.55)"
PALETTE = (AFTER, BEFORE, "#2e7d50", "#8e4a9e", "#0e8f9b", "#b3265e", "#6b6414", "#4b5563")

_RUNAWAY = 1e100
_GRADE_TICKS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26)


def label(text: str) -> str:
    """Text, escaped so that plotly reads no tags, entities, %{fields} or $TeX$ in it."""
    return "".join(f"&#{ord(c)};" if c in "<>&%${}" else c for c in plain(text))


def axis(title: str, unit: str = "", **settings: Any) -> dict[str, Any]:
    return {"title": {"text": label(f"{title} [{unit}]" if unit else title)}, **settings}


def grade_axis() -> dict[str, Any]:
    return axis("grade", type="log", tickvals=_GRADE_TICKS)


def log_axis(title: str, unit: str, least: float, greatest: float) -> dict[str, Any]:
    """A log axis with few ticks, as plotly's own collide on a small chart."""
    decades = range(math.floor(math.log10(least)) - 1, math.ceil(math.log10(greatest)) + 1)
    marks = (1, 2, 5) if greatest / least < 1000 else (1,)
    ticks = [float(f"{mark}e{decade}") for decade in decades for mark in marks]
    return axis(title, unit, type="log", tickvals=ticks)


def time_unit(longest: float) -> tuple[float, str]:
    """The seconds in the unit that suits an axis of this length, and the unit's name."""
    for below, seconds, name in ((1, 1e-3, "ms"), (300, 1, "s"), (18_000, 60, "min")):
        if longest < below:
            return seconds, name
    return 3600, "h"


def line(x: ArrayLike, y: ArrayLike, name: str, colour: str, **style: Any) -> Series:
    return _series(x, y, name, mode="lines", line={"color": colour, "width": 1.6, **style})


def dots(x: ArrayLike, y: ArrayLike, name: str, colour: str, **style: Any) -> Series:
    return _series(x, y, name, mode="markers", marker={"color": colour, "size": 6, **style})


def thinned(time: Floats, samples: Floats, most: int) -> tuple[Floats, Floats]:
    """About `most` samples: both ends, and the lowest and highest of each stretch between."""
    if len(samples) <= most:
        return time, samples
    kept = {0, len(samples) - 1}
    for first, end in pairwise(np.linspace(0, len(samples), most // 2 + 1).astype(int).tolist()):
        stretch = samples[first:end]
        gaps = np.isnan(stretch)
        kept.add(first + int(np.where(gaps, np.inf, stretch).argmin()))
        kept.add(first + int(np.where(gaps, -np.inf, stretch).argmax()))
    indices = sorted(kept)
    return time[indices], samples[indices]


def _series(x: ArrayLike, y: ArrayLike, name: str, **style: Any) -> Series:
    return {"x": _rounded(x, 7), "y": _rounded(y, 5), "name": label(name), **style}


def _rounded(samples: ArrayLike, digits: int) -> list[float | None]:
    """Rounds to `digits` of the range, not of the size, so that an offset costs no detail."""
    values = np.asarray(samples, dtype=np.float64)
    sound = values[np.abs(values) < _RUNAWAY]
    extent = (float(np.ptp(sound)) or float(np.abs(sound).max())) if len(sound) else 0.0
    decimals = digits - math.floor(math.log10(extent or 1.0))
    return [round(value, decimals) if abs(value) < _RUNAWAY else None for value in values.tolist()]
