"""Tunes a controller on a rig. Each command of `hil` is a function here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hil.errors import HilError, InputError, LinkError, LinkLostError, RigError, StorageError

if TYPE_CHECKING:
    from fuzzy_quality import Trace
    from hil.commands.applying import apply
    from hil.commands.checking import check
    from hil.commands.choosing import choose
    from hil.commands.comparing import compare
    from hil.commands.emulating import emulate
    from hil.commands.exporting import export
    from hil.commands.firmware import firmware
    from hil.commands.identifying import identify
    from hil.commands.initialising import init
    from hil.commands.replaying import replay
    from hil.commands.reporting import report
    from hil.commands.scoring import score
    from hil.commands.surveying import survey
    from hil.commands.tuning import resume, tune
    from hil.devices.base import Device, DeviceTripError
    from hil.devices.driver import Context, Driver
    from hil.journal import Journal
    from hil.links.ports import list_ports as ports
    from hil.loop.outcome import Outcome
    from hil.rig.file import load_rig
    from hil.rig.schema import rig_schema as schema

__all__ = [
    "Context",
    "Device",
    "DeviceTripError",
    "Driver",
    "HilError",
    "InputError",
    "Journal",
    "LinkError",
    "LinkLostError",
    "Outcome",
    "RigError",
    "StorageError",
    "Trace",
    "apply",
    "check",
    "choose",
    "compare",
    "emulate",
    "export",
    "firmware",
    "identify",
    "init",
    "load_rig",
    "ports",
    "replay",
    "report",
    "resume",
    "schema",
    "score",
    "survey",
    "tune",
]

# Loaded on first use, so that `hil --help` does not wait for numpy.
_HOMES = {
    "Context": "hil.devices.driver:Context",
    "Device": "hil.devices.base:Device",
    "DeviceTripError": "hil.devices.base:DeviceTripError",
    "Driver": "hil.devices.driver:Driver",
    "Journal": "hil.journal:Journal",
    "Outcome": "hil.loop.outcome:Outcome",
    "Trace": "fuzzy_quality:Trace",
    "apply": "hil.commands.applying:apply",
    "check": "hil.commands.checking:check",
    "choose": "hil.commands.choosing:choose",
    "compare": "hil.commands.comparing:compare",
    "emulate": "hil.commands.emulating:emulate",
    "export": "hil.commands.exporting:export",
    "firmware": "hil.commands.firmware:firmware",
    "identify": "hil.commands.identifying:identify",
    "init": "hil.commands.initialising:init",
    "load_rig": "hil.rig.file:load_rig",
    "ports": "hil.links.ports:list_ports",
    "replay": "hil.commands.replaying:replay",
    "report": "hil.commands.reporting:report",
    "resume": "hil.commands.tuning:resume",
    "schema": "hil.rig.schema:rig_schema",
    "score": "hil.commands.scoring:score",
    "survey": "hil.commands.surveying:survey",
    "tune": "hil.commands.tuning:tune",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'hil' has no attribute {name!r}")
        module, _, attribute = _HOMES[name].partition(":")
        globals()[name] = getattr(import_module(module), attribute)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
