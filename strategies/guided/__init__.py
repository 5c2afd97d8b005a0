"""A search that models the parts of each evaluation, and evaluates only what looks promising."""

from strategies.guided.cma import SurrogateAssistedCma
from strategies.guided.models import CompositeObjective

__all__ = ["CompositeObjective", "SurrogateAssistedCma"]
