"""Checks of the arguments of campaigns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Integral

from hil.core.arguments import whole_number
from hil.errors import InputError
from hil.rig.file import Rig
from hil.tuning.budget import default_budget
from hil.tuning.methods.choice import check_search
from hil.tuning.settings import Settings

MOST_RUNS = 100_000


def listed(given: str | Iterable[str]) -> list[str]:
    """The distinct entries of one text or several, split at commas."""
    texts = [given] if isinstance(given, str) else given
    entries = (entry.strip() for text in texts for entry in text.split(","))
    return list(dict.fromkeys(filter(None, entries)))


def strategy_name(name: str, rig: Rig) -> str:
    """The name, if that strategy can tune this rig. It is checked before any run begins."""
    check_search(Settings(name, seed=1, planned_steps=default_budget(rig), cautious=False), rig)
    return name


def seed_list(given: int | str | Iterable[int]) -> list[int]:
    """A count, which stands for the seeds from 1, or text such as "301-315,320", or the seeds."""
    if isinstance(given, str) and re.fullmatch(r"\s*[0-9]{1,18}\s*", given):
        given = int(given)
    if isinstance(given, str):
        seeds = [seed for entry in listed(given) for seed in _seed_range(entry)]
    elif isinstance(given, Iterable):
        seeds = [whole_number("seeds", seed, 0) for seed in given]
    else:
        seeds = list(range(1, run_count("seeds", given) + 1))
    if not seeds:
        raise InputError("seeds: there are none; give a count such as 10, or a range such as 1-10")
    return list(dict.fromkeys(seeds))


def run_count(name: str, given: Integral | int) -> int:
    if (count := whole_number(name, given, 1)) > MOST_RUNS:
        raise InputError(f"{name}: {count:,} are too many; give {MOST_RUNS:,} at most")
    return count


def share(name: str, given: float | str) -> float:
    """A share, from 0.2 or "20%"."""
    text = str(given).strip()
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = math.nan
    if not 0 <= value < 1:
        raise InputError(f"{name}: {text!r} is no share from 0 to below 1; write 0.2 or 20%")
    return value


def varied(given: str | Iterable[str] | Mapping[str, float | str]) -> dict[str, float | None]:
    """The constants to scatter with their shares, from entries such as "dead_time=50%"."""
    if isinstance(given, Mapping):
        return {name: share(f"vary: {name}", amount) for name, amount in given.items()}
    entries = (entry.partition("=") for entry in listed(given))
    return {
        name.strip(): share(f"vary: {name.strip()}", amount) if equals else None
        for name, equals, amount in entries
    }


def _seed_range(entry: str) -> range:
    found = re.fullmatch(r"([0-9]{1,18})(?:\s*-\s*([0-9]{1,18}))?", entry)
    seeds = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
    if not seeds:
        raise InputError(f"seeds: {entry!r} is neither a count such as 10 nor a range such as 1-10")
    run_count("seeds", len(seeds))
    return seeds
