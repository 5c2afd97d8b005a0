"""Fits a simulated rig's time to a link that carries a few hundred samples a second."""

from __future__ import annotations

import math
from typing import Any

from hil.rig.file import Rig
from hil.rig.requirements import TIMES
from hil.wording import span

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


def rescale(document: dict[str, Any], speed: float) -> None:
    """Turns the simulated seconds of a parsed rig file into real ones."""

    def real(seconds: float) -> float:
        return float(f"{seconds / speed:.12g}")

    if speed == 1:
        return
    document["experiment"]["hold"] = real(document["experiment"]["hold"])
    quality = document.get("quality", {})
    for key in quality.keys() & TIMES:
        given = quality[key]
        quality[key] = [[h, real(t)] for h, t in given] if isinstance(given, list) else real(given)
    if "slope_weight" in quality:
        quality["slope_weight"] = real(real(quality["slope_weight"]))
    # A model of the controller would take its gains per real second.
    document.pop("model", None)


def _most_speed(rig: Rig, period: float) -> float:
    heights = [abs(target - start) for start, target in rig.tables.experiment.steps]
    reach_time = min(rig.quality.reach_time.at(height) for height in heights)
    return reach_time / (SAMPLES_TO_REACH * period) * (1 + 1e-9)
