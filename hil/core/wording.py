"""Numbers and users' text, made fit to be shown."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping

import tomli_w


def plain(text: object) -> str:
    """One line, with control characters spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def significant(value: float, digits: int) -> float:
    """The value, rounded to this many significant digits."""
    return float(f"{value:.{digits}g}")


def span(seconds: float) -> str:
    """A length of time in the unit that suits it."""
    if 0 < abs(seconds) < 0.9995:  # from there on, three digits round to a second
        return f"{1000 * seconds:.3g} ms"
    if seconds < 600:
        return f"{seconds:.3g} s"
    minutes = round(seconds / 60)
    if minutes < 100:
        return f"{minutes} min"
    return f"{minutes // 60} h {minutes % 60} min".removesuffix(" 0 min")


def counted(count: int, noun: str) -> str:
    plural = "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{'' if count == 1 else plural}"


def as_word(path: str | os.PathLike[str]) -> str:
    """As it must be typed in this system's shell."""
    name = os.fspath(path)
    if name.startswith("-"):
        name = f"./{name}"
    return subprocess.list2cmdline([name]) if sys.platform == "win32" else shlex.quote(name)


def toml_entry(key: str, value: object) -> str:
    """`key = value` on one line. tomli_w alone would spread a list or a table over several."""
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + toml_value(value)


def toml_value(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(toml_entry(*entry) for entry in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip("\n")
