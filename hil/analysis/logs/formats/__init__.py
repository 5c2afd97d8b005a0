"""Readers of binary logs and of CAN logs. Each is imported when its format is met."""
