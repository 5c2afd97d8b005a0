"""The result of identifying a plant, and its JSON form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hil.analysis.identification.dry_rig import DryRig
from hil.analysis.identification.gains import Suggestion
from hil.analysis.identification.model import FittedModel
from hil.analysis.identification.selection import ModelSelection, title
from plants import Plant


@dataclass(frozen=True, eq=False)
class Identified:
    """The result of `hil identify`.

    `dry_rig` and `rig_text` are None where the data give no plant to simulate.
    """

    source: str
    model: FittedModel
    selection: ModelSelection
    dry_rig: DryRig | None
    suggestion: Suggestion | None
    rig_text: str | None
    warnings: Sequence[str]
    notes: Sequence[str]
    rig_file: str | None = None
    report: str | None = None

    @property
    def plant(self) -> Plant:
        """The fitted plant, which counts the effort from the JSON's `effort_origin`."""
        return self.model.fit.plant

    @property
    def candidates(self) -> list[dict[str, Any]]:
        return [
            {
                "model": title(one.fit.family),
                "constants": len(one.fit.theta),
                "fit_error": one.fit.rms,
                "held_out_error": one.held_out,
                "held_out_percent": self.model.percent(one.held_out),
                "chosen": one is self.selection.chosen,
            }
            for one in self.selection.tried
        ]

    def as_dict(self) -> dict[str, Any]:
        model, data = self.model, self.model.data
        held_out, lags = model.validated.held_out, model.time_constants
        return {
            "source": self.source,
            "signals": dict(data.signals),
            "driven_by": data.cause.value,
            "samples": len(data.responses),
            "sample_period": data.period,
            "effort_origin": data.origin,
            "model": model.fit.family.name,
            "constants": {constant.name: constant.value for constant in model.constants},
            "margins": {constant.name: constant.margin for constant in model.constants},
            "time_constants": lags and list(lags),
            "fit": {
                "noise": model.noise,
                "error": model.fit.rms,
                "held_out_error": held_out,
                "held_out_percent": model.percent(held_out),
                "free_run_error": model.free_run_error,
                "free_run_percent": model.percent(model.free_run_error),
                "horizon": model.fit.horizon * data.period,
            },
            "candidates": self.candidates,
            "gain_range": model.gains and list(model.gains),
            "other_inputs": dict(data.other_inputs),
            "suggestion": self._suggested(),
            "robustness": self.suggestion and self.suggestion.robustness,
            "rig": self.rig_file,
            "report": self.report,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def _suggested(self) -> dict[str, Any] | None:
        if self.suggestion is None or self.dry_rig is None:
            return None
        experiment = self.dry_rig.tables["experiment"]
        return {
            "parameters": dict(self.suggestion.gains),
            "grade": self.suggestion.grade,
            "worst_grade": self.suggestion.worst_grade,
            "present_grade": self.suggestion.present_grade,
            "sensitivity": self.suggestion.sensitivity,
            "sample_period": self.dry_rig.constants["sample_period"],
            "levels": experiment["levels"],
            "hold": experiment["hold"],
            "requirements": self.dry_rig.tables["quality"],
        }
