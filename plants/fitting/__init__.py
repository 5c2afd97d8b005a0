"""Fits a plant to recorded efforts and responses: arrays in, a `Plant` out."""

from collections.abc import Mapping

from plants.fitting.family import ModelStructure
from plants.fitting.linear_families import (
    FirstOrderFamily,
    IntegratingFamily,
    LeadFamily,
    SecondOrderFamily,
    UnstableFamily,
)
from plants.fitting.record import Record
from plants.fitting.replaying import predict, replay
from plants.fitting.solving import Fit, fit
from plants.fitting.valve_family import ValveFamily

FAMILIES: Mapping[str, ModelStructure] = {
    family.name: family
    for family in (
        FirstOrderFamily(),
        IntegratingFamily(),
        SecondOrderFamily(),
        LeadFamily(),
        UnstableFamily(),
        ValveFamily(),
    )
}
"""The kinds of plant that can be fitted, simplest first."""

Family = ModelStructure

__all__ = ["FAMILIES", "Family", "Fit", "ModelStructure", "Record", "fit", "predict", "replay"]
