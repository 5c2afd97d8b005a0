"""The `canopen` driver: its keys, and the entries that they mean on one device."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.devices.canopen.eds import DataSheet, read_eds
from hil.devices.canopen.entries import KINDS, Address, Entry
from hil.devices.canopen.profiles import PROFILES, Profile, Stop
from hil.devices.driver import Context
from hil.devices.fieldbus.backend import Backend
from hil.devices.fieldbus.driver import ONE_OR_MORE, FieldbusDriver
from hil.devices.fieldbus.scaled import Scale, Scaled
from hil.devices.transport.can_keys import BusKeys
from hil.errors import InputError
from hil.rig.file import error_context
from hil.rig.section import Section
from hil.rig.validation import advice

Writes = Sequence[tuple[Entry, float]]


class Place(Section):
    """An entry, as the rig file names it.

    The rig's value is the device's number times `scale`, plus `offset`.
    """

    entry: str
    type: str | None = None
    scale: Scale = 1.0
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

    def found_in(self, sheet: DataSheet | None) -> Scaled[Entry]:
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


class EntrySetting(Place):
    """An entry with a fixed value to write."""

    value: float


Settings = Annotated[tuple[EntrySetting, ...], ONE_OR_MORE]


def listed(entry: Entry, sheet: DataSheet | None) -> Entry:
    """A standard entry, with the type and the limits that this device gives it."""
    return sheet.entries.get(entry.address, entry) if sheet else entry


class CanopenDriver(BusKeys, FieldbusDriver):
    """The `[device]` table of a CANopen node."""

    driver: str = "canopen"
    node: int = Field(ge=1, le=127)
    eds: str | None = None
    check_identity: bool = True
    profile: Literal[408, 402, "none"] | None = None
    mode: int | str | None = None
    stop_mode: str | None = None
    parameters: dict[str, Place] = Field(default_factory=dict)
    setpoint: Place | None = None
    actuator: Place | None = None
    response: Place | None = None
    effort: Place | None = None
    signals: dict[str, Place] = Field(default_factory=dict)
    setup: Settings = ()
    wake: Settings = ()
    stop: Settings = ()
    rpdo: int = Field(default=1, ge=1, le=512)
    tpdo: int = Field(default=1, ge=1, le=512)
    watchdog: float = Field(default=2.0, ge=0, le=65)
    host_node: int | None = Field(default=None, ge=1, le=127)
    reset_faults: bool = False
    ignore_emergencies: tuple[int, ...] = ()

    @field_validator("mode", mode="before")
    @classmethod
    def _check_mode(cls, given: object) -> object:
        if not (isinstance(given, str) or (type(given) is int and -128 <= given <= 127)):
            raise ValueError(f"must be a name, or a number from -128 to 127, not {given!r:.60}")
        return given

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        self.check_actuator(self.setpoint, self.actuator)
        if self.actuator and self.response is None:
            raise ValueError("response is missing; name the entry of the sensor")
        if not self.actuator and (self.setpoint is None) != (self.response is None):
            raise ValueError("give both setpoint and response, in one unit, or neither")
        if self.host_node == self.node:
            raise ValueError("host_node must differ from node")
        if self.fd:
            raise ValueError("CANopen FD is another protocol; remove fd")
        return self

    def entries(self, sheet: DataSheet | None, profile: int | None) -> EntryMap:
        """What the keys mean on a device with this data sheet and profile."""
        return _entry_map(self, sheet, profile)

    def connect(self, context: Context) -> Backend:
        # Here, because reading a rig file should need neither the extra nor python-can.
        self.require("canopen")
        from hil.devices.canopen.backend import CanopenBackend

        with error_context("device.eds"):
            sheet = read_eds(context.folder / self.eds) if self.eds else None
        return CanopenBackend(self, sheet, context)


@dataclass(frozen=True)
class ProfileSettings:
    """How a device with a profile is run."""

    profile: Profile
    mode: int
    stop: Stop


@dataclass(frozen=True)
class EntryMap:
    """The entry for each role. Under a host controller, `setpoint` is the actuator."""

    parameters: Mapping[str, Scaled[Entry]]
    setpoint: Scaled[Entry]
    response: Scaled[Entry]
    effort: Scaled[Entry] | None
    signals: Mapping[str, Scaled[Entry]]
    profile_settings: ProfileSettings | None
    setup: Writes
    wake: Writes
    stop: Writes


def _entry_map(keys: CanopenDriver, sheet: DataSheet | None, number: int | None) -> EntryMap:
    profile = PROFILES.get(number or 0)
    if profile is None:
        _check_keys_without_profile(keys)
    chosen = _profile_settings(keys, profile) if profile else None
    setup = list(_writes("setup", keys.setup, sheet, "rw"))
    if chosen:
        settings = {**chosen.profile.settings, chosen.profile.mode_entry: chosen.mode}
        setup = [(listed(entry, sheet), value) for entry, value in settings.items()] + setup
    setpoint, response = _setpoint_and_response(keys, sheet, chosen)
    if keys.host_controller:
        keys.host_controller.check_fits(setpoint)
    return EntryMap(
        _parameters(keys.parameters, sheet),
        setpoint,
        response,
        _found("effort", keys.effort, sheet, "r") if keys.effort else None,
        {n: _found(f"signals.{n}", place, sheet, "r") for n, place in keys.signals.items()},
        chosen,
        setup,
        _writes("wake", keys.wake, sheet, "w"),
        _writes("stop", keys.stop, sheet, "w"),
    )


def _profile_settings(keys: CanopenDriver, profile: Profile) -> ProfileSettings:
    mode = profile.usual_mode if keys.mode is None else keys.mode
    if mode is None or (isinstance(mode, str) and mode not in profile.modes):
        problem = "missing" if mode is None else f"{mode!r} is unknown"
        raise InputError(f"device.mode: {problem}; {advice(mode or '', profile.modes)}")
    stop = keys.stop_mode or next(iter(profile.stops))
    if stop not in profile.stops:
        raise InputError(f"device.stop_mode: {stop!r} is unknown; {advice(stop, profile.stops)}")
    number = profile.modes[mode].number if isinstance(mode, str) else mode
    return ProfileSettings(profile, number, profile.stops[stop])


def _check_keys_without_profile(keys: CanopenDriver) -> None:
    problem = "the device is run as neither a CiA 408 valve nor a CiA 402 drive"
    for key in ("mode", "stop_mode"):
        if getattr(keys, key) is not None:
            raise InputError(f"device.{key}: {problem}; remove the key, or give device.profile")
    if not (keys.stop or keys.host_controller):
        raise InputError(f"device.stop: missing, and {problem}; list the writes that make it safe")


def _setpoint_and_response(
    keys: CanopenDriver, sheet: DataSheet | None, chosen: ProfileSettings | None
) -> tuple[Scaled[Entry], Scaled[Entry]]:
    if (place := keys.setpoint or keys.actuator) and keys.response:
        setpoint = _found("actuator" if keys.actuator else "setpoint", place, sheet, "w")
        return setpoint, _found("response", keys.response, sheet, "r")
    modes = [m for m in chosen.profile.modes.values() if m.number == chosen.mode] if chosen else []
    if not modes:
        raise InputError("device.setpoint and device.response: missing; name their entries")
    [mode] = modes
    setpoint = Scaled(listed(mode.setpoint, sheet), mode.scale)
    return setpoint, Scaled(listed(mode.response, sheet), mode.scale)


def _parameters(places: Mapping[str, Place], sheet: DataSheet | None) -> dict[str, Scaled[Entry]]:
    found: dict[str, Scaled[Entry]] = {}
    for name, place in places.items():
        scaled = _found(f"parameters.{name}", place, sheet, "rw")
        if taken := [other for other, s in found.items() if s.entry == scaled.entry]:
            raise InputError(
                f"device.parameters.{name}: {scaled.entry} is {taken[0]} already; remove one"
            )
        found[name] = scaled
    return found


def _writes(
    key: str, settings: Sequence[EntrySetting], sheet: DataSheet | None, uses: str
) -> Writes:
    writes = []
    for position, setting in enumerate(settings):
        scaled = _found(f"{key}[{position}]", setting, sheet, uses)
        with error_context(f"device.{key}[{position}]"):
            writes.append((scaled.entry, scaled.to_device(setting.value)))
    return writes


def _found(key: str, place: Place, sheet: DataSheet | None, uses: str) -> Scaled[Entry]:
    with error_context(f"device.{key}"):
        scaled = place.found_in(sheet)
        if "w" in uses and not scaled.entry.is_writable:
            raise InputError(f"the EDS says that {scaled.entry} is read-only; name another entry")
        if "r" in uses and not scaled.entry.is_readable:
            raise InputError(f"the EDS says that {scaled.entry} is write-only; name another entry")
    return scaled
