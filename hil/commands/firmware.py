"""`hil firmware`: copies out the C library."""

from __future__ import annotations

import os
import shutil
from importlib.resources import as_file, files
from pathlib import Path

from hil.errors import InputError


def firmware(folder: str | os.PathLike[str] = "hil-firmware") -> Path:
    """Copy the C library, with its examples, into a new folder."""
    path = Path(folder)
    try:
        with as_file(files("rigs") / "firmware") as shipped:
            _copy(shipped, path)
    except FileExistsError:
        raise InputError(f"{path}: exists already; name a new folder") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); name another folder"
        ) from None
    return path


def _copy(source: Path, target: Path) -> None:
    """Unlike `copytree`, it leaves the copy writable where the installation is not."""
    target.mkdir(parents=True)
    for entry in source.iterdir():
        if entry.is_dir():
            _copy(entry, target / entry.name)
        else:
            shutil.copyfile(entry, target / entry.name)
