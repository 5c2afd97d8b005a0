"""Search on a model of the measurements, after Meyer (2004); section numbers are hers."""

from strategies.surrogate.network import Network, Validation
from strategies.surrogate.strategy import Surrogate

__all__ = ["Network", "Surrogate", "Validation"]
