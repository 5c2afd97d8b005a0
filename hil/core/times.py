"""Times with a unit, such as "50 ms"."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import Any

# Keys of these names take a unit in every table, also in a plant's constants or a plug-in's keys.
TIME_KEYS = frozenset(
    {
        *("hold", "settle", "reach_time", "ring_down", "rise_time", "settling_time"),
        *("reconnect", "timeout", "retry_interval", "boot_wait", "watchdog", "sample_period"),
        *("keep_alive_period", "cycle", "time_unit"),
        *("dead_time", "time_constant", "lag", "lead", "sensor_lag", "current_lag", "flux_lag"),
        *("warm_up", "move_time", "recovery_time", "fastest"),
    }
)
# Without "m": as a slip for "ms" it would leave a watchdog or a step running for an hour.
_FACTORS = {
    **dict.fromkeys(("us", "\u00b5s", "\u03bcs"), "1e-6"),
    **dict.fromkeys(("ms", "msec"), "1e-3"),
    **dict.fromkeys(("s", "sec", "second", "seconds"), "1"),
    **dict.fromkeys(("min", "minute", "minutes"), "60"),
    "ns": "1e-9",
    "h": "3600",
}
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,3})?"
SECONDS_IN = {unit: float(factor) for unit, factor in _FACTORS.items()}
TIME_PATTERN = rf"^\s*({_NUMBER})\s*({'|'.join(_FACTORS)})\s*$"


def in_seconds(given: Any) -> Any:
    """A time, a table of times or [step height, time] pairs, with each unit worked out."""
    match given:
        case str():
            return _seconds(given)
        case dict():
            return {name: in_seconds(time) for name, time in given.items()}
        case list():
            return [_pair_in_seconds(entry) for entry in given]
    return given


def _pair_in_seconds(pair: Any) -> Any:
    return [*pair[:-1], in_seconds(pair[-1])] if pair and isinstance(pair, list) else pair


def _seconds(text: str) -> float:
    if found := re.match(TIME_PATTERN, text.lower()):
        # Decimal, so that "9 ms" is the very same number as 0.009.
        return float(Decimal(found[1]) * Decimal(_FACTORS[found[2]]))
    try:
        return float(text)
    except ValueError:
        if re.search(r"\d,\d", text):
            raise ValueError(f"{text!r:.60} has a comma; write a decimal point") from None
        raise ValueError(
            f'{text!r:.60} is no time; give seconds, or a number and a unit such as "50 ms" '
            "(ns, us, ms, s, min, h)"
        ) from None
