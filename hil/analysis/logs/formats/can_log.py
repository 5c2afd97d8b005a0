"""Vector ASC and BLF logs and candump output, decoded with a DBC file."""

from __future__ import annotations

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import can
import numpy as np

from hil.analysis.logs.table import Column, Table, check_size, seconds
from hil.core.decoding import wide_encoding
from hil.core.extras import require
from hil.core.wording import counted
from hil.errors import InputError
from hil.rig.text import read_companion

# Both of candump's forms: "(1.5) can0 123#0A0B" and "(1.5) can0 123 [2] 0A 0B".
_DUMPED = re.compile(
    r"\s*\((\d+\.\d+)\) +(\S+) +([0-9A-F]{3}|[0-9A-F]{8})"
    r"(?:#(?:#[0-9A-F])?| +\[\d+\] +)((?:[0-9A-F]{2} ?)+)(?:\s|$)",
    re.IGNORECASE,
)
_FORMATS = {"asc": "Vector ASC", "blf": "Vector BLF", "candump": "candump"}
_FRAMES_PER_CHECK = 100_000


def read_can_log(path: Path, kind: str, dbc: Path) -> Table:
    cantools = require("cantools", "dbc")
    try:
        database = cantools.database.load_string(read_companion(dbc), "dbc", strict=False)
    except InputError as error:
        raise InputError(f"--dbc {dbc}: {error}") from None
    except cantools.database.UnsupportedDatabaseFormatError as error:
        raise InputError(f"--dbc {dbc}: not a DBC file: {str(error)[:120]}") from None
    messages = {(m.frame_id, m.is_extended_frame): m for m in database.messages}
    series: dict[tuple[str, Any, str], array[float]] = defaultdict(lambda: array("d"))
    unknown = damaged = 0
    for count, frame in enumerate(_frames(path, kind), 1):
        if count % _FRAMES_PER_CHECK == 0:
            check_size(max(count, sum(map(len, series.values()))), len(series))
        if frame.is_error_frame or frame.is_remote_frame:
            damaged += 1
        elif (message := messages.get((frame.arbitration_id, frame.is_extended_id))) is None:
            unknown += 1
        else:
            try:
                signals = message.decode(bytes(frame.data), decode_choices=False)
            except cantools.database.DecodeError:
                damaged += 1
                continue
            for name, value in signals.items():
                series[str(frame.channel), message, name].extend((frame.timestamp, value))
    if not series:
        raise InputError(f"no frame fits a message of {dbc}; name the right one with --dbc")
    notes = [
        f"Skipped {counted(number, 'frame')} {why}."
        for number, why in ((unknown, "not in the DBC"), (damaged, "without readable data"))
        if number
    ]
    return Table(f"CAN log, {_FORMATS[kind]}", _columns(series), notes + _cut_short(path, kind))


def _cut_short(path: Path, kind: str) -> list[str]:
    if kind == "blf":
        with can.BLFReader(path) as reader:
            if reader.file_size > path.stat().st_size:
                return ["The file is cut short; its last frames are lost."]
    return []


def _frames(path: Path, kind: str) -> Iterator[can.Message]:
    if kind == "blf":
        with can.BLFReader(path) as reader:
            yield from reader
        return
    with path.open("rb") as raw:
        encoding = wide_encoding(raw.read(1024)) or "utf-8-sig"
    with path.open(encoding=encoding, errors="replace") as file:
        if kind == "candump":
            yield from _dumped_frames(file)
            return
        head = file.read(8192)
        file.seek(0)
        # Some writers declare relative times and then count from the start all the same.
        times = [float(time) for time in re.findall(r"(?m)^ *(\d+\.\d+) ", head)]
        since_previous = re.search(r"timestamps +relative", head) and times != sorted(set(times))
        elapsed = 0.0
        try:
            for frame in can.ASCReader(file):
                if since_previous:  # python-can reads the setting but does not add the times up
                    frame.timestamp = elapsed = elapsed + frame.timestamp
                yield frame
        except (ValueError, IndexError):
            if file.read(1):
                raise
            yield can.Message(is_error_frame=True)  # the last line is torn


def _dumped_frames(lines: Iterable[str]) -> Iterator[can.Message]:
    """python-can's reader knows only the first form, and stops at a torn line."""
    for line in lines:
        if found := _DUMPED.match(line):
            yield can.Message(
                timestamp=float(found[1]),
                channel=found[2],
                arbitration_id=int(found[3], 16),
                is_extended_id=len(found[3]) > 3,
                data=bytes.fromhex(found[4]),
            )
        elif line.strip():
            yield can.Message(is_error_frame=True)


def _columns(series: dict[tuple[str, Any, str], array[float]]) -> list[Column]:
    """A name is qualified by its message, and by its bus, only as far as that tells it apart."""
    names = Counter(name for _, _, name in series)
    in_message = Counter((message, name) for _, message, name in series)
    columns: list[Column] = []
    for (bus, message, name), pairs in series.items():
        label = name if names[name] == 1 else f"{message.name}.{name}"
        label = label if in_message[message, name] == 1 else f"{bus}.{label}"
        time, values = np.array(pairs).reshape(-1, 2).T
        unit = message.get_signal_by_name(name).unit or ""
        columns.append(Column(len(columns), label, unit, values, time=seconds(time)))
    return columns
