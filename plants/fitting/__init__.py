"""Fits a plant to recorded efforts and responses: arrays in, a `Plant` out."""

from plants.fitting.families import FAMILIES
from plants.fitting.family import Family
from plants.fitting.record import Record
from plants.fitting.replaying import predict, replay
from plants.fitting.solving import Fit, fit

__all__ = ["FAMILIES", "Family", "Fit", "Record", "fit", "predict", "replay"]
