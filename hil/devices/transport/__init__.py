"""Serial lines and CAN buses, for all drivers."""
