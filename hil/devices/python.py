"""The `python` driver: a device that the user's own code provides."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from hil.core.device import Device
from hil.devices.driver import Context, Driver
from hil.errors import InputError, RigError
from hil.rig.file import error_context
from hil.rig.user_code import Reference, guarded, load

METHODS = ("read_parameters", "write_parameters", "step", "stop", "close")


class PythonDriver(Driver):
    """The `[device]` table of a device that the user's own function builds."""

    factory: Reference
    simulated: bool = False
    constants: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)

    @property
    def is_hardware(self) -> bool:
        return not self.simulated

    def nominal_constants(self, context: Context) -> dict[str, Any]:
        return self.constants

    def open(self, context: Context) -> Device:
        with error_context("device.factory"):
            connect = load(self.factory, context.folder)
            with guarded(self.factory, RigError):
                device: Device = connect(**_seed_for(connect, context.seed) | self.constants)
            if missing := [name for name in METHODS if not callable(getattr(device, name, None))]:
                raise InputError(
                    f"{self.factory} returned a {type(device).__name__}, which lacks "
                    f"{', '.join(missing)}; see hil.Device"
                )
        return device


def _seed_for(factory: Callable[..., Any], seed: int) -> dict[str, int]:
    """The argument `seed`, if the factory requires one."""
    try:
        wanted = inspect.signature(factory).parameters.get("seed")
    except ValueError:  # compiled code may have no signature
        return {}
    return {"seed": seed} if wanted and wanted.default is wanted.empty else {}
