"""Light jobs for worker processes."""

import os
import sys
import threading
import time
from pathlib import Path

from hil.errors import InputError


def square(task):
    """Its worker dies at each of the first `deaths` attempts."""
    number, log, deaths = task
    with Path(log).open("a") as file:
        file.write(f"{number}\n")
    if Path(log).read_text().split().count(str(number)) <= deaths:
        os._exit(9)
    if number < 0:
        raise InputError("no negative numbers")
    return {"square": number**2}


def surroundings(task):
    main = getattr(sys.modules["__main__"], "__file__", None)
    return {"pid": os.getpid(), "threads": os.environ["OMP_NUM_THREADS"], "main": main}


def torn_answer(marker):
    """The first worker dies while its answer, which is too long for a pipe, waits to be read."""
    if marker is None:
        return {"size": 0}
    if not Path(marker).exists():
        Path(marker).touch()
        while not Path("busy").exists():
            time.sleep(0.01)
        threading.Timer(0.3, lambda: (Path("died").touch(), os._exit(9))).start()
    return {"size": "x" * 5_000_000}
