"""Ready rig files and the firmware library, shipped as package data."""
