"""`hil emulate`: serves a simulated rig over a real link."""

from __future__ import annotations

import hashlib
import os
import tempfile
import tomllib
from collections.abc import Callable, Mapping
from contextlib import closing
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import Any

import tomli_w

import plants
from hil.core.arguments import whole_number
from hil.core.device import Bounds
from hil.core.extras import require
from hil.core.files import write_whole
from hil.devices.emulator import LINKS, Faults, serve
from hil.devices.emulator.faults import FaultInjector, Observer
from hil.devices.emulator.link import FieldbusServer, Link
from hil.devices.emulator.live import (
    LiveRig,
    OpenLoop,
    fitting_speed,
    is_scalable,
    remark_on,
    rescaled,
)
from hil.devices.registry import context_for, driver_for
from hil.devices.sim import SimDevice, SimDriver
from hil.devices.transport.base import claim
from hil.errors import InputError
from hil.rig.file import Rig, error_context, load_rig

HEADING = "# Reaches an emulated rig for as long as `hil emulate` serves it.\n\n"
MOST_SPEED = 1e4
FIELDBUS_LINKS = {
    "canopen": "canopen_link:CanopenLink",
    "console": "console_link:ConsoleLink",
    "dbc": "dbc_link:DbcLink",
    "modbus": "modbus_link:ModbusLink",
    "modbus-tcp": "modbus_link:ModbusTcpLink",
    "opcua": "opcua_server:OpcuaServer",
}
"""Classes in `hil.devices.emulator`. They are imported on demand, because one needs an extra."""


def emulate(
    rig: str | os.PathLike[str] | Rig,
    link: str,
    write_rig: str | os.PathLike[str],
    *,
    paced: bool = False,
    bit_rate: int | None = None,
    faults: str | None = None,
    seed: int = 1,
    speed: float | None = None,
    host_controller: bool = False,
    ready: Callable[[], object] | None = None,
    should_stop: Callable[[], bool] | None = None,
    observe: Observer | None = None,
    remark: Callable[[str], object] | None = None,
) -> None:
    """Serve a simulated rig until KeyboardInterrupt or `should_stop()`.

    Once it can be reached, `write_rig` appears, whole, and `ready` is called. `remark` hears if
    the rig's time had to be scaled, or is too fast for the link.
    """
    rig, path = load_rig(rig), Path(write_rig)
    if rig.cases:
        raise InputError(f"{rig.name}: cases: an emulator is one device; emulate a rig without")
    driver = driver_for(rig)
    if not isinstance(driver, SimDriver):
        raise InputError(f'{rig.name}: device.driver: only a rig with "sim" can be emulated')
    rates = Faults.parse(faults or "")
    _check_options(link, paced, bit_rate, speed, host_controller)
    _check_fit(link, rates, rig, speed)
    with error_context(rig.name):
        device = driver.open(context_for(rig, whole_number("seed", seed, 0)))
    plant = device.simulation.plant
    limits = _response_limits(rig, device)
    readable = plant.output_range or _widened(limits)
    document = _document(rig, limits, device.read_parameters() if host_controller else None)

    def publish(table: dict[str, Any]) -> None:
        write_whole(path, [HEADING, tomli_w.dumps(document | {"device": table})])
        if ready:
            ready()

    port = _port_for(path)
    with claim(f"emulator {port}", str(path)):
        _remove_earlier(path)
        if link in LINKS:
            serve(
                device,
                link,
                ready=publish,
                signals=(readable, plant.effort_range),
                paced=paced,
                faults=rates,
                seed=seed,
                bit_rate=bit_rate,
                port=port,
                should_stop=should_stop,
                observe=observe,
                spans={name: _widened(bounds) for name, bounds in rig.limits.signals.items()},
            )
            return
        kind = EntryPoint(link, f"hil.devices.emulator.{FIELDBUS_LINKS[link]}", "").load()
        observe = observe or (lambda kind, details: None)
        speed = 1.0 if paced or host_controller else speed or fitting_speed(rig, kind.period)
        document = rescaled(rig, document, speed)
        if remark and (text := remark_on(rig, kind.period, speed)):
            remark(text)
        simulation, ranges, more = device.simulation, device.describe().ranges, {}
        if host_controller:
            more = {"host_controller": _host_controller(driver, plant)}
            simulation, ranges = plants.Simulation(plant, OpenLoop, seed), {}
        live = LiveRig(simulation, ranges, readable, kind.period, speed, observe)
        if issubclass(kind, Link):
            server = FieldbusServer(kind, live, port, FaultInjector(rates, seed, observe))
        else:
            server = kind(live, port)
        with closing(server):
            publish({**server.table(path), "sample_period": live.period, **more})
            while not (should_stop and should_stop()):
                server.turn()


def _check_options(
    link: str, paced: bool, bit_rate: int | None, speed: float | None, host_controller: bool
) -> None:
    if link not in (known := (*LINKS, *FIELDBUS_LINKS)):
        raise InputError(f"there is no link {link!r}; choose from {', '.join(known)}")
    if link in LINKS and (speed is not None or host_controller):
        raise InputError(f"--speed and --host-controller are for {', '.join(FIELDBUS_LINKS)} only")
    if link in FIELDBUS_LINKS and bit_rate is not None:
        raise InputError(f"--bit-rate is for {' and '.join(LINKS)} only")
    if speed is not None and not 1 / MOST_SPEED <= speed <= MOST_SPEED:
        raise InputError(f"--speed is {speed:g}; give {1 / MOST_SPEED:g} to {MOST_SPEED:g}")
    if speed not in (None, 1) and (paced or host_controller):
        raise InputError("--paced and --host-controller mean real time; leave out --speed")


def _check_fit(link: str, faults: Faults, rig: Rig, speed: float | None) -> None:
    if speed not in (None, 1) and not is_scalable(rig):
        raise InputError("--speed scales only steps, and this rig has other tests; leave it out")
    if link == "modbus-tcp" and (faults.drop or faults.corrupt or faults.duplicate):
        raise InputError("TCP delivers every byte once and intact; choose other --faults")
    if link == "opcua":
        if faults != Faults():
            raise InputError("--faults cannot be injected on opcua; choose another link")
        require("asyncua", "opcua", "--link opcua")


def _host_controller(driver: SimDriver, plant: plants.Plant) -> dict[str, Any]:
    lowest, highest = plant.effort_range
    return {
        "law": driver.controller,
        "effort_range": [lowest, highest],
        "off": min(max(0.0, lowest), highest),
        "presets": driver.presets,
    }


def _port_for(rig_file: Path) -> Path:
    """A path that every emulator of this rig file uses, so that a run can resume with the next."""
    digest = hashlib.sha256(os.fsencode(os.path.realpath(rig_file))).hexdigest()[:16]
    return Path(tempfile.gettempdir()) / f"hil-emulator-{digest}"


def _response_limits(rig: Rig, device: SimDevice) -> Bounds:
    """The rig's limits, or else wide ones, since the emulator counts as hardware."""
    if rig.tables.limits:
        return rig.tables.limits.response
    visited = [segment.target for test in rig.tests for segment in (test.homing, *test.segments)]
    visited.append(device.simulation.plant.rest_output)
    span = max(max(visited) - min(visited), *(test.height or 0 for test in rig.tests)) or 1.0
    return min(visited) - span, max(visited) + span


def _widened(limits: Bounds) -> Bounds:
    margin = (limits[1] - limits[0]) / 2
    return limits[0] - margin, limits[1] + margin


def _document(rig: Rig, limits: Bounds, starts: Mapping[str, float] | None) -> dict[str, Any]:
    """The rig file for the emulator. Without `starts` the device holds them, like a real one."""
    document = tomllib.loads(rig.text)
    document.setdefault("limits", {"response": list(limits)})
    for name, parameter in document["parameters"].items():
        parameter.pop("start", None)
        if starts:
            parameter["start"] = starts[name]
    return document


def _remove_earlier(path: Path) -> None:
    """Scripts wait for the file to appear, so one from an earlier emulator has to go first."""
    try:
        with path.open("rb") as file:
            beginning = file.read(len(HEADING))
        if beginning and beginning != HEADING.encode():
            raise InputError(f"{path}: exists and is not an emulator's; choose another --write-rig")
        path.unlink()
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(f"{path}: cannot be replaced: {error.strerror}") from None
