"""The `hil` command in processes of its own."""

import os
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
PATIENCE = 120


def _options(folder, environment):
    variables = {**os.environ, "PYTHONPATH": str(ROOT), "TOY_LOG": str(Path(folder) / "toy.log")}
    return {"cwd": folder, "env": variables | (environment or {}), "text": True}


def command(arguments):
    return [sys.executable, "-m", "hil", *map(str, arguments)]


def run(folder, *arguments, environment=None, **options):
    options |= _options(folder, environment)
    return subprocess.run(command(arguments), capture_output=True, timeout=PATIENCE, **options)


@contextmanager
def started(folder, *arguments, environment=None, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command(arguments), **(pipes | options | _options(folder, environment))
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def emulator(folder, rig, link, *arguments):
    """Yields the rig file that reaches it, and its process."""
    path = Path(folder) / f"{link}.toml"
    path.unlink(missing_ok=True)
    arguments = ("emulate", rig, "--link", link, "--write-rig", path, *arguments)
    with started(folder, *arguments, environment={"TMPDIR": str(folder)}) as process:
        wait_for(path.exists, process)
        yield path, process


def wait_for(condition, process=None):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert not process or process.poll() is None, f"it ended early: {process.communicate()}"
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def steps_in(journal):
    if not Path(journal).exists():
        return 0
    with closing(sqlite3.connect(f"file:{journal}?mode=ro", uri=True, timeout=30)) as database:
        return database.execute("SELECT coalesce(max(id), 0) FROM steps").fetchone()[0]
