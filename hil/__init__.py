"""Tunes a controller on a rig. Each command of `hil` is a function here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hil.errors import HilError, InputError, LinkError, LinkLostError, RigError, StorageError

if TYPE_CHECKING:
    from fuzzy_quality import Trace
    from hil.commands.apply import apply
    from hil.commands.check import check
    from hil.commands.choose import choose
    from hil.commands.compare import compare
    from hil.commands.emulate import emulate
    from hil.commands.export import export
    from hil.commands.firmware import firmware
    from hil.commands.identify import identify
    from hil.commands.init import init
    from hil.commands.replay import replay
    from hil.commands.report import report
    from hil.commands.resume import resume
    from hil.commands.schema import rig_schema as schema
    from hil.commands.score import score
    from hil.commands.survey import survey
    from hil.commands.tune import tune
    from hil.commands.verify import verify
    from hil.core.device import Device, DeviceTripError, UnconfirmedSaveError
    from hil.core.results import Outcome
    from hil.core.waveforms import Waveform
    from hil.devices.driver import Context, Driver
    from hil.devices.transport.ports import list_ports as ports
    from hil.journal import Journal
    from hil.rig.file import load_rig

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
    "UnconfirmedSaveError",
    "Waveform",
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
    "verify",
]

# Loaded on first use, so that `hil --help` does not wait for numpy.
_HOMES = {
    "Context": "hil.devices.driver:Context",
    "Device": "hil.core.device:Device",
    "DeviceTripError": "hil.core.device:DeviceTripError",
    "UnconfirmedSaveError": "hil.core.device:UnconfirmedSaveError",
    "Driver": "hil.devices.driver:Driver",
    "Journal": "hil.journal:Journal",
    "Outcome": "hil.core.results:Outcome",
    "Trace": "fuzzy_quality:Trace",
    "Waveform": "hil.core.waveforms:Waveform",
    "apply": "hil.commands.apply:apply",
    "check": "hil.commands.check:check",
    "choose": "hil.commands.choose:choose",
    "compare": "hil.commands.compare:compare",
    "emulate": "hil.commands.emulate:emulate",
    "export": "hil.commands.export:export",
    "firmware": "hil.commands.firmware:firmware",
    "identify": "hil.commands.identify:identify",
    "init": "hil.commands.init:init",
    "load_rig": "hil.rig.file:load_rig",
    "ports": "hil.devices.transport.ports:list_ports",
    "replay": "hil.commands.replay:replay",
    "report": "hil.commands.report:report",
    "resume": "hil.commands.resume:resume",
    "schema": "hil.commands.schema:rig_schema",
    "score": "hil.commands.score:score",
    "survey": "hil.commands.survey:survey",
    "verify": "hil.commands.verify:verify",
    "tune": "hil.commands.tune:tune",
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
