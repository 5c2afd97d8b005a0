"""Strategies by name: ours, and those of the entry-point group `hil_tuner.strategies`."""

import inspect
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from numpy.typing import ArrayLike

from strategies.base import Strategy
from strategies.checks import one_of

GROUP = "hil_tuner.strategies"
BUILT_IN = {
    "auto": "strategies.auto:Auto",
    "bga": "strategies.breeder:Breeder",
    "cma": "strategies.cma:Cma",
    "competition": "strategies.competition:Competition",
    "es": "strategies.es.generation:EvolutionStrategy",
    "es-alternating": "strategies.es.variants:Alternating",
    "es-simultaneous": "strategies.es.variants:Simultaneous",
    "es-hybrid": "strategies.es.hybrid:Hybrid",
    "ga": "strategies.genetic:GeneticAlgorithm",
    "hooke-jeeves": "strategies.hooke_jeeves:HookeJeeves",
    "hooke-jeeves-restart": "strategies.hooke_jeeves:RestartingHookeJeeves",
    "islands": "strategies.islands:Islands",
    "pareto": "strategies.pareto:Pareto",
    "surrogate": "strategies.surrogate:Surrogate",
}


def names() -> list[str]:
    """Every name that `create` accepts. Imports no plug-in."""
    return sorted({*BUILT_IN, *entry_points(group=GROUP).names})


def create(
    name: str, lower: ArrayLike, upper: ArrayLike, seed: int = 1, **options: Any
) -> Strategy:
    """A new strategy that searches the box [lower, upper]."""
    kind = _load(name)
    known = _options_of(kind)
    for option in options:
        one_of(f"{name} option", option, known)
    return kind(lower, upper, seed, **options)


def _load(name: str) -> type[Strategy]:
    if name in BUILT_IN:
        entry = EntryPoint(name, BUILT_IN[name], GROUP)
    else:
        entry = entry_points(group=GROUP)[one_of("strategy", name, names())]
    try:
        kind = entry.load()
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"strategy {name!r} cannot be loaded from {entry.value}: {error}"
        ) from error
    if not (isinstance(kind, type) and issubclass(kind, Strategy)):
        raise ValueError(f"strategy {name!r}: {entry.value} is no subclass of strategies.Strategy")
    return kind


def _options_of(kind: type[Strategy]) -> set[str]:
    """The constructor's named options, and its ancestors' as far as `**options` reaches."""
    options: set[str] = set()
    for ancestor in kind.__mro__:
        if constructor := vars(ancestor).get("__init__"):
            parameters = inspect.signature(constructor).parameters.values()
            options |= {p.name for p in parameters if p.default is not p.empty}
            if not any(p.kind is p.VAR_KEYWORD for p in parameters):
                break
    return options - {"seed"}
