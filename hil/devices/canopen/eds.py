"""Reads an electronic data sheet (CiA 306), or the DCF made from one.

The canopen library has a reader too, but it drops the limits of floating-point entries without a
word, and those are the gains.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

from hil.core.wording import plain
from hil.devices.canopen.entries import KINDS, Address, DataType, Entry
from hil.errors import InputError
from hil.rig.file import error_context
from hil.rig.text import read_companion

Keys = Mapping[str, str]

DEVICE_TYPE = Address(0x1000)
_BY_CODE = {kind.code: kind for kind in KINDS.values()}
_OBJECT = re.compile(r"([0-9a-f]{4})(?:sub([0-9a-f]{1,2}))?")
_ACCESS = ("ro", "wo", "rw", "rwr", "rww", "const")
_LAST_STANDARD_TYPE = 0x1B


@dataclass(frozen=True)
class DataSheet:
    """A device's data sheet.

    `entries` are the numeric ones; `others` holds the names of the rest.
    """

    file: str
    product: str
    entries: Mapping[Address, Entry]
    others: Mapping[Address, str]
    identity: tuple[int | None, int | None] = (None, None)
    """The numbers of vendor and product."""
    node: int | None = None
    bitrate: int | None = None

    @property
    def profile(self) -> int | None:
        """The number of the device profile, such as 408."""
        entry = self.entries.get(DEVICE_TYPE)
        return int(entry.default) & 0xFFFF if entry and entry.default else None

    def find(self, name: str) -> Entry:
        """The entry with this address, `Record.Member`, or name that no other entry has."""
        named = {**self.others, **{address: e.name for address, e in self.entries.items()}}
        address = Address.parse(name)
        found = [address] if address in named else _called(name, named)
        if len(found) > 1:
            places = ", ".join(map(str, found[:6]))
            raise InputError(f"{self.file} has several {name!r}, at {places}; give the address")
        if not found:
            hint = self._hint(name, address)
            raise InputError(f"{self.file} has no entry {name!r}; {hint}")
        if found[0] not in self.entries:
            raise InputError(f"{self.file} says that {name!r} is no number; name another entry")
        return self.entries[found[0]]

    def _hint(self, name: str, address: Address | None) -> str:
        names = {_folded(entry.name): entry.name for entry in self.entries.values()}
        if address and (subs := [a for a in self.entries if a.number == address.number]):
            return f"it has {', '.join(map(str, subs[:8]))}"
        if not address and (nearest := get_close_matches(_folded(name), names, n=1)):
            return f"did you mean {names[nearest[0]]!r}?"
        return "give its address, such as 0x2000:1, and a type if the EDS does not list it"


def read_eds(path: Path) -> DataSheet:
    with error_context(str(path)):
        return parse_eds(read_companion(path), path.name)


def parse_eds(text: str, file: str) -> DataSheet:
    sections = _sections(text)
    entries: dict[Address, Entry] = {}
    others: dict[Address, str] = {}
    for section, address, name, keys in _variables(sections):
        with error_context(f"[{section}]"):
            kind = _kind(keys, sections)
            if kind is None:
                others[address] = name
            else:
                entries[address] = _entry(address, kind, name, keys)
    if not entries:
        raise InputError("not an EDS: no section such as [1000] describes a number")
    # The standard spells it with one m, and some tools correct it.
    setup = sections.get("devicecomissioning") or sections.get("devicecommissioning", {})
    node, kilobits = (_lenient(setup.get(key, "")) for key in ("nodeid", "baudrate"))
    about = sections.get("deviceinfo", {})
    vendor, product = (_lenient(about.get(key, "")) for key in ("vendornumber", "productnumber"))
    name, bitrate = about.get("productname", ""), kilobits and 1000 * kilobits
    return DataSheet(file, name, entries, others, (vendor, product), node, bitrate)


def _folded(name: str) -> str:
    return " ".join(name.replace("_", " ").casefold().split())


def _called(name: str, named: Mapping[Address, str]) -> list[Address]:
    wanted = _folded(name)
    exact = [address for address, known in named.items() if known == name]
    alike = [address for address, known in named.items() if _folded(known) == wanted]
    return exact or alike or [a for a, n in named.items() if _folded(n).endswith(f".{wanted}")]


def _sections(text: str) -> dict[str, dict[str, str]]:
    """Unlike configparser, which takes an indented key for the rest of the value before it."""
    sections: dict[str, dict[str, str]] = {}
    title = ""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        key, equals, value = map(str.strip, line.partition("="))
        if heading := re.match(r"\[([^\]]*)\]", line):
            title = "".join(heading[1].lower().split())
            sections.setdefault(title, {})
        elif not _OBJECT.fullmatch(title):
            if equals and title:
                sections[title][key.lower()] = value
        elif line and not line.startswith((";", "#", "//")):
            # Passing over either could lose a limit.
            if not equals:
                raise InputError(f"line {number} is neither [section] nor key=value: {line!r:.60}")
            if sections[title].setdefault(key.lower(), value) != value:
                raise InputError(f"line {number} gives [{title}] a second {plain(key)}; remove one")
    return sections


def _variables(sections: Mapping[str, Keys]) -> Iterator[tuple[str, Address, str, Keys]]:
    records = {title[:4] for title in sections if "sub" in title and _OBJECT.fullmatch(title)}
    for title, keys in sections.items():
        found = _OBJECT.fullmatch(title)
        if found is None or int(found[1], 16) < DEVICE_TYPE.number:
            continue
        address, name = Address(int(found[1], 16), int(found[2] or "0", 16)), _name(keys)
        if found[2]:
            record = _name(sections.get(found[1], {}))
            yield title, address, f"{record}.{name}" if record else name, keys
        elif count := _lenient(keys.get("compactsubobj", "")):
            members = sections.get(f"{title}name", {})
            for sub in range(1, min(count, 254) + 1):
                member = members.get(str(sub), str(sub))
                yield title, address._replace(sub=sub), f"{name}.{member}", keys
        elif title not in records and not _lenient(keys.get("subnumber", "")):
            yield title, address, name, keys


def _name(keys: Keys) -> str:
    return re.split(r"\s(?:;|#\s)", keys.get("parametername", ""))[0].strip()


def _kind(keys: Keys, sections: Mapping[str, Keys]) -> DataType | None:
    code = _lenient(keys.get("datatype", ""))
    if code is None and _bare(keys.get("datatype", "")):
        raise InputError(f"DataType={plain(keys['datatype']):.40} is no number; correct it")
    if code is not None and code > _LAST_STANDARD_TYPE:  # a vendor's type, based on a standard one
        base = sections.get(f"{code:x}sub1") or sections.get(f"{code:04x}sub1", {})
        code = _lenient(base.get("defaultvalue", ""))
    return _BY_CODE.get(code or 0)


def _entry(address: Address, kind: DataType, name: str, keys: Keys) -> Entry:
    access = _bare(keys.get("accesstype", "")).lower()
    if access not in _ACCESS:
        raise InputError(f"AccessType must be one of {', '.join(_ACCESS)}, not {access!r:.40}")
    entry = Entry(address, kind, name, access, unit=_bare(keys.get("unit", "")))
    low, high = (_limit(keys, key, kind) for key in ("LowLimit", "HighLimit"))
    if not low == high == 0:  # which is how several editors write "none"
        entry = replace(entry, low=low, high=high)
    try:
        default = _number(keys.get("parametervalue") or keys.get("defaultvalue", ""), kind)
    except ValueError:
        default = None
    return replace(entry, default=default, factor=_factor(keys))


def _limit(keys: Keys, key: str, kind: DataType) -> float | None:
    text = _bare(keys.get(key.lower(), ""))
    if not text or "$nodeid" in text.lower():
        return None
    try:
        low, high = kind.span
        return min(max(_number(text, kind), low), high)
    except ValueError:
        wanted = "a number with a decimal point" if kind.is_float else "a whole number"
        raise InputError(f"{key}={plain(text):.40} is not {wanted}; correct it") from None


def _factor(keys: Keys) -> float:
    """Not in the standard, but a common addition. `hil init` offers it, and nothing assumes it."""
    try:
        factor = float(_bare(keys.get("factor", "1")))
    except ValueError:
        return 1.0
    return factor if 0 < factor < math.inf else 1.0


def _number(text: str, kind: DataType) -> float:
    text = _bare(text).lower()
    if text.startswith("0x") and 0 <= (bits := int(text, 16)) < 256**kind.size:
        value = kind.unpack(bits.to_bytes(kind.size, "little"))  # 0x8000 is the lowest int16
    elif kind.is_float:
        value = kind.nearest(float(text))
    else:
        value = _whole(re.sub(r"\.0*$", "", text))
    if math.isnan(value):
        raise ValueError(text)
    return value


def _whole(text: str) -> int:
    """As in C, a leading zero means octal."""
    return int(text, 8 if re.fullmatch(r"[-+]?0\d+", text) else 0)


def _lenient(text: str) -> int | None:
    try:
        return _whole(_bare(text))
    except ValueError:
        return None


def _bare(text: str) -> str:
    """Without its comment. The standard knows only `;`, but `#` is in use too."""
    return re.split("[;#]", text)[0].strip()
