"""Drivers by name. Each is imported only when a rig uses it, so a broken one breaks only itself."""

from __future__ import annotations

from dataclasses import replace
from importlib.metadata import EntryPoint, entry_points

from hil.devices.driver import Context, Driver
from hil.errors import InputError
from hil.rig.file import Rig, error_context
from hil.rig.user_code import guarded
from hil.rig.validation import advice, validated

GROUP = "hil_tuner.drivers"
BUILT_IN = {
    "sim": "hil.devices.sim:SimDriver",
    "python": "hil.devices.python:PythonDriver",
    "fmu": "hil.devices.fmu.driver:FmuDriver",
    "serial": "hil.devices.native.driver:SerialDriver",
    "can": "hil.devices.native.driver:CanDriver",
    "canopen": "hil.devices.canopen.driver:CanopenDriver",
    "console": "hil.devices.console.driver:ConsoleDriver",
    "dbc": "hil.devices.dbc.driver:DbcDriver",
    "modbus": "hil.devices.modbus.driver:ModbusDriver",
    "opcua": "hil.devices.opcua.driver:OpcuaDriver",
    "manual": "hil.analysis.manual.driver:ManualDriver",
}


def driver_for(rig: Rig) -> Driver:
    """The rig's checked `[device]` table. Hardware without limits is refused here."""
    with error_context(rig.name):
        driver = driver_from(rig.tables.device)
        if driver.is_hardware and rig.tables.limits is None:
            raise InputError(
                "limits: missing, and only a simulated rig may do without; add [limits] "
                "with response = [lowest, highest]"
            )
        if driver.is_operated and rig.case:
            raise InputError("a device that a person works cannot be a case; tune it by itself")
        if rig.keeps_control and driver.needs_host:
            raise InputError(
                'limits.safe_state: "hold" needs a device that runs on without this computer, '
                "which this link's heartbeat, keep-alive or host controller rules out; "
                "make the device's own safe state hold the plant"
            )
    return driver


def is_model(rig: Rig) -> bool:
    """Whether its device is made afresh from files, and so keeps nothing. It loads no driver."""
    return rig.tables.device.get("driver") in ("sim", "fmu")


def driver_from(table: dict[str, object]) -> Driver:
    return validated(_driver_class(table.get("driver")), table, "device")


def context_for(rig: Rig, seed: int = 1) -> Context:
    parameters = rig.tables.parameters
    bounds = {name: (parameter.min, parameter.max) for name, parameter in parameters.items()}
    starts = {name: p.start for name, p in parameters.items() if p.start is not None}
    hold = None if rig.is_hold_open else rig.tables.experiment.hold
    context = Context(rig.folder, bounds, starts, seed, hold, rig.keeps_control, tuple(rig.signals))
    units = {name: parameter.unit for name, parameter in parameters.items()}
    return replace(context, units=units, response_unit=rig.tables.experiment.unit)


def _driver_class(name: object) -> type[Driver]:
    if isinstance(name, str) and name in BUILT_IN:
        entry = EntryPoint(name, BUILT_IN[name], GROUP)
    else:
        added = entry_points(group=GROUP)
        if not isinstance(name, str) or name not in added.names:
            problem = "missing" if name is None else f"{name!r} is unknown"
            known = [*BUILT_IN, *sorted(added.names)]
            raise InputError(f"device.driver: {problem}; {advice(str(name or ''), known)}")
        entry = added[name]
    with guarded(f"device.driver: loading {name}"):
        found: type[Driver] = entry.load()
    return found
