"""What the programs share: their tables, their parts, and the cost of a process."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

# Linux counts ru_maxrss in kilobytes, and macOS in bytes.
RSS_PER_MEGABYTE = 1e6 if sys.platform == "darwin" else 1e6 / 1024


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    """Markdown, a row at a time as it is measured."""
    print("|", " | ".join(header), "|")
    print("|" + "---|" * len(header))
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)


def run_parts(*parts: Callable[[], None]) -> None:
    """Runs the parts that the command line names, or all."""
    known = {part.__name__: part for part in parts}
    chosen = sys.argv[1:] or list(known)
    if not set(chosen) <= set(known):
        sys.exit(f"the parts are: {', '.join(known)}")
    for name in chosen:
        known[name]()
        print()


class Cost(NamedTuple):
    """What a process took in seconds and at its peak, and what it printed."""

    wall: float
    cpu: float
    megabytes: float
    output: bytes


def cost_of(*command, folder=None) -> Cost:
    """Runs a command, and ends the program if that fails. Needs Linux or macOS."""
    begun, words = time.perf_counter(), list(map(str, command))
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(words)}")
    wall, cpu = time.perf_counter() - begun, usage.ru_utime + usage.ru_stime
    return Cost(wall, cpu, usage.ru_maxrss / RSS_PER_MEGABYTE, output)
