"""MATLAB files: those up to version 7, and version 7.3, which is HDF5."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from hil.analysis.logs.formats.arrays import table_of_variables
from hil.analysis.logs.table import Table, check_size
from hil.core.extras import require
from hil.errors import InputError


def read_matlab(path: Path) -> Table:
    check_size(sum(math.prod(shape) for _, shape, _ in whosmat(str(path))), 0)
    content = loadmat(str(path), simplify_cells=True)
    return _table("MATLAB", {name: content[name] for name in content if not name.startswith("__")})


def read_hdf5(path: Path) -> Table:
    h5py = require("h5py", "hdf5")
    size = 0

    def value_of(node: Any) -> Any:
        """In the form that `loadmat` gives for the older versions."""
        nonlocal size
        if isinstance(node, h5py.Group):
            # A link may lead to another file, and "#refs#" holds what cells point to.
            own = [k for k in node if isinstance(node.get(k, getlink=True), h5py.HardLink)]
            fields = {key: value_of(node[key]) for key in own if not key.startswith("#")}
            is_array = fields and all(
                isinstance(value, list) and "MATLAB_class" not in node[key].attrs
                for key, value in fields.items()
            )
            rows = zip(*fields.values(), strict=True) if is_array else None
            return [dict(zip(fields, row, strict=True)) for row in rows] if rows else fields
        is_elsewhere = node.is_virtual or node.external
        if is_elsewhere or "MATLAB_empty" in node.attrs or "MATLAB_object_decode" in node.attrs:
            return np.empty(0)
        size += node.size
        check_size(size, 0)
        array = np.squeeze(node[()]).T
        if h5py.check_ref_dtype(node.dtype):
            return [value_of(node.file[reference]) for reference in array.ravel()]
        if node.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, array.ravel()))
        if array.dtype.names:
            return {name: array[name] for name in array.dtype.names}
        return array if array.ndim else array.item()

    with h5py.File(path, "r") as file:
        return _table("MATLAB 7.3" if file.userblock_size else "HDF5", value_of(file))


def _table(format: str, variables: dict[str, object]) -> Table:
    table = table_of_variables(format, variables)
    if not table.columns:
        raise InputError("holds no numeric vectors; save tables and timeseries as plain arrays")
    return table
