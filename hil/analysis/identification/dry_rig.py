"""Plans the rig file for dry runs: the model as a simulated device, with an experiment for it."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.analysis.identification.fit_data import rounded
from hil.analysis.identification.from_run import in_law_names, law_of, presets_of
from hil.analysis.identification.model import FittedModel
from hil.analysis.logs.requirements import derive_quality, quality_table
from hil.core.wording import significant
from hil.rig.file import Rig, load_quality
from plants import Integrating, LinearPlant, Plant, Valve, plant_class
from plants.fitting import Fit
from plants.linear import MOST_DELAY_SAMPLES

HOLD_TIMES = 8
MOST_HOLD_SAMPLES = 5000
_LEVELS = (0.3, 0.7, 0.5, 0.3)
_BOLD_LEVELS = (0.15, 0.85, 0.15)
_KEPT = ("band", "smoothing")
_PLANT_NAMES = {"second-order-lead": "second-order"}

TomlTable = dict[str, Any]


class UnreachableError(Exception):
    """The model offers no step that could be graded."""


@dataclass(frozen=True)
class DryRig:
    """The tables of a rig file that simulates the model.

    `parameters` is None where a PID controller is still to be designed. `time_scale` is about as
    long as a well-tuned loop takes to answer.
    """

    family: str
    controller: str
    constants: TomlTable
    presets: Mapping[str, float]
    parameters: Mapping[str, TomlTable] | None
    tables: Mapping[str, TomlTable]
    time_scale: float
    remarks: list[str]

    @property
    def plant(self) -> Plant:
        return plant_class(self.plant_name).model_validate(self.constants)

    @property
    def plant_name(self) -> str:
        return _PLANT_NAMES.get(self.family, self.family)

    def document(self, parameters: Mapping[str, TomlTable]) -> dict[str, TomlTable]:
        return {
            "device": {"driver": "sim", "plant": self.plant_name, "controller": self.controller},
            "device.constants": self.constants,
            **({"device.presets": dict(self.presets)} if self.presets else {}),
            "parameters": dict(parameters),
            **self.tables,
            "model": {"plant": self.family, "controller": self.controller},
        }


def plan_dry_rig(model: FittedModel, period: float | None, quality: str | None) -> DryRig:
    data, fit, run = model.data, model.fit, model.data.rig
    remarks = _remarks(model)
    levels = [v - fit.level for v in run.tables.experiment.levels] if run else _levels(model)
    heights = np.abs(np.diff(levels)).tolist()
    logged = data.period / data.merged
    scale = _time_scale(fit.plant, levels, period or logged)
    hold = run.tables.experiment.hold if run else significant(HOLD_TIMES * scale, 2)
    period = period or logged
    most = max(MOST_HOLD_SAMPLES, hold / logged if run else 0)
    if (slower := math.ceil(hold / period / most - 1e-9)) > 1:
        period *= slower
        remarks.append(
            "To be quick, the dry run samples less often. Its gains suit any faster rate."
        )
    if quality is not None:
        requirements = quality_table(load_quality(quality, hold))
    elif run:
        requirements = quality_table(run.quality)
    else:
        noise, count = model.noise, data.resolution
        derived = derive_quality(hold, scale / period, heights, noise, count)
        if derived.band.at(min(heights)) > min(heights) / 2:
            raise UnreachableError("the noise is too large beside the steps in the log")
        requirements = quality_table(derived)
    if run and (run.quality.features or run.quality.rules) and quality is None:
        remarks.append("The run's own features and rules are left out of the grade.")
    # A log states no requirements, so its gains are designed for a goal.
    goal = run.tables.quality.goal if run else "balanced"
    if goal and quality is None:
        stated = run.stated_features if run else ()
        requirements = {k: v for k, v in requirements.items() if k in stated or k in _KEPT}
        requirements["goal"] = goal
    tables = {
        "experiment": {"levels": levels, "hold": hold, "unit": data.unit},
        "quality": requirements,
    }
    constants = constants_of(fit, model, period, levels[0])
    law = run and law_of(run)
    if not run or not law:
        presets = {"tf": significant(max(4 * period, scale / 40), 2)}
        return DryRig(fit.family.name, "pid", constants, presets, None, tables, scale, remarks)
    written = tomllib.loads(run.text)
    rest = levels[0] if isinstance(fit.plant, Integrating) else fit.plant.rest_output
    tables |= _limits(run, rest, fit.level)
    tables |= {"robustness": written["robustness"]} if "robustness" in written else {}
    parameters, presets = in_law_names(run, _ranges(run)), presets_of(run)
    return DryRig(fit.family.name, law, constants, presets, parameters, tables, scale, remarks)


def _ranges(run: Rig) -> dict[str, TomlTable]:
    return {n: p.model_dump(exclude_unset=True) for n, p in run.tables.parameters.items()}


def constants_of(fit: Fit, model: FittedModel, period: float, first_level: float) -> TomlTable:
    """The `[device.constants]` for the model's own fit, or for one of its refits."""
    plant, data = fit.plant, model.data
    # The simulation adds the part of the noise that comes from rounding.
    noise = math.sqrt(max(model.noise**2 - data.resolution**2 / 12, 0.0))
    names = [name for name in fit.family.names if name in type(plant).model_fields]
    values = {"sample_period": period, "noise": noise, "resolution": data.resolution}
    values |= {name: getattr(plant, name) for name in names}
    if isinstance(plant, Valve):
        values |= {"end_stop": plant.end_stop, "friction_spread": 0.0}
    if isinstance(plant, Integrating):
        values["offset"] = first_level
    if values.get("dead_time", 0.0) >= MOST_DELAY_SAMPLES * period:
        raise UnreachableError(f"the dead time is over {MOST_DELAY_SAMPLES:,} times --period")
    table: TomlTable = {name: significant(value, 6) for name, value in values.items()}
    if "offset" in table:
        table["offset"] = rounded(values["offset"], float(np.ptp(data.responses)), 6)
    return {"effort_range": [significant(limit, 6) for limit in plant.effort_range], **table}


def _remarks(model: FittedModel) -> list[str]:
    data, remarks = model.data, []
    if data.given_range is None:
        low, high = (limit + data.origin for limit in model.fit.plant.effort_range)
        remarks.append(
            f"The simulated actuator gives {low:.4g} to {high:.4g}, as far as the data show. "
            "--effort-range LOW,HIGH sets its true limits."
        )
    if data.origin:
        remarks.append(f"The rig file counts the effort from {data.origin:g}.")
    if model.fit.level:
        remarks.append(f"The rig file counts the response from {model.fit.level:.6g}.")
    return remarks


def _levels(model: FittedModel) -> list[float]:
    """Set points within what the log has seen, and what the actuator can hold."""
    plant, seen = model.fit.plant, model.data.responses - model.fit.level
    low, high = np.quantile(seen, [0.001, 0.999]).tolist()
    if isinstance(plant, Integrating):
        lowest, highest = plant.effort_range
        if not 0.02 < (plant.balance - lowest) / (highest - lowest) < 0.98:
            raise UnreachableError("these efforts move the plant only one way; give --effort-range")
    else:
        ends = sorted(plant.rest_output + _gain(plant) * limit for limit in plant.effort_range)
        low, high = max(low, ends[0]), min(high, ends[1])
    if high <= low:
        raise UnreachableError("the model cannot hold the levels in the log; give --effort-range")
    is_coarse = max(2 * model.noise, model.data.resolution) > 0.05 * (high - low)
    shares = _BOLD_LEVELS if is_coarse else _LEVELS
    return [rounded(low + share * (high - low), (high - low) / 5) for share in shares]


def _gain(plant: Plant) -> float:
    return float(plant.model_dump()["gain"])


def _time_scale(plant: Plant, levels: list[float], period: float) -> float:
    """The time that full effort needs for the largest step, with allowances for lags and delay."""
    height, delay = float(np.ptp(levels)), 1.5 * period
    if isinstance(plant, Valve):
        delay += plant.current_lag + plant.flux_lag
        rates = np.roots([1.0, 2 * plant.damping, 1.0]) * plant.natural_frequency
    else:
        assert isinstance(plant, LinearPlant)
        # A response that starts backwards is as if late.
        delay += plant.dead_time + 2 * max(-getattr(plant, "lead", 0.0), 0.0)
        rates = np.roots(plant.polynomials()[1])
    if isinstance(plant, Integrating):
        reserve = min(abs(limit - plant.balance) for limit in plant.effort_range)
        weakest = max(reserve, 0.05 * float(np.ptp(plant.effort_range)))
        return height / abs(plant.gain * weakest) + plant.lag + 3 * delay
    slow, *quick = sorted((1 / np.abs(rates)).tolist(), reverse=True)
    ends = [plant.rest_output + _gain(plant) * limit for limit in plant.effort_range]
    reserve = min(max(ends) - max(levels), min(levels) - min(ends))
    share = min(math.log1p(height / reserve), 1.0) if reserve > 0 else 1.0
    # A swinging plant takes a while to calm.
    calming = 2 * slow * float(np.abs(rates.imag).max() * slow)
    return float(share * slow + sum(quick) + calming + 3 * delay)


def _limits(run: Rig, rest: float, level: float) -> dict[str, TomlTable]:
    """The run's limits on the response, unless the model would start outside them."""
    if run.tables.limits is None:
        return {}
    low, high = (limit - level for limit in run.tables.limits.response)
    return {"limits": {"response": [low, high]}} if low < rest < high else {}
