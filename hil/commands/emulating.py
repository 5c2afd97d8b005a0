"""`emulate`."""

from __future__ import annotations

import hashlib
import os
import tempfile
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomli_w

from hil.commands.arguments import whole_number
from hil.devices.base import Bounds
from hil.devices.catalogue import context_for, driver_for
from hil.devices.sim import SimDevice, SimDriver
from hil.emulator import Faults, serve
from hil.emulator.firmware import Observer
from hil.errors import InputError
from hil.links.claims import claim
from hil.rig.file import Rig, blaming, load_rig

HEADING = "# Reaches an emulated rig for as long as `hil emulate` serves it.\n\n"


def emulate(
    rig: str | os.PathLike[str] | Rig,
    link: str,
    write_rig: str | os.PathLike[str],
    *,
    paced: bool = False,
    bit_rate: int | None = None,
    faults: str | None = None,
    seed: int = 1,
    ready: Callable[[], object] | None = None,
    should_stop: Callable[[], bool] | None = None,
    observe: Observer | None = None,
) -> None:
    """Serve a simulated rig until KeyboardInterrupt or `should_stop()`.

    Once it can be reached, `write_rig` appears, whole, and `ready` is called.
    """
    rig, path = load_rig(rig), Path(write_rig)
    driver = driver_for(rig)
    if not isinstance(driver, SimDriver):
        raise InputError(f'{rig.name}: device.driver: only a rig with "sim" can be emulated')
    rates = None if faults is None else Faults.parse(faults)
    with blaming(rig.name):
        device = driver.open(context_for(rig, whole_number("seed", seed, 0)))
    limits = _response_limits(rig, device)

    def publish(table: dict[str, Any]) -> None:
        _write(path, HEADING + _reaching(rig, table, limits))
        if ready:
            ready()

    plant = device.simulation.plant
    margin = (limits[1] - limits[0]) / 2
    readable = plant.output_range or (limits[0] - margin, limits[1] + margin)
    port = _port_for(path)
    with claim(f"emulator {port}", str(path)):
        _remove_earlier(path)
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
        )


def _port_for(rig_file: Path) -> Path:
    """The same for each emulator of this file, so that a run can be resumed with the next one."""
    digest = hashlib.sha256(os.fsencode(os.path.realpath(rig_file))).hexdigest()[:16]
    return Path(tempfile.gettempdir()) / f"hil-emulator-{digest}"


def _response_limits(rig: Rig, device: SimDevice) -> Bounds:
    """The emulator counts as hardware, so a rig without limits is given wide ones."""
    if rig.tables.limits:
        return rig.tables.limits.response
    visited = (*rig.tables.experiment.levels, device.simulation.plant.rest_output)
    span = max(visited) - min(visited)
    return min(visited) - span, max(visited) + span


def _reaching(rig: Rig, device: dict[str, Any], limits: Bounds) -> str:
    document = tomllib.loads(rig.text)
    document["device"] = device
    document.setdefault("limits", {"response": list(limits)})
    for parameter in document["parameters"].values():
        parameter.pop("start", None)  # the device holds it, as a real one would
    return tomli_w.dumps(document)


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


def _write(path: Path, text: str) -> None:
    draft = path.with_name(f"{path.name}-draft")
    try:
        draft.write_bytes(text.encode())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
