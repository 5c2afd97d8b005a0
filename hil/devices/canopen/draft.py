"""The parts of a first rig file, from an EDS. Its text lands only in strings and comments."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from hil.core.device import LARGEST
from hil.core.wording import plain, toml_value
from hil.devices.canopen.eds import DataSheet
from hil.devices.canopen.entries import Entry
from hil.devices.canopen.profiles import CONTROL_WORD, PROFILES, Profile
from hil.devices.fieldbus.scaled import Scaled
from hil.rig.tables import MOST_PARAMETERS

LOG_SCALE_FROM = 10.0
_FIRST_OWN_INDEX = 0x2000
_SOUNDS_LIKE_A_GAIN = re.compile(
    r"gain|proportional|integra|derivative|feed_?forward|(^|_)(k_?[pid]|t[idnv]|pid?)(_|$)"
)
_NAMES_A_LOOP = re.compile(
    r"position|velocity|speed|spool|pressure|loop|regulator|controller|(^|_)pid?(_|$)"
    r"|^(k_?[pid]|t[idnv])$"
)
_NOT_TO_BE_TUNED = re.compile(
    # Limits and protections
    r"lim|protect|i2t|i_t_|therm|over|fault|error|thresh|window|wind_?up|satur|clamp|band|brak"
    r"|safe|monitor|warn|(^|_)(max|min)"
    # Calibration and measurement
    r"|calib|offset|trim|scal|sensor|analog|(^|_)(adc|dac|a[io]\d*|input|output)(_|$)|hall|encoder"
    r"|resolver|sincos|feedback|observer|estimat|pll|filter|sampl|actual|demand"
    # Switches, and the inner loops on which the others rely
    r"|enabl|mode|select|switch|schedul|index|config|option|current|flux|torque|volt|field|fan"
)
_OUTER_LOOP_RECORDS = (0x60F9, 0x60FB)
"""CiA 402's parameter sets of velocity and position control."""
_AROUND_DEFAULT = 4
"""A gain without limits is offered from its default divided by this, to its default times this."""
_PROFILE_KEYS = {
    408: """\
profile = 408  # a valve. By default, its spool is tuned, in % of the stroke
# For another loop, give its control mode (0x6043) and its entries:
# mode = 5
# setpoint = { entry = "0x6380:1", scale = 1.0 }
# response = { entry = "0x6381:1", scale = 1.0 }""",
    402: """\
profile = 402  # a drive. Levels and limits are in its own units, such as increments
# mode = "position"  # choose one: position, velocity, torque, or each with "profile-" before it""",
    None: """\
# The data sheet names neither CiA 408 nor CiA 402, so say how the device is run:
# setpoint = { entry = "0x2000:1", scale = 1.0 }
# response = { entry = "0x2000:2", scale = 1.0 }
# wake = { entry = "0x2001", value = 1 }
# stop = { entry = "0x2001", value = 0 }""",
}


def draft(sheet: DataSheet, device: Mapping[str, Any]) -> dict[str, str]:
    """The gaps of the template, filled. Keys of `device` that are None are left to the user."""
    number = _profile_number(sheet)
    places, parameters, active = [], [], 0
    for key, entry in _offered(sheet, PROFILES.get(number or 0)):
        place: dict[str, Any] = {"entry": str(entry.address), "scale": entry.factor}
        where = toml_value(place if entry.factor != 1 else place["entry"])
        places.append(f"{key} = {where}  # {plain(entry.name)}, {entry.kind.name}")
        is_gain = _is_surely_a_gain(key, entry)
        if is_gain and not _is_limited(entry):
            entry = _around_default(entry)
        is_active = is_gain and _is_limited(entry) and active < MOST_PARAMETERS
        active += is_active
        parameters.append(
            ("" if is_active else "# ") + _parameter(key, Scaled(entry, entry.factor))
        )
    examples = {"interface": "socketcan", "channel": "can0", "node": 1, "bitrate": 500_000}
    lines = [
        f"# {key} = {toml_value(examples[key])}"
        if value is None
        else f"{key} = {toml_value(value)}"
        for key, value in device.items()
    ]
    return {
        "product": plain(sheet.product or sheet.file),
        "device": "\n".join(lines),
        "profile": _PROFILE_KEYS[number],
        "places": "\n".join(places) or '# kp = { entry = "0x2100:1", scale = 0.001 }',
        "parameters": "\n".join(parameters) or "# kp = { min = 0.1, max = 10.0 }",
    }


def _profile_number(sheet: DataSheet) -> int | None:
    """Many data sheets leave the device type open, but the entries tell."""
    if sheet.profile:
        return sheet.profile if sheet.profile in PROFILES else None
    for number in (402, 408):  # a drive may have a valve's 0x6043 too, but cannot write it
        mode = sheet.entries.get(PROFILES[number].mode_entry.address)
        if CONTROL_WORD.address in sheet.entries and mode and mode.is_writable:
            return number
    return None


def _offered(sheet: DataSheet, profile: Profile | None) -> Iterator[tuple[str, Entry]]:
    driven = []
    if profile:
        setpoints = (mode.setpoint for mode in profile.modes.values())
        driven = [
            e.address for e in (CONTROL_WORD, profile.mode_entry, *profile.settings, *setpoints)
        ]
    taken: set[str] = set()
    for address, entry in sorted(sheet.entries.items()):
        is_setting = entry.is_writable and entry.is_readable and entry.kind.name != "bool"
        if not is_setting or address.number < _FIRST_OWN_INDEX or address in driven:
            continue
        key = _key(entry.name)
        if _is_limited(entry) or _sounds_like_a_gain(key) or _is_surely_a_gain(key, entry):
            if not key or key in taken:
                key = f"{key or 'entry'}_{address.number:04x}_{address.sub}"
            taken.add(key)
            yield key, entry


def _is_limited(entry: Entry) -> bool:
    low, high = Scaled(entry, entry.factor).span
    has_limits = entry.high is not None and entry.span != entry.kind.span
    return has_limits and -LARGEST <= low < high <= LARGEST


def _sounds_like_a_gain(key: str) -> bool:
    return _SOUNDS_LIKE_A_GAIN.search(key) is not None


def _is_surely_a_gain(key: str, entry: Entry) -> bool:
    """A gain of an outer loop. Many other things are called a gain, so a doubt means no."""
    is_in_a_loop = entry.address.number in _OUTER_LOOP_RECORDS or _NAMES_A_LOOP.search(key)
    # In a record called "PID gains", not every member is one.
    member = _key(entry.name.rpartition(".")[2])
    is_term = _sounds_like_a_gain(member) or member in ("p", "i", "d")
    return bool(is_in_a_loop) and is_term and not _NOT_TO_BE_TUNED.search(key)


def _around_default(entry: Entry) -> Entry:
    default, (low, high) = entry.default, entry.span
    if default is None or not max(low, 0) < default <= high:
        return entry
    ends = max(default / _AROUND_DEFAULT, low), min(default * _AROUND_DEFAULT, high)
    return replace(entry, low=entry.nearest(ends[0]) or default, high=entry.nearest(ends[1]))


def _key(name: str) -> str:
    return "_".join(re.findall("[a-z0-9]+", name.lower()))


def _parameter(key: str, scaled: Scaled[Entry]) -> str:
    entry, (low, high) = scaled.entry, scaled.span
    table: dict[str, Any] = {"min": low, "max": high} if _is_limited(entry) else {}
    if table and 0 < LOG_SCALE_FROM * low <= high:
        table["scale"] = "log"
    if not entry.kind.is_float:
        table["step"] = entry.factor
    if entry.unit:
        table["unit"] = plain(entry.unit)
    notes = [] if "min" in table else ["needs min and max"]
    if entry.default is not None:
        notes.append(f"default {scaled.from_device(entry.default):g}")
    return f"{key} = {toml_value(table)}" + (f"  # {'; '.join(notes)}" if notes else "")
