"""What a `[device]` table means for one device: every name looked up, every default filled in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hil.devices.canopen.eds import Sheet
from hil.devices.canopen.entries import Entry
from hil.devices.canopen.places import Place, Setting, listed
from hil.devices.canopen.profiles import PROFILES, Profile, Stop
from hil.devices.fieldbus.scaled import Scaled
from hil.errors import InputError
from hil.rig.complaints import advice
from hil.rig.file import error_context

if TYPE_CHECKING:
    from hil.devices.canopen.driver import CanopenDriver

Writes = Sequence[tuple[Entry, float]]


@dataclass(frozen=True)
class Conduct:
    """How a device with a profile is run."""

    profile: Profile
    mode: int
    stop: Stop


@dataclass(frozen=True)
class Plan:
    """Under a host controller, `setpoint` is the actuator."""

    parameters: Mapping[str, Scaled[Entry]]
    setpoint: Scaled[Entry]
    response: Scaled[Entry]
    effort: Scaled[Entry] | None
    conduct: Conduct | None
    setup: Writes
    wake: Writes
    stop: Writes


def plan_for(keys: CanopenDriver, sheet: Sheet | None, number: int | None) -> Plan:
    """`number` is that of the profile to use."""
    profile = PROFILES.get(number or 0)
    if profile is None:
        _check_keys_without_profile(keys)
    conduct = _conduct(keys, profile) if profile else None
    setup = list(_writes("setup", keys.setup, sheet, "rw"))
    if conduct:
        settings = {**conduct.profile.settings, conduct.profile.mode_entry: conduct.mode}
        setup = [(listed(entry, sheet), value) for entry, value in settings.items()] + setup
    setpoint, response = _signals(keys, sheet, conduct)
    if keys.host_controller:
        with error_context("device.host_controller.effort_range"):
            for effort in keys.host_controller.effort_range:
                setpoint.to_device(effort)
    return Plan(
        _parameters(keys.parameters, sheet),
        setpoint,
        response,
        _found("effort", keys.effort, sheet, "r") if keys.effort else None,
        conduct,
        setup,
        _writes("wake", keys.wake, sheet, "w"),
        _writes("stop", keys.stop, sheet, "w"),
    )


def _conduct(keys: CanopenDriver, profile: Profile) -> Conduct:
    mode = profile.usual_mode if keys.mode is None else keys.mode
    if mode is None or (isinstance(mode, str) and mode not in profile.modes):
        problem = "missing" if mode is None else f"{mode!r} is unknown"
        raise InputError(f"device.mode: {problem}; {advice(mode or '', profile.modes)}")
    stop = keys.stop_mode or next(iter(profile.stops))
    if stop not in profile.stops:
        raise InputError(f"device.stop_mode: {stop!r} is unknown; {advice(stop, profile.stops)}")
    number = profile.modes[mode].number if isinstance(mode, str) else mode
    return Conduct(profile, number, profile.stops[stop])


def _check_keys_without_profile(keys: CanopenDriver) -> None:
    problem = "the device is run as neither a CiA 408 valve nor a CiA 402 drive"
    for key in ("mode", "stop_mode"):
        if getattr(keys, key) is not None:
            raise InputError(f"device.{key}: {problem}; remove the key, or give device.profile")
    if not (keys.stop or keys.host_controller):
        raise InputError(f"device.stop: missing, and {problem}; list the writes that make it safe")


def _signals(
    keys: CanopenDriver, sheet: Sheet | None, conduct: Conduct | None
) -> tuple[Scaled[Entry], Scaled[Entry]]:
    if (place := keys.setpoint or keys.actuator) and keys.response:
        setpoint = _found("actuator" if keys.actuator else "setpoint", place, sheet, "w")
        return setpoint, _found("response", keys.response, sheet, "r")
    for mode in conduct.profile.modes.values() if conduct else ():
        if conduct and mode.number == conduct.mode:
            setpoint = Scaled(listed(mode.setpoint, sheet), mode.scale)
            return setpoint, Scaled(listed(mode.response, sheet), mode.scale)
    raise InputError("device.setpoint and device.response: missing; name their entries")


def _parameters(places: Mapping[str, Place], sheet: Sheet | None) -> dict[str, Scaled[Entry]]:
    found: dict[str, Scaled[Entry]] = {}
    for name, place in places.items():
        scaled = _found(f"parameters.{name}", place, sheet, "rw")
        if twins := [other for other, s in found.items() if s.entry == scaled.entry]:
            raise InputError(
                f"device.parameters.{name}: {scaled.entry} is {twins[0]} already; remove one"
            )
        found[name] = scaled
    return found


def _writes(key: str, settings: Sequence[Setting], sheet: Sheet | None, uses: str) -> Writes:
    writes = []
    for position, setting in enumerate(settings):
        scaled = _found(f"{key}[{position}]", setting, sheet, uses)
        with error_context(f"device.{key}[{position}]"):
            writes.append((scaled.entry, scaled.to_device(setting.value)))
    return writes


def _found(key: str, place: Place, sheet: Sheet | None, uses: str) -> Scaled[Entry]:
    with error_context(f"device.{key}"):
        scaled = place.found_in(sheet)
        if "w" in uses and not scaled.entry.is_writable:
            raise InputError(f"the EDS says that {scaled.entry} is read-only; name another entry")
        if "r" in uses and not scaled.entry.is_readable:
            raise InputError(f"the EDS says that {scaled.entry} is write-only; name another entry")
    return scaled
