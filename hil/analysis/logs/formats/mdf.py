"""ASAM MDF files. Each channel keeps the time axis of its group."""

from __future__ import annotations

import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from hil.analysis.logs.table import Column, Table, check_size, seconds
from hil.core.extras import require
from hil.errors import InputError


def read_mdf(path: Path) -> Table:
    asammdf = require("asammdf", "mdf")
    with _silenced(), path.open("rb") as file:
        try:
            with asammdf.MDF(file) as measurement:
                return Table(f"ASAM MDF {measurement.version}", _columns(measurement))
        except InputError:
            raise
        except Exception as error:
            cause = str(error)
    # Raised out here, so that the half-built reader is finalised while it is still silenced.
    raise ValueError(cause)


def _columns(measurement: Any) -> list[Column]:
    places = [
        (None, group, index)
        for group, content in enumerate(measurement.groups)
        for index in range(len(content.channels))
        if index != measurement.masters_db.get(group)
    ]
    cycles = sum(measurement.groups[group].channel_group.cycles_nr for _, group, _ in places)
    check_size(cycles, len(places))
    columns: list[Column] = []
    for signal in measurement.select(places, ignore_value2text_conversions=True, validate=True):
        samples = signal.samples
        if samples.ndim == 1 and samples.dtype.kind in "biuf" and len(samples):
            time = seconds(np.asarray(signal.timestamps, dtype=float))
            values = samples.astype(float)
            columns.append(Column(len(columns), signal.name, signal.unit, values, time=time))
    return columns


@contextmanager
def _silenced() -> Iterator[None]:
    """On a damaged file asammdf prints and logs tracebacks, and fails again in its finaliser."""
    logger, hook = logging.getLogger("asammdf"), sys.unraisablehook
    was_disabled, logger.disabled = logger.disabled, True
    sys.unraisablehook = lambda _: None
    try:
        with redirect_stdout(StringIO()):
            yield
    finally:
        gc.collect()
        logger.disabled, sys.unraisablehook = was_disabled, hook
