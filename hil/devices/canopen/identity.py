"""Is this the device that the rig file means? A wrong node number may well be another's."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hil.devices.canopen.eds import Sheet
from hil.devices.canopen.entries import standard
from hil.devices.canopen.node import Node
from hil.devices.canopen.profiles import PROFILES
from hil.devices.canopen.sdo import Sdo
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.devices.canopen.driver import CanopenDriver

_DEVICE_TYPE = standard(0x1000, 0, "uint32", "device type")
_IDENTITY = [standard(0x1018, 1, "uint32", "vendor"), standard(0x1018, 2, "uint32", "product")]


def profile_number(keys: CanopenDriver, node: Node, sdo: Sdo) -> int | None:
    """The two profiles share the control word, and one's "off" is not the other's."""
    own = int.from_bytes(sdo.read_twice(_DEVICE_TYPE)[:2], "little")
    if keys.profile == "none":
        return None
    if keys.profile and own in PROFILES and own != keys.profile:
        raise InputError(
            f"device.profile: {node.name} follows CiA {own}, not {keys.profile}; check device.node"
        )
    return keys.profile or own


def check_identity(sheet: Sheet, node: Node, sdo: Sdo) -> None:
    for entry, listed in zip(_IDENTITY, sheet.identity, strict=True):
        if listed and (own := sdo.read_if_there(entry)) and own != listed:
            raise InputError(
                f"{node.name} is of {entry.name} {own:#x}, but {sheet.file} describes {listed:#x}; "
                "check device.node and device.eds, or set device.check_identity = false"
            )
