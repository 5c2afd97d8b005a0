"""File names in the commands that we suggest."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys


def as_word(path: str | os.PathLike[str]) -> str:
    """As it must be typed in this system's shell."""
    name = os.fspath(path)
    if name.startswith("-"):
        name = f"./{name}"
    return subprocess.list2cmdline([name]) if sys.platform == "win32" else shlex.quote(name)
