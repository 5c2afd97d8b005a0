"""Finds the functions that a rig file names as "module:function"."""

from __future__ import annotations

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, reduce
from importlib.machinery import PathFinder
from pathlib import Path
from threading import RLock
from types import ModuleType
from typing import Annotated, Any

from pydantic import AfterValidator

from hil.errors import HilError, InputError


def _check_reference(text: str) -> str:
    module, _, function = text.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *function.split("."))):
        raise ValueError(f'{text!r} is not of the form "module:function"')
    return text


Reference = Annotated[str, AfterValidator(_check_reference)]
# The devices of several cases are opened at the same time, and an import changes `sys.path`.
_IMPORTING = RLock()


@contextmanager
def guarded(what: str, kind: type[HilError] = InputError) -> Iterator[None]:
    """Turns a failure in the user's code into one line that says where it happened."""
    try:
        yield
    except HilError:
        raise
    except (Exception, SystemExit) as error:
        raise kind(describe(what, error)) from error


def describe(what: str, error: BaseException) -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename[:1] != "<"]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    if isinstance(error, SyntaxError | ImportError):
        place = ""
    return f"{what} raised {type(error).__name__}: {error}{place}"


@cache
def load(reference: str, folder: Path) -> Callable[..., Any]:
    """Looks in `folder` first, then wherever Python does."""
    module_name, _, path = reference.partition(":")
    with _IMPORTING, guarded(f"importing {module_name} (looked for in {folder} first)"):
        module = _import(module_name, str(folder))
    try:
        found: Any = reduce(getattr, path.split("."), module)
    except AttributeError:
        raise InputError(f"module {module_name} has no {path}; check the spelling") from None
    if not callable(found):
        raise InputError(f"{reference} is not a function")
    function: Callable[..., Any] = found
    return function


def _import(name: str, folder: str) -> ModuleType:
    importlib.invalidate_caches()
    top, dot, rest = name.partition(".")
    beside = PathFinder.find_spec(top, [folder])
    sys.path.insert(0, folder)
    try:
        taken = top in sys.modules
        if not (taken and beside and beside.origin and _file_of(top) != beside.origin):
            return importlib.import_module(name)
        # The name belongs to another module already, perhaps to another rig's.
        alias = f"{top}_{len(sys.modules)}"
        spec = importlib.util.spec_from_file_location(alias, beside.origin)
        assert spec is not None
        assert spec.loader is not None
        sys.modules[alias] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[alias])
        return importlib.import_module(alias + dot + rest)
    finally:
        # From now on the folder serves late imports, but shadows nothing.
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)


def _file_of(module: str) -> str | None:
    return getattr(sys.modules[module], "__file__", None)
