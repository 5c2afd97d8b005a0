"""Two servo axes, tuned on moves, a load and measured margins."""
