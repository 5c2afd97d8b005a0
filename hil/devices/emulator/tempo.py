"""Fits a simulated rig's time to a link that carries a few hundred samples a second."""

from __future__ import annotations

import math
from typing import Any

from fuzzy_quality import Allowance
from hil.core.wording import span
from hil.rig.file import Rig
from hil.rig.requirements import TIMES

SAMPLES_TO_REACH = 12
PATIENCE = 2.0
"""A rig that holds its steps for longer is sped up, if the link allows."""
_ROUND = (0.8, 1, 2, 2.5, 4, 5, 8)


def fitting_speed(rig: Rig, period: float) -> float:
    """Simulated seconds per real second: a round number."""
    most = _most_speed(rig, period)
    if most >= 1 and rig.tables.experiment.hold <= PATIENCE:
        return 1.0
    power = math.floor(math.log10(most))
    return max(speed for digit in _ROUND if (speed := float(f"{digit}e{power}")) <= most)


def remark_on(rig: Rig, period: float, speed: float) -> str | None:
    """What the user should know about this speed."""
    if speed > _most_speed(rig, period):
        return (
            f"This link samples every {span(period)}, too seldom for the rig's reach time, so "
            "grades will not be true. Let `hil emulate` choose the speed, or emulate a slower rig."
        )
    if speed == 1:
        return None
    pace = f"{speed:g} times as fast" if speed > 1 else f"{1 / speed:g} times as slowly"
    return (
        f"To suit this link, the rig runs {pace} as in real time, and the rig file's times are "
        "scaled to match. The parameters keep their meaning."
    )


def rescaled(rig: Rig, document: dict[str, Any], speed: float) -> dict[str, Any]:
    """`document`, which was made from `rig`, with real seconds in place of simulated ones."""

    def real(seconds: float) -> float:
        return float(f"{seconds / speed:.12g}")

    if speed == 1:
        return document
    experiment = document["experiment"] | {"hold": real(rig.tables.experiment.hold)}
    given, quality = rig.tables.quality, dict(document.get("quality", {}))
    for key in quality.keys() & TIMES:
        allowed: Allowance = getattr(given, key)
        pairs = [[h, real(t)] for h, t in zip(allowed.heights, allowed.values, strict=True)]
        quality[key] = pairs if len(pairs) > 1 else pairs[0][1]
    if given.slope_weight is not None:
        quality["slope_weight"] = real(real(given.slope_weight))
    # A model of the controller would take its gains per real second.
    kept = {name: table for name, table in document.items() if name != "model"}
    return kept | {"experiment": experiment, "quality": quality}


def _most_speed(rig: Rig, period: float) -> float:
    heights = [abs(target - start) for start, target in rig.tables.experiment.steps]
    reach_time = min(rig.quality.reach_time.at(height) for height in heights)
    return reach_time / (SAMPLES_TO_REACH * period) * (1 + 1e-9)
