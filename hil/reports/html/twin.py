"""The model that a `twin` run fitted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hil.reports.html import text
from hil.reports.html.run import Run


@dataclass(frozen=True)
class FittedPlant:
    case: str | None
    name: str
    misfit: str
    constants: str


@dataclass(frozen=True)
class Twin:
    plants: Sequence[FittedPlant]
    expected: float | None
    handover: str | None


def twin_of(run: Run) -> Twin | None:
    if run.result is None or not (model := run.result.data.get("model")):
        return None
    return Twin(list(map(_plant, model["plants"])), model["expected"], model["handover"])


def _plant(plant: Mapping[str, Any]) -> FittedPlant:
    constants = ", ".join(f"{name} = {text.number(v)}" for name, v in plant["constants"].items())
    misfit = f"{text.number(100 * plant['misfit'], 2)} %"
    return FittedPlant(plant["case"], plant["plant"], misfit, constants)
