"""Checks of the arguments that commands share."""

from __future__ import annotations

import math
import re
from numbers import Integral

from hil.core.times import SECONDS_IN
from hil.errors import InputError

_UNITS = {**SECONDS_IN, "m": 60, "d": 86400}
_PART = re.compile(rf"\s*(\d+\.?\d*|\.\d+)\s*({'|'.join(sorted(_UNITS, key=len, reverse=True))})")


def seconds(name: str, given: str | float) -> float:
    """From a number of seconds, or from text such as "30m" or "1h 30min"."""
    text = str(given).strip().lower()
    try:
        total = float(text)
    except ValueError:
        parts = [] if _PART.sub("", text) else _PART.findall(text)
        total = sum(float(amount) * _UNITS[unit] for amount, unit in parts)
    if not 0 < total < math.inf:
        raise InputError(f"{name}: {given!r} is no length of time; write 90s, 30m or 1h30m")
    return total


def whole_number(name: str, given: object, least: int) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < least:
        raise InputError(f"{name}: must be a whole number of at least {least}, not {given!r}")
    return int(given)


def checked_grade(name: str, given: float | None) -> float | None:
    if given is not None and not 1 <= given < math.inf:
        raise InputError(f"{name}: grades begin at 1 (very good), so {given:g} is none")
    return given
