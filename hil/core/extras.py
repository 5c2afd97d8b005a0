"""Optional dependencies."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from hil.core.wording import as_word
from hil.errors import InputError


def require(module: str, extra: str, needed_by: str = "reading it") -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{needed_by} needs {module}: {_install_command(extra)}") from None


def _install_command(extra: str) -> str:
    """The command for this interpreter, as another `pip` would look for hil-tuner online."""
    python, install = as_word(sys.executable), f'pip install "hil-tuner[{extra}]"'
    # uv makes environments without pip.
    return f"{python} -m {install}" if find_spec("pip") else f"uv {install} --python {python}"
