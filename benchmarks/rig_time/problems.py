"""The plants, and the grade that counts as a success on each."""

import json
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

import tomli_w

from benchmarks.rig_time import other_valve, rough_valve  # noqa: F401 (they register plants)
from hil.rig.file import load_rig, parse_rig

HERE = Path(__file__).parent
BEST_KNOWN = HERE / "best_known.json"
MARGIN = 0.5
VALVE_TARGET = 2.3
VALVE_BUDGET, PID_BUDGET = 36_000, 1_200
WARMING = {"drift": 0.1, "warm_up": 300.0}
# For the rough valve. Apart from drift and flow force, each is twice or half its default.
ODD = {
    **WARMING,
    "flow_force": 0.2,
    "gain_slope": 0.016,
    "current_lag": 1.5e-4,
    "current_slew": 1800.0,
    "flux_lag": 8e-4,
    "hysteresis": 0.04,
    "natural_frequency": 130.0,
    "damping": 0.3,
    "gain": 44.0,
    "friction": 0.006,
}


@dataclass(frozen=True)
class Problem:
    name: str
    source: str
    constants: dict = field(default_factory=dict)
    device: dict = field(default_factory=dict)
    goal: float | None = None
    """The target, if it is not the best known grade plus the margin."""
    steps: int | None = None

    @property
    def is_valve(self):
        return self.source == "valve"

    @property
    def budget(self):
        return self.steps or (VALVE_BUDGET if self.is_valve else PID_BUDGET)

    def unit(self, seed):
        """The key of this seed's plant among the best known."""
        return f"{self.name} {seed}" if "scatter" in self.constants else self.name

    def rig(self, seed):
        unit = {"unit": seed} if "scatter" in self.constants else {}
        rig = load_rig(self.source)
        constants = rig.tables.device.get("constants", {}) | self.constants | unit
        return edited(rig, "device", constants=constants, **self.device)

    def target(self, seed):
        return self.goal or round(best_known()[self.unit(seed)]["grade"] + MARGIN, 2)


def edited(rig, table, **keys):
    document = tomllib.loads(rig.text)
    document.setdefault(table, {}).update(keys)
    return parse_rig(tomli_w.dumps(document), rig.name, rig.folder)


def best_known():
    return json.loads(BEST_KNOWN.read_text()) if BEST_KNOWN.exists() else {}


_VALVES = {"drifting": WARMING, "scattered": {"scatter": 0.3}}
_OTHERS = {
    "silent": {},
    "delayed": {"delay": 3},
    "offset": {"offset": 0.8},
    "filtered": {"sensor_filter": 3e-4},
}
_SILENT = {"driver": "silent-sim", "plant": "other-valve"}
PROBLEMS = {
    problem.name: problem
    for problem in (
        Problem("valve", "valve", goal=VALVE_TARGET),
        # The steps that Ottersbach's hybrid needed on her real valve.
        Problem("published", "valve", goal=2.5, steps=40_050),
        *(Problem(name, "valve", constants) for name, constants in _VALVES.items()),
        Problem("odd", "valve", ODD, {"plant": "rough-valve"}),
        *(
            Problem(name, "valve", constants, _SILENT, VALVE_TARGET)
            for name, constants in _OTHERS.items()
        ),
        Problem("servo", "servo"),
        Problem("heater", "heater"),
        Problem("held-out", str(HERE / "held_out.toml")),
        Problem("noisy", str(HERE / "noisy.toml")),
    )
}
