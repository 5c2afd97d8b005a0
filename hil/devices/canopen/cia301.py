"""The numbers of CiA 301, with its SDO aborts and emergencies in words.

All identifiers but NMT and SYNC have the node's number added.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

NMT = 0x000
SYNC = 0x080
EMERGENCY = 0x080
TPDO = 0x180
RPDO = 0x200
PDO_SPACING = 0x100
SDO_REPLY = 0x580
SDO_REQUEST = 0x600
HEARTBEAT = 0x700

# NMT commands
START = 0x01
HALT = 0x02
ENTER_PRE_OPERATIONAL = 0x80

# NMT states, as heartbeats give them
BOOTING = 0x00
STOPPED = 0x04
OPERATIONAL = 0x05
PRE_OPERATIONAL = 0x7F

# A PDO's communication parameters; its mapping lies MAPPING further on.
RPDO_PARAMETERS = 0x1400
TPDO_PARAMETERS = 0x1800
MAPPING = 0x200
INVALID = 1 << 31
EVERY_SYNC = 1
ON_EVENT = 255

SAVE = int.from_bytes(b"save", "little")


READ_ONLY = 0x06010002
NO_OBJECT = 0x06020000
NOT_MAPPABLE = 0x06040041
PDO_TOO_LONG = 0x06040042
WRONG_LENGTH = 0x06070010
NO_SUBINDEX = 0x06090011
BAD_VALUE = 0x06090030
TOO_HIGH = 0x06090031
TOO_LOW = 0x06090032
BAD_COMMAND = 0x05040001
NOT_STORED = 0x08000020
WRONG_STATE = 0x08000022

_NAME_AGAIN = "check the address, and that the EDS fits the firmware"
_TYPE_AGAIN = "check the entry's type"
_NARROW = "narrow min and max, or check the scale"
_ASK_THE_MANUAL = "see the device's manual"
_ABORTS = {
    0x05030000: ("the toggle bit did not change", "is another master using it?"),
    0x05040000: ("the transfer timed out", "is another master using it?"),
    BAD_COMMAND: ("it does not know the command", "is another master using it?"),
    0x05040005: ("it is out of memory", _ASK_THE_MANUAL),
    0x06010000: ("the entry allows no such access", _ASK_THE_MANUAL),
    0x06010001: ("the entry is write-only", "name one that can be read back"),
    READ_ONLY: ("the entry is read-only", "name a writable one, or unlock the device"),
    NO_OBJECT: ("there is no such entry", _NAME_AGAIN),
    NOT_MAPPABLE: ("that entry cannot go into a PDO", "name one that can"),
    PDO_TOO_LONG: ("the entries do not fit into a PDO", "name shorter ones"),
    0x06040043: ("the value conflicts with another parameter", _ASK_THE_MANUAL),
    0x06040047: ("the value conflicts with something inside it", _ASK_THE_MANUAL),
    0x06060000: ("its hardware has failed", _ASK_THE_MANUAL),
    WRONG_LENGTH: ("the value has the wrong size", _TYPE_AGAIN),
    0x06070012: ("the value has too many bytes", _TYPE_AGAIN),
    0x06070013: ("the value has too few bytes", _TYPE_AGAIN),
    NO_SUBINDEX: ("there is no such subindex", _NAME_AGAIN),
    BAD_VALUE: ("the value is not allowed", _NARROW),
    TOO_HIGH: ("the value is too high", _NARROW),
    TOO_LOW: ("the value is too low", _NARROW),
    0x06090036: ("a maximum would be below its minimum", _NARROW),
    0x060A0023: ("its SDO channel is busy", "is another master using it?"),
    NOT_STORED: ("it cannot take or store the value", _ASK_THE_MANUAL),
    0x08000021: ("it is under local control", "switch it to control by the bus"),
    WRONG_STATE: ("its present state does not allow that", _ASK_THE_MANUAL),
    0x08000023: ("it has no object dictionary", _ASK_THE_MANUAL),
    0x08000024: ("it has no data", _ASK_THE_MANUAL),
}
# A code's leading digits name its class, so the longest match is the most exact.
_EMERGENCIES = {
    "1": "a generic error",
    "2": "a current fault",
    "21": "a fault of the input current",
    "22": "a fault of an internal current",
    "23": "a fault of the output current",
    "3": "a voltage fault",
    "31": "a fault of the mains voltage",
    "32": "a fault of an internal voltage",
    "33": "a fault of the output voltage",
    "4": "a temperature fault",
    "41": "a fault of the ambient temperature",
    "42": "a fault of the device's temperature",
    "5": "a hardware fault",
    "6": "a software fault",
    "63": "a fault in its parameters",
    "7": "a fault in an attached module",
    "73": "a sensor fault",
    "8": "a monitoring fault",
    "81": "a communication fault",
    "8110": "lost CAN frames",
    "8120": "too many CAN errors",
    "8130": "a missing heartbeat",
    "8140": "a recovery from bus-off",
    "8150": "a clash of CAN identifiers",
    "82": "a protocol error",
    "8210": "a PDO that is too short",
    "8220": "a PDO that is too long",
    "8240": "a SYNC of the wrong length",
    "8250": "an overdue PDO",
    "8611": "a following error",
    "9": "an external error",
    "F0": "a fault in an additional function",
    "FF": "a fault that its manual describes",
}


def abort_words(code: int) -> str:
    cause, remedy = _ABORTS.get(code, ("it gives no standard reason", _ASK_THE_MANUAL))
    return f"{cause} (abort 0x{code:08X}); {remedy}"


class Emergency(NamedTuple):
    """An emergency message: error code, error register, and the vendor's own bytes."""

    code: int
    register: int = 0
    vendors: bytes = b""

    @classmethod
    def unpack(cls, data: bytes) -> Emergency:
        return cls(*struct.unpack("<HB5s", data[:8].ljust(8, b"\0")))

    @property
    def is_all_clear(self) -> bool:
        return self.code >> 8 == 0

    @property
    def is_about_the_bus(self) -> bool:
        return self.code >> 8 == 0x81 or self.code == 0x8250

    def __str__(self) -> str:
        digits = f"{self.code:04X}"
        known = (_EMERGENCIES[digits[:n]] for n in (4, 2, 1) if digits[:n] in _EMERGENCIES)
        details = f"emergency 0x{digits}"
        if self.register:
            details += f", register 0x{self.register:02X}"
        if any(self.vendors):
            details += f", data {self.vendors.hex(' ')}"
        return f"{next(known, 'an error of no standard class')} ({details})"
