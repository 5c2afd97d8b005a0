"""The kinds of plant that can be fitted, simplest first."""

from __future__ import annotations

from collections.abc import Mapping

from plants.fitting.family import Family
from plants.fitting.linear_families import (
    FirstOrderFamily,
    IntegratingFamily,
    LeadFamily,
    SecondOrderFamily,
)
from plants.fitting.valve_family import ValveFamily

FAMILIES: Mapping[str, Family] = {
    family.name: family
    for family in (
        FirstOrderFamily(),
        IntegratingFamily(),
        SecondOrderFamily(),
        LeadFamily(),
        ValveFamily(),
    )
}
