"""Simulated plants and controller laws."""

from plants.base import Law, Plant
from plants.cascade import Cascade
from plants.catalogue import law_class, plant_class
from plants.linear import Heater, LinearPlant, Servo, TransferFunction
from plants.low_order import FirstOrder, Integrating, SecondOrder, Unstable
from plants.pid import Pid
from plants.simulation import Samples, Simulation
from plants.state_space import StateSpace, TwoHeaters, TwoMass
from plants.valve import Valve
from plants.valve_law import Valve24

__all__ = [
    "Cascade",
    "FirstOrder",
    "Heater",
    "Integrating",
    "Law",
    "LinearPlant",
    "Pid",
    "Plant",
    "Samples",
    "SecondOrder",
    "Servo",
    "Simulation",
    "StateSpace",
    "TransferFunction",
    "TwoHeaters",
    "TwoMass",
    "Unstable",
    "Valve",
    "Valve24",
    "law_class",
    "plant_class",
]
