"""Lines that name their values, such as `temp=20.5 pwm=1`, and lines that report an event.

A line without its numbers is its template, which is parsed once for all lines that have it.
"""

from __future__ import annotations

import dataclasses
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import (
    COMMANDS,
    INPUTS,
    TAG,
    Hint,
    hint,
    is_unit,
    time_unit_of,
    unit_in,
)
from hil.analysis.logs.table import Column, Kind, Table, check_size
from hil.analysis.logs.text.cells import SWITCH, Notation, read_stamps, settle_order
from hil.analysis.logs.text.header import stated_period
from hil.core.decoding import blocks, decode
from hil.core.wording import counted
from hil.errors import InputError

_NUMBER, _STAMP = "\x01", "\x02"
_STAMPS = re.compile(
    r"(?<![\d:.])((?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T_, ]+)?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
    r"(?: ?[AP]M)?(?:Z|[-+]\d\d:\d\d)?)"
)
# A digit that follows a letter or a dot is part of a name, as in "pid.0.error" and "T1".
_DIGITS = (
    r"([-+.\d](?<![\w.][-+.\d])(?<![\w\]]\[\d)(?:(?<=\d)|\.?\d)\d*(?:{}\d*)?(?:[eE][-+]?\d+)?)"
)
_WITH_POINT, _WITH_COMMA = (re.compile(_DIGITS.format(mark)) for mark in (r"\.", r"(?:\.|,(?=\d))"))
_SWITCHES = re.compile(
    rf"(?:(?<=[:=])|(?<=[:=] )|(?<= )(?=[A-Z]{{2}}))\"?(?:{SWITCH})\b(?!\"?[:=])\"?"
)
_ANY_SWITCH = re.compile(rf"[:= \"](?:{SWITCH})\b")
_LOG_LEVEL = re.compile(r"\[?\b(?:INFO|DEBUG|TRACE|WARN|WARNING)\b\]?:?|->|[\"'{}>]")
_WORD_PAIR = re.compile(r"(\w+)(?:=|: ?)([^\s:=,;]+)(?=[,;]| +[^\s:=])")
_NO_DIGITS = str.maketrans("", "", "0123456789+-.")
_MOST_TEMPLATES = 5000
# Lines that are rarer than this share of the rows are messages, or events.
_RAREST = 0.02


@dataclass(frozen=True)
class _Field:
    """A value in a template. `section` tells `bed: temp=20` from `nozzle: temp=20`."""

    section: str
    name: str
    unit: str = dataclasses.field(default="", compare=False)
    is_stamp: bool = False


@dataclass(frozen=True, eq=False)
class _Lines:
    """The lines of one template: their places in the file, and a row of values for each."""

    places: NDArray[np.intp]
    numbers: Floats
    stamps: Floats


def is_labelled(sample: Sequence[str]) -> bool:
    """Whether most numbers of the sample's recurring lines come with a name."""
    text, _, _ = _without_values("\n".join(line[:4000] for line in sample), _number_pattern(sample))
    weights: Counter[bool] = Counter()
    for template, count in Counter(re.sub(" +", " ", text).split("\n")).items():
        if count >= 3 and _NUMBER in template:
            names = [field.name for field in _fields(template) if not field.is_stamp]
            nameless = names[1:].count("")
            marked = len(re.findall(f"[:=] ?{_NUMBER}", template))
            is_named = marked > nameless or (any(names[len(names) > 1 :]) and not nameless)
            weights[is_named and any(names)] += count * len(names)
    return weights[True] > weights[False]


def read_labelled(content: bytes, sample: Sequence[str]) -> Table:
    groups = _group(blocks(content, 0), _number_pattern(sample))
    usual = sorted(groups, key=lambda template: -groups[template].numbers.size)[:_MOST_TEMPLATES]
    templates = {template: _fields(template) for template in usual}
    signals = _signals(templates, groups)
    # The time of a line without a signal counts only if the signals' lines have none.
    kept = {template: own for template, own in templates.items() if signals & {*own}}
    if not any(_is_time(field) for own in kept.values() for field in own):
        kept |= {template: own for template, own in templates.items() if all(map(_is_time, own))}
    parts = _parts(kept, groups)
    fields = [field for field in parts if field in signals or _is_time(field)]
    places = {field: np.concatenate([lines for lines, _ in parts[field]]) for field in fields}
    # A row begins with the commonest value. Of several, it is the one that the log begins with.
    most = max(map(len, places.values()))
    leaders = [lines for lines in places.values() if len(lines) >= 0.99 * most - 1]
    starts = np.sort(min(leaders, key=lambda lines: lines.min()))
    check_size(len(starts) * len(fields), len(fields))
    indexes = _indexes(usual[0], len(fields))
    names = Counter(field.name for field in fields)
    columns, notes = [], []
    for index, field in zip(indexes, fields, strict=True):
        values = np.full((len(starts), 2) if field.is_stamp else len(starts), np.nan)
        # A record's further lines follow its first. An event acts from the next record on.
        is_event = 2 * len(places[field]) < len(starts)
        for lines, cells in parts[field]:
            rows = starts.searchsorted(lines, "left" if is_event else "right") - (not is_event)
            values[rows.clip(0, len(starts) - 1)] = cells
        kind: Kind = "number"
        if field.is_stamp:
            values, note = settle_order(values)
            kind = "stamp" if np.nanmax(values, initial=0) > 1e6 else "clock"
            notes += [note] if note else []
        name = f"{field.section}.{field.name}" if names[field.name] > 1 else field.name
        column = Column(index, name.strip("."), field.unit or unit_in(name), values, kind)
        columns.append(_from_rest(column, notes) if is_event else column)
    used = np.flatnonzero(np.bincount(np.concatenate(list(places.values()))))
    if skipped := sum(int((g.places >= used[0]).sum()) for g in groups.values()) - len(used):
        notes.append(f"Skipped {counted(skipped, 'line')} with numbers that belong to no signal.")
    sampling = stated_period(decode(content[:8192]).split("\n"))
    return Table("text with named values", columns, notes, sampling)


def _signals(
    templates: Mapping[str, Sequence[_Field]], groups: Mapping[str, _Lines]
) -> set[_Field]:
    """The fields that recur all through the log, unlike those of a list of settings or a dump.

    A rare field counts too, if nothing else holds the set point or the input.
    """
    places: dict[_Field, list[NDArray[np.intp]]] = defaultdict(list)
    for template, fields in templates.items():
        for field in fields:
            places[field] += [] if _is_time(field) else [groups[template].places]
    lines = {field: np.concatenate(parts) for field, parts in places.items() if parts}
    if not lines:
        raise InputError("holds no signal beside time")
    main = np.sort(next(iter(lines.values())))
    rows = {
        field: np.count_nonzero(np.bincount(main.searchsorted(lines[field]))) for field in lines
    }
    signals = {
        field for field in rows if rows[field] >= min(max(_RAREST * len(main), 3), len(main))
    }
    short = {field for fields in templates.values() if len(fields) <= 2 for field in fields}
    for role in (COMMANDS, INPUTS):
        if not any(hint(field.name) in role for field in signals):
            signals |= {field for field in short if hint(field.name) in role}
    return signals


def _is_time(field: _Field) -> bool:
    return field.is_stamp or field.name.lower() in ("time", "timestamp")


def _parts(
    templates: Mapping[str, Sequence[_Field]], groups: Mapping[str, _Lines]
) -> dict[_Field, list[tuple[NDArray[np.intp], Floats]]]:
    """For each field, its lines and values in each template."""
    parts = defaultdict(list)
    units: dict[_Field, str] = {}
    for template, fields in templates.items():
        lines = groups[template]
        numbers, stamps = iter(lines.numbers.T), iter(lines.stamps.swapaxes(0, 1))
        for field in fields:
            values = next(stamps if field.is_stamp else numbers)
            # "900 mV" among volts is no value of that signal.
            if units.setdefault(field, field.unit) == field.unit or not field.unit:
                parts[field].append((lines.places, values))
    return parts


def event_columns(
    lines: Mapping[int, tuple[int, str]], first: Column, index: int, notes: list[str]
) -> tuple[list[Column], set[int]]:
    """Commands that stand between a table's rows: `pwm: 12.5 40`, or `set point 40` with no time.

    `lines` gives each line, by its number, with the row that follows it. `first` is the table's
    first column. Returns the columns, counted from `index`, and the numbers of the lines used.
    """
    numbers, rows = np.array(list(lines)), np.array([row for row, _ in lines.values()])
    groups = _group(["\n".join(line for _, line in lines.values())], _WITH_POINT)
    events: dict[tuple[str, int], list[Floats]] = defaultdict(list)
    for template, found in groups.items():
        words = re.findall(r"[^\W\d][\w.]*", template)
        name = " ".join(word for word in words if hint(word) is not Hint.TIME)
        cells = np.column_stack([found.stamps[:, :, 0], found.numbers])
        # "Step 2" counts the stages of a test.
        is_command = hint(re.sub("(?i)step", "", name)) in (*COMMANDS, *INPUTS) and len(words) < 6
        if is_command and cells.shape[1] <= 2:
            events[name, cells.shape[1]].append(np.column_stack([found.places, cells]))
    columns: list[Column] = []
    used: set[int] = set()
    for (name, width), part in events.items():
        table = np.concatenate(part)
        table = table[table[:, 0].argsort()]
        places, values = table[:, 0].astype(int), table[:, -1]
        column = Column(index + len(columns), name, "", np.full(len(first.values), np.nan))
        if width == 2:
            low, high = np.nanmin(first.values), np.nanmax(first.values)
            if not ((2 * low - high <= table[:, 1]) & (table[:, 1] <= 2 * high - low)).all():
                continue
            time = np.append(min(low, table[0, 1] - 1e-4 * (high - low)), table[:, 1])
            column = replace(
                column, values=np.append(np.nan, values), time=replace(first, values=time)
            )
        elif ((rows[places] > 0) & (rows[places] < len(first.values))).any():
            column.values[rows[places].clip(max=len(first.values) - 1)] = values
        else:
            continue
        example = lines[numbers[places[0]]][1].strip()
        notes.append(f"Lines such as `{example:.50}` are read as {column.label}.")
        columns.append(_from_rest(column, notes))
        used.update(numbers[places].tolist())
    return columns, used


def _from_rest(column: Column, notes: list[str]) -> Column:
    """An input that is first mentioned as it is switched on was off before."""
    known = column.values[np.isfinite(column.values)]
    is_switched_on = len(known) and known[0] and (len(known) == 1 or 0 in known)
    if hint(column.name) in INPUTS and np.isnan(column.values[0]) and is_switched_on:
        notes.append(f"Before its first line, {column.label} is taken to be 0.")
        return replace(column, values=np.append(0.0, column.values[1:]))
    return column


def _number_pattern(sample: Sequence[str]) -> re.Pattern[str]:
    lists = sum(bool(re.search(r"\d\.\d|\d,\d+,\d", _STAMPS.sub("", line))) for line in sample)
    return _WITH_POINT if 2 * lists > sum("," in line for line in sample) else _WITH_COMMA


def _without_values(text: str, number: re.Pattern[str]) -> tuple[str, list[str], list[str]]:
    """The templates of the lines, and the numbers and time stamps that were taken out."""
    text = text.replace(_NUMBER, "").replace(_STAMP, "").replace("\N{MINUS SIGN}", "-")
    if _ANY_SWITCH.search(text):
        text = _SWITCHES.sub(lambda found: f"{Notation().read_cell(found[0]):.0f}", text)
    around_stamps = _STAMPS.split(text) if re.search(r":\d\d:\d", text) else [text]
    around_numbers = number.split(_STAMP.join(around_stamps[::2]))
    return _NUMBER.join(around_numbers[::2]), around_numbers[1::2], around_stamps[1::2]


def _group(texts: Iterable[str], number: re.Pattern[str]) -> dict[str, _Lines]:
    parts: dict[str, list[_Lines]] = defaultdict(list)
    offset = 0
    for block in texts:
        if uniform := _read_uniform(block, number, offset):
            parts[uniform[0]].append(uniform[1])
            offset += len(uniform[1].places)
            continue
        text, cells, stamp_cells = _without_values(block, number)
        numbers, stamps = Notation().read(cells), read_stamps(stamp_cells)
        known: dict[str, int] = {}
        codes = np.array([known.setdefault(line, len(known)) for line in text.split("\n")])
        widths = np.array([[line.count(_NUMBER), line.count(_STAMP)] for line in known])
        firsts = widths[codes].cumsum(axis=0) - widths[codes]
        by_code = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum())
        for template, rows, (width, stamp_width) in zip(known, by_code, widths, strict=False):
            if width:
                parts[re.sub(" +", " ", template)].append(
                    _Lines(
                        offset + rows,
                        numbers[firsts[rows, :1] + np.arange(width)],
                        stamps[firsts[rows, 1:] + np.arange(stamp_width)],
                    )
                )
        offset += len(codes)
    return {
        template: _Lines(*map(np.concatenate, zip(*(vars(p).values() for p in part), strict=True)))
        for template, part in parts.items()
    }


def _read_uniform(block: str, number: re.Pattern[str], offset: int) -> tuple[str, _Lines] | None:
    """The template and its lines, by numpy's C reader, if all lines are like the first."""
    first, count = block.partition("\n")[0], block.count("\n") + 1
    template, cells, _ = _without_values(first, number)
    words = sorted(filter(None, template.split(_NUMBER)), key=len, reverse=True)
    is_alike = f"{block}\n".translate(_NO_DIGITS) == f"{first}\n".translate(_NO_DIGITS) * count
    if not (cells and is_alike and all(word.translate(_NO_DIGITS).strip("eE") for word in words)):
        return None
    stamps = np.empty((count, 0, 2))
    if stamp := _STAMPS.search(first):
        lines, (start, end) = block.split("\n"), stamp.span()
        stamps = read_stamps([line[start:end] for line in lines])[:, None]
        block = "\n".join([f"{line[:start]}{_STAMP}{line[end:]}" for line in lines])
    for word in words:
        block = block.replace(word, " ")
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        numbers = np.loadtxt(block.replace(",", ".").split("\n"), comments=None, ndmin=2)
        if numbers.shape == (count, len(cells)) and np.isfinite(stamps).any(axis=2).all():
            return re.sub(" +", " ", template), _Lines(offset + np.arange(count), numbers, stamps)
    return None


def _fields(template: str) -> list[_Field]:
    gaps = re.split(f"[{_NUMBER}{_STAMP}]", _LOG_LEVEL.sub("", template).replace(":\t", ": "))
    marks = re.findall(f"[{_NUMBER}{_STAMP}]", template)
    begins_with_name = bool(re.search(r"\w", gaps[0]))
    fields: list[_Field] = []
    section = ""
    for place, mark in enumerate(marks):
        before, after = gaps[place][-200:], gaps[place + 1]
        if place:
            before = before.lstrip().removeprefix(fields[-1].unit)
        for key, word in _WORD_PAIR.findall(before):
            section = word if TAG.fullmatch(key) else section
        *sections, name = (
            re.split(r"[,;|\t]", _WORD_PAIR.sub("", before))[-1].rstrip(" :=").split(":")
        )
        section = next((s.strip() for s in reversed(sections) if re.search(r"\w", s)), section)
        name = re.sub(r"^[^\w@]+", "", name).rstrip(" [(")
        if before.strip() == "/" and fields:  # Marlin writes "ok T:20.5 /200"
            name = f"{fields[-1].name} target"
        elif mark == _NUMBER and name and (after, marks[place + 1 :]) == (":", [_NUMBER]):
            name = "time"  # Teleplot writes ">speed:time:value"
        elif before == ":" and place == 1:
            name = gaps[0].strip(" :")
        elif after == " /":
            name = name.removeprefix("ok ")
        elif not place and mark == _NUMBER and re.match(r"\]|: ", after):
            name = "time"
        elif " " in name and not section and not any(field.name for field in fields):
            section = name.rpartition(" ")[0]
        unit = _unit_after(after, begins_with_name) if mark == _NUMBER else ""
        is_time = mark == _STAMP or (hint(name) is Hint.TIME and not place)
        fields.append(_Field("" if is_time else section, name, unit, mark == _STAMP))
    return _numbered(fields)


def _unit_after(gap: str, begins_with_name: bool) -> str:
    """A word after a number is its unit, unless it is the name of the next one."""
    found = re.match(r"( ?)((?:[^\W\d]|[%°/])+)(.*)", gap)
    if not found or re.match(r" ?[:=]|[\w.]", found[3]) or found[2] == "/":
        return ""
    is_known = is_unit(found[2]) or bool(time_unit_of(found[2]))
    is_name = found[3] == " " and begins_with_name
    return found[2] if not found[1] or (is_known and not is_name) else ""


def _numbered(fields: Sequence[_Field]) -> list[_Field]:
    """Tells apart what one line holds twice. A nameless value is marked by its section instead."""
    keys = [(field.section, field.name, field.is_stamp) for field in fields]
    totals, seen, numbered = Counter(keys), Counter[tuple[str, str, bool]](), []
    for key, field in zip(keys, fields, strict=True):
        seen[key] += 1
        if totals[key] > 1 and field.name:
            field = replace(field, name=f"{field.name} {seen[key]}")
        elif seen[key] > 1:
            field = replace(field, section=f"{field.section} {seen[key]}")
        numbered.append(field)
    return numbered


def _indexes(template: str, count: int) -> list[int]:
    """The places of the commonest line's values among its cells. Further columns count on."""
    marks = [found.start() for found in re.finditer(f"[{_NUMBER}{_STAMP}]", template)]
    separator = next((mark for mark in "\t;,|" if mark in template), None)
    text = template.replace(" -> ", f" {separator or ' '}  ")
    places: list[int] = []
    for mark in marks:
        place = len(text[: mark + 1].split(separator)) - 1
        places.append(max(place, places[-1] + 1) if places else place)
    return [*places, *range(places[-1] + 1, places[-1] + 1 + count)][:count]
