"""Readers of binary, JSON and CAN logs. Each is imported when its format is met."""
