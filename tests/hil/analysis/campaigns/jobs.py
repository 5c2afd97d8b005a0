"""Light jobs for worker processes."""

import os
import sys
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
