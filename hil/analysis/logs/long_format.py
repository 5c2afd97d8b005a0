"""Splits a table in long format, where a tag says which signal each row belongs to."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import COMMANDS, TAG, Hint, hint
from hil.analysis.logs.table import Column, check_size

# What historians write beside a value.
_NO_SIGNAL = re.compile("quality|status|table|millitm", re.IGNORECASE)


def split_by_tag(columns: Sequence[Column], clock: Column | None) -> list[Column] | None:
    """One column for each tag, on the times of its rows. None for a table in another format."""
    numbers = [c for c in columns if c.kind == "number" and hint(c.name) is not Hint.TIME]
    tags = [c for c in columns if c.kind == "text"]
    tags += [c for c in numbers if TAG.fullmatch(c.name) and _is_code(c.values)]
    if not tags:
        return None
    values = [
        column
        for column in numbers
        if column not in tags
        and (clock is None or column.index != clock.index)
        and (np.diff(column.values[np.isfinite(column.values)]) != 0).any()
    ]
    values = [
        c for c in values if hint(c.name) is not Hint.INDEX and not _NO_SIGNAL.fullmatch(c.name)
    ]
    tags.sort(key=lambda tag: (not TAG.fullmatch(tag.name), -len(tag.labels)))
    codes, used = np.zeros(len(tags[0].values)), []
    for tag in tags if values else ():
        finer = np.unique(codes * (np.nanmax(tag.values) + 1) + tag.values, return_inverse=True)[1]
        if finer.max() > codes.max() and _names_signals(tag, values, clock):
            codes = finer.astype(float)
            used.append(tag)
    if not used:
        return None
    check_size(0, int(codes.max() + 1) * len(values))
    units = next((c for c in columns if c.labels and c.name.lower().startswith("unit")), None)
    split: list[Column] = []
    for first in np.sort(np.unique(codes, return_index=True)[1]):
        rows = codes == codes[first]
        label = ".".join(_label(tag, first) for tag in used)
        time = clock and replace(clock, values=clock.values[rows])
        for column in values:
            name = label if len(values) == 1 else f"{label}.{column.name or column.index}"
            unit = column.unit or (_label(units, first) if units else "")
            split.append(Column(len(split), name, unit, column.values[rows], time=time))
    return split


def _is_code(values: Floats) -> bool:
    return bool((values == values.round()).all() and values.min() >= 0 and len(set(values)) < 100)


def _label(tag: Column, row: int) -> str:
    return tag.labels[int(tag.values[row])] if tag.labels else f"tag {tag.values[row]:g}"


def _names_signals(tag: Column, values: Sequence[Column], clock: Column | None) -> bool:
    """Whether it tells signals apart, rather than the phases or runs of one signal."""
    changes = np.diff(tag.values) != 0
    order = tag.values.argsort(kind="stable")
    within = np.diff(tag.values[order]) == 0
    for column in values if changes.mean() > 0.2 else ():
        finite = column.values.clip(-1e30, 1e30)
        if np.nansum(np.abs(np.diff(finite))) > 3 * np.nansum(
            np.abs(np.diff(finite[order]))[within]
        ):
            return True
    is_named = bool(TAG.fullmatch(tag.name) and tag.labels)
    overlaps = clock is not None and (np.diff(clock.values)[changes] <= 0).mean() >= 0.4
    if len(values) > 1:
        return is_named and overlaps
    is_alone = np.append(changes, True) & np.append(True, changes)
    has_events = any(
        hint(label) in (*COMMANDS, Hint.EFFORT) and is_alone[tag.values == code].mean() > 0.5
        for code, label in enumerate(tag.labels)
    )
    return is_named or overlaps or has_events
