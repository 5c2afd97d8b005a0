"""Lists the links on this computer without opening any."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from serial.tools.list_ports import comports

_NETWORK_INTERFACES = Path("/sys/class/net")
_ARPHRD_CAN = "280"


@dataclass(frozen=True)
class Port:
    """A serial port or a CAN interface.

    `address` is the `port` of the `serial` driver, or the `channel` of the `can` driver.
    """

    driver: str
    address: str
    description: str


def list_ports() -> list[Port]:
    serial_ports = [
        Port("serial", port.device, _readable(port.description)) for port in sorted(comports())
    ]
    # python-can's own detection loads vendor libraries and listens to the network.
    can_ports = [
        Port("can", folder.name, f"socketcan, {_attribute(folder, 'operstate') or 'unknown'}")
        for folder in sorted(_NETWORK_INTERFACES.glob("*"))
        if _attribute(folder, "type") == _ARPHRD_CAN
    ]
    return serial_ports + can_ports


def _readable(description: str) -> str:
    return "" if description == "n/a" else "".join(filter(str.isprintable, description))


def _attribute(folder: Path, name: str) -> str:
    try:
        return (folder / name).read_text().strip()
    except OSError:
        return ""
