"""Serves a simulated rig over a real link, the way the firmware library would."""

from hil.emulator.faults import Faults as Faults
from hil.emulator.server import LINKS as LINKS
from hil.emulator.server import serve as serve
