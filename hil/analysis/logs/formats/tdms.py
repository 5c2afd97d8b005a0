"""TDMS files of LabVIEW and other NI software."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.analysis.logs.formats.arrays import NestedColumn, table_of
from hil.analysis.logs.table import Column, Table, check_size, seconds
from hil.analysis.logs.timeline import find_time
from hil.core.extras import require


def read_tdms(path: Path) -> Table:
    nptdms = require("nptdms", "tdms")
    nptdms.log.log_manager.set_level(logging.CRITICAL)
    # Given a path, it would trust a .tdms_index file beside it, which may be stale.
    with path.open("rb") as raw, nptdms.TdmsFile.open(raw) as file:
        channels = [channel for group in file.groups() for channel in group.channels()]
        check_size(sum(map(len, channels)), len(channels))
        names = Counter(channel.name for channel in channels)
        table = table_of("TDMS", [m for group in file.groups() for m in _members(group, names)])
        if file.file_status.incomplete_final_segment:
            return replace(table, notes=[*table.notes, "The file is cut short; its end is lost."])
    return table


def _members(group: Any, names: Counter[str]) -> Iterator[NestedColumn]:
    columns = {}
    for channel in group.channels():
        name = channel.name if names[channel.name] == 1 else f"{group.name}.{channel.name}"
        unit, values = str(channel.properties.get("unit_string", "")), channel[:]
        if len(values) and values.dtype.kind == "M":
            since = (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            columns[Column(0, name, "", since, "stamp")] = channel.properties
        elif len(values) and values.dtype.kind in "biuf":
            columns[Column(0, name, unit, values.astype(float))] = channel.properties
    # A waveform states its period even where it has none, so a channel of times counts for more.
    has_time = find_time(list(columns)) is not None
    for column, properties in columns.items():
        if not has_time and (period := properties.get("wf_increment", 0)) > 0:
            time = properties.get("wf_start_offset", 0) + period * np.arange(len(column.values))
            column = replace(column, time=seconds(time))
        yield group.name, column
