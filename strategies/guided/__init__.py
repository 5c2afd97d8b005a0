"""A search that models the parts of each evaluation, and evaluates only what looks promising."""

from strategies.guided.assisted import SurrogateAssisted
from strategies.guided.models import CompositeObjective

__all__ = ["CompositeObjective", "SurrogateAssisted"]
