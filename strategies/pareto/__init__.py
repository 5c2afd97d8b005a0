"""The multi-objective strategy of Meyer (2004); sections and equation numbers are hers."""

from strategies.pareto.strategy import Pareto

__all__ = ["Pareto"]
