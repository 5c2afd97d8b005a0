"""The public names of the emulator, which lives in `hil.devices.emulator`."""

from hil.devices.emulator import LINKS, Faults, serve

__all__ = ["LINKS", "Faults", "serve"]
