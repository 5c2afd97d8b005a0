"""Requirements for a log that comes without any, and requirements as a quality file has them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fuzzy_quality import Allowance, Quality
from fuzzy_quality.response import DEFAULT_BAND
from hil.analysis.logs.conditioning import NOISE_PEAK
from hil.core.wording import significant
from hil.rig.requirements import Requirements

MOST_SMOOTHING = 25
_REQUIREMENTS = (
    "reach_time",
    "overshoot",
    "ring_down",
    "band",
    "rise_time",
    "settling_time",
    "undershoot",
)


def derive_quality(
    hold: float,
    reach_samples: float,
    heights: Sequence[float],
    sigma: float,
    count: float,
    ripple: float = 0.0,
) -> Quality:
    """A rig file's defaults, eased where the sensor could not show that they are met.

    `sigma` is the response's noise, `count` its resolution, and `ripple` what smoothing has left.
    """
    quality = Requirements().quality(hold, Path())
    band, smoothing = DEFAULT_BAND * min(heights), 1
    if NOISE_PEAK * sigma > band:
        wanted = math.ceil(min(2 * NOISE_PEAK * sigma / band, MOST_SMOOTHING) ** 2)
        smoothing = max(min(wanted, int(reach_samples / 8), MOST_SMOOTHING), 1)
    floor = max(NOISE_PEAK * sigma / math.sqrt(smoothing), 1.1 * count if count > band else 0.0)
    floor = significant(max(floor, band + ripple if ripple else 0.0), 3)
    return replace(
        quality,
        band=_at_least(quality.band, floor, heights),
        overshoot=_at_least(quality.overshoot, floor, heights),
        smoothing=smoothing,
    )


def _at_least(share: Allowance, floor: float, heights: Sequence[float]) -> Allowance:
    if share.at(min(heights)) >= floor:
        return share
    if share.at(max(heights)) <= 1.01 * floor:
        return Allowance.of(floor)
    knee = floor / share.at(1.0)
    return Allowance.of([[knee, floor], [max(heights), share.at(max(heights))]])


def notes_on_band(
    quality: Quality, height: float, sigma: float, count: float, is_given: bool
) -> list[str]:
    """A note if noise or resolution exceeds the band for a step of this height."""
    band = quality.band.at(height) if is_given else DEFAULT_BAND * height
    peak = NOISE_PEAK * sigma / (math.sqrt(quality.smoothing) if is_given else 1)
    if count > 1.01 * band:
        flaw = (
            f"The response is resolved to {count:.3g}, which is coarser than the band of {band:.3g}"
        )
    elif peak > 1.01 * band:
        flaw = (
            f"The response's noise has peaks of about {peak:.3g}, more than the band of {band:.3g}"
        )
    else:
        return []
    if is_given:
        return [f"{flaw}, so it may never count as settled; widen `band` in the quality file."]
    remedies = [f"it is averaged over {quality.smoothing} samples"] * (quality.smoothing > 1)
    if not quality.band.relative:
        remedies.append(f"the band is widened to {quality.band.at(height):.3g}")
    return [f"{flaw}, so {' and '.join(remedies)}."] if remedies else []


def quality_table(quality: Quality) -> dict[str, Any]:
    """The requirements, in the forms that a quality file takes."""
    allowances = {name: getattr(quality, name) for name in _REQUIREMENTS}
    spelt = {name: _allowance(allowance) for name, allowance in allowances.items() if allowance}
    return spelt | ({"smoothing": quality.smoothing} if quality.smoothing > 1 else {})


def _allowance(allowance: Allowance) -> object:
    if allowance.relative:
        return f"{100 * allowance.values[0]:g}%"
    pairs = [[tidy(h), tidy(v)] for h, v in zip(allowance.heights, allowance.values, strict=True)]
    return pairs if len(pairs) > 1 else pairs[0][1]


def tidy(value: float) -> float:
    """The value without its last digits, which turn 4400 ms into 4.4000000000000004 s."""
    return significant(value, 12) + 0.0
