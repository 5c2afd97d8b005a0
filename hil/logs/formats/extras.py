"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from hil.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f'reading it needs {module}: pip install "hil-tuner[{extra}]"') from None
