"""MATLAB files up to version 7: vectors, matrices, structures and Simulink's signal structures."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from scipy.io import loadmat, whosmat

from fuzzy_quality.trace import Floats
from hil.analysis.logs.table import Column, Sampling, Table, check_size
from hil.errors import InputError

_PERIODS = ("dt", "ts", "tinterval", "sampletime", "sample_time")


def read_matlab(path: Path) -> Table:
    try:
        check_size(sum(math.prod(shape) for _, shape, _ in whosmat(str(path))), 0)
        content = loadmat(str(path), simplify_cells=True)
    except NotImplementedError:
        raise InputError("MATLAB's format 7.3 is not read; use save(..., '-v7')") from None
    variables = {name: value for name, value in content.items() if not name.startswith("__")}
    series = list(_flatten("", variables, None))
    if not series:
        raise InputError("holds no numeric vectors; save tables and timeseries as plain arrays")
    lengths = Counter(len(values) for _, values, time in series if time is None)
    rows = max(lengths, key=lambda length: (lengths[length] * length, length), default=0)
    kept = [entry for entry in series if entry[2] is not None or len(entry[1]) == rows]
    others = [name for name, values, time in series if time is None and len(values) != rows]
    columns = [
        Column(i, name, "", values, time=time) for i, (name, values, time) in enumerate(kept)
    ]
    check_size(sum(len(column.values) for column in columns), len(columns))
    notes = [f"Left out, as their length is not {rows:,}: {', '.join(others[:8])}."] * bool(others)
    return Table("MATLAB", columns, notes, _sampling(variables))


def _flatten(
    name: str, value: object, time: Floats | None
) -> Iterator[tuple[str, Floats, Floats | None]]:
    if isinstance(value, Mapping):
        if "signals" in value and "time" in value:
            own = np.asarray(value["time"], dtype=float).ravel()
            yield from _flatten(name, value["signals"], own if len(own) else None)
        elif "values" in value and "dimensions" in value:
            label = value.get("label")
            yield from _flatten(label if isinstance(label, str) else name, value["values"], time)
        else:
            for key, inner in value.items():
                yield from _flatten(f"{name}.{key}" if name else key, inner, time)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, inner in enumerate(value, 1):
            yield from _flatten(f"{name}_{number}", inner, time)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
        for label, values in _vectors(name, value.astype(float)):
            yield label, values, time if time is not None and len(time) == len(values) else None


def _vectors(name: str, array: Floats) -> Iterator[tuple[str, Floats]]:
    if array.ndim == 1:
        yield name, array
    elif array.ndim == 2:
        rows = array.T if array.shape[0] >= array.shape[1] else array
        for number, values in enumerate(rows, 1):
            yield f"{name}_{number}", values


def _sampling(variables: Mapping[str, object]) -> Sampling | None:
    scalars = {k.lower(): float(v) for k, v in variables.items() if isinstance(v, int | float)}
    period = next((scalars[name] for name in _PERIODS if name in scalars), 0.0)
    return Sampling(scalars.get("tstart", 0.0), period) if 0 < period < math.inf else None
