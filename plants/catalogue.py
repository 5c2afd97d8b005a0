"""Plants and laws by name, including those that other packages add through entry points."""

from __future__ import annotations

from collections.abc import Mapping
from difflib import get_close_matches
from importlib.metadata import entry_points
from typing import TypeVar, cast

from plants.base import Law, Plant
from plants.cascade import Cascade
from plants.linear import Heater, Servo, TransferFunction
from plants.low_order import FirstOrder, Integrating, SecondOrder, Unstable
from plants.pid import Pid
from plants.state_space import StateSpace, TwoHeaters, TwoMass
from plants.valve import Valve
from plants.valve_law import Valve24

T = TypeVar("T")

PLANTS: Mapping[str, type[Plant]] = {
    "valve": Valve,
    "servo": Servo,
    "heater": Heater,
    "transfer-function": TransferFunction,
    "first-order": FirstOrder,
    "second-order": SecondOrder,
    "integrating": Integrating,
    "state-space": StateSpace,
    "two-mass": TwoMass,
    "two-heaters": TwoHeaters,
    "unstable": Unstable,
}
_LAWS: Mapping[str, type[Law]] = {"valve-24": Valve24, "pid": Pid, "cascade": Cascade}


def plant_class(name: str) -> type[Plant]:
    return _find(name, PLANTS, "hil_tuner.plants")


def law_class(name: str) -> type[Law]:
    return _find(name, _LAWS, "hil_tuner.laws")


def _find(name: str, built_in: Mapping[str, T], group: str) -> T:
    if name in built_in:
        return built_in[name]
    added = entry_points(group=group)
    if name in added.names:
        return cast(T, added[name].load())
    known = [*built_in, *sorted(added.names)]
    nearest = get_close_matches(name.lower(), known, n=1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"
    raise ValueError(f"{name!r} is unknown; {advice}")
