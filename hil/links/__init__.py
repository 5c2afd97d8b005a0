"""Serial lines and CAN buses for all drivers, and on them the host's end of our wire protocol."""
