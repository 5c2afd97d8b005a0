"""Servo axes, tuned on moves, a load and measured margins."""
