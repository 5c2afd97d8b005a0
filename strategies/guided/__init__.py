"""A search that models the parts of each evaluation, and evaluates only what looks promising."""

from strategies.guided.models import Anatomy
from strategies.guided.search import Guided

__all__ = ["Anatomy", "Guided"]
