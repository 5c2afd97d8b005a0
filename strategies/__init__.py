"""Search strategies: ask/tell classes on arrays, with no I/O and no notion of a rig."""

from strategies.base import CommonOptions, Stakes, Strategy
from strategies.loop import minimize
from strategies.registry import create, names
from strategies.scored import Scored

__all__ = ["CommonOptions", "Scored", "Stakes", "Strategy", "create", "minimize", "names"]
