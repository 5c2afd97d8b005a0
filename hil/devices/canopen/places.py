"""Where a rig file says that a value lives, and the way between its unit and the device's."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import field_validator, model_validator

from hil.devices.canopen.eds import Sheet
from hil.devices.canopen.entries import KINDS, Address, Entry
from hil.devices.fieldbus.lists import ONE_OR_MORE
from hil.devices.fieldbus.scaled import Scaled
from hil.errors import InputError
from hil.rig.complaints import advice
from hil.rig.section import Section


class Place(Section):
    """The rig's value is the device's number times `scale`, plus `offset`."""

    entry: str
    type: str | None = None
    scale: float = 1.0
    offset: float = 0.0

    @model_validator(mode="before")
    @classmethod
    def _allow_the_entry_alone(cls, given: Any) -> Any:
        table = given if isinstance(given, dict | Place) else {"entry": given}
        if isinstance(table, dict) and type(index := table.get("entry")) is int:
            return table | {"entry": f"0x{index:04X}"}
        return table

    @field_validator("type")
    @classmethod
    def _check_type(cls, name: str | None) -> str | None:
        if name is not None and name not in KINDS:
            raise ValueError(f"{name!r} is unknown; {advice(name, KINDS)}")
        return name

    @field_validator("scale")
    @classmethod
    def _check_scale(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("must not be zero")
        return scale

    def found_in(self, sheet: Sheet | None) -> Scaled[Entry]:
        address = Address.parse(self.entry)
        if address and self.type and not (sheet and address in {*sheet.entries, *sheet.others}):
            entry = Entry(address, KINDS[self.type])
        elif sheet is None:
            example = f'{{ entry = "{address or "0x2000:1"}", type = "int16" }}'
            raise InputError(f"without device.eds, give an address and a type: {example}")
        else:
            entry = sheet.find(self.entry)
            if self.type not in (None, entry.kind.name):
                raise InputError(
                    f"{sheet.file} says that {entry} is {entry.kind.name}; remove the type"
                )
        return Scaled(entry, self.scale, self.offset)


class Setting(Place):
    value: float


Settings = Annotated[tuple[Setting, ...], ONE_OR_MORE]


def listed(entry: Entry, sheet: Sheet | None) -> Entry:
    """A standard entry, with the type and the limits that this device gives it."""
    return sheet.entries.get(entry.address, entry) if sheet else entry
