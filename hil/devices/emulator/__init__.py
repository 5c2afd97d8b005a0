"""Serves a simulated rig over a real link, the way the firmware library would."""

from hil.devices.emulator.faults import Faults as Faults
from hil.devices.emulator.server import LINKS as LINKS
from hil.devices.emulator.server import serve as serve
