"""Makes a table of named arrays, which may be nested and may differ in length."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.table import Column, Sampling, Table, check_size, seconds
from hil.analysis.logs.timeline import find_time, guess_time

_PERIODS = ("dt", "ts", "tinterval", "sampletime", "sample_time")

NestedColumn = tuple[str, Column]
"""A column, after the name of the structure or matrix that holds it."""


def table_of_variables(format: str, variables: Mapping[str, object]) -> Table:
    return replace(table_of(format, _flatten("", "", variables)), sampling=_sampling(variables))


def table_of(format: str, members: Iterable[NestedColumn]) -> Table:
    """The largest group of one length makes the rows. Any other needs a time vector of its own."""
    listed = [(parent, replace(c, index=index)) for index, (parent, c) in enumerate(members)]
    check_size(sum(len(column.values) for _, column in listed), len(listed))
    columns = [column for _, column in listed if column.time]
    siblings: dict[tuple[str, int], list[Column]] = defaultdict(list)
    for parent, column in listed:
        if not column.time:
            siblings[parent, len(column.values)].append(column)
    groups: dict[tuple[str, int], list[Column]] = defaultdict(list)
    for (parent, length), group in siblings.items():
        is_whole = len(group) > 1 and _time_of(group)
        groups[parent if is_whole else "", length] += group
    by_size = sorted(groups, key=lambda key: -len(groups[key]) * key[1])
    left_out = []
    for key in by_size:
        group = groups[key]
        time = _time_of(group) if len(group) > 1 else None
        is_pair = bool(time and len(group) == 2 and group[1].name == f"{key[0]}_2")
        if key == by_size[0] and not (is_pair and len(by_size) > 1):
            columns += group
        elif time:
            signals = [replace(c, time=time) for c in group if c is not time]
            columns += [replace(signals[0], name=key[0])] if is_pair else signals
        elif key[1] == by_size[0][1]:
            columns += group
        else:
            left_out += [column.name for column in group]
    note = f"Left out, as no time vector has their length: {', '.join(left_out[:8])}."
    columns.sort(key=lambda column: column.index)
    numbered = [replace(column, index=index) for index, column in enumerate(columns)]
    return Table(format, numbered, [note] if left_out else [])


def _time_of(group: list[Column]) -> Column | None:
    is_matrix = group[0].name.endswith("_1")
    is_rising = is_matrix and (np.diff(group[0].values) > 0).all() and len(group) == 2
    return find_time(group) or (group[0] if is_rising else guess_time(group[:1]))


def _flatten(
    parent: str, name: str, value: object, time: Floats | None = None
) -> Iterator[NestedColumn]:
    if isinstance(value, Mapping):
        # Simulink's "structure with time", and one of its signals.
        if "signals" in value and "time" in value:
            own = np.asarray(value["time"], dtype=float).ravel()
            yield from _flatten(parent, name, value["signals"], own if len(own) else None)
        elif "values" in value and "dimensions" in value:
            label = value.get("label")
            label = label if isinstance(label, str) and label else name
            yield from _flatten(parent, label, value["values"], time)
        else:
            for key, inner in value.items():
                yield from _flatten(name, f"{name}.{key}" if name else key, inner, time)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, inner in enumerate(value, 1):
            yield from _flatten(name, f"{name}_{number}", inner, time)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
        if value.ndim == 1:
            own_time = seconds(time) if time is not None and len(time) == len(value) else None
            yield parent, Column(0, name, "", value.astype(float), time=own_time)
        elif value.ndim == 2:
            yield from _flatten(
                parent, name, list(value.T if len(value) >= len(value.T) else value), time
            )


def _sampling(variables: Mapping[str, object]) -> Sampling | None:
    scalars = {k.lower(): float(v) for k, v in variables.items() if isinstance(v, int | float)}
    period = next((scalars[name] for name in _PERIODS if name in scalars), 0.0)
    return Sampling(scalars.get("tstart", 0.0), period) if 0 < period < math.inf else None
