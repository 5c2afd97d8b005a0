"""The command line. Modules here import the heavy parts only once a command runs."""

from __future__ import annotations

import atexit
import gc
import sys
import traceback
from collections.abc import Callable
from functools import wraps
from typing import Annotated

import typer

from hil.cli.campaigns import compare, survey
from hil.cli.devices import check, emulate, ports
from hil.cli.identify import identify
from hil.cli.init import firmware, init, schema
from hil.cli.output import complain, fill_closed_streams, say
from hil.cli.results import apply, choose, export, report
from hil.cli.score import score
from hil.cli.tune import replay, resume, tune, verify
from hil.core.process import configure_process
from hil.errors import HilError, InputError

__all__ = ["app", "main"]

CRASHED = 70
INTERRUPTED = 130

# In the order of the work, which is that of the overview.
_COMMANDS: tuple[Callable[..., None], ...] = (
    *(init, check, tune, resume, verify, report, choose, apply, export, replay),
    *(score, identify, survey, compare),
    *(ports, emulate, firmware, schema),
)

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="`hil COMMAND --help` has examples. Exit status: 0 done, 1 a requirement was "
    "missed, 2 bad input, 3 the rig failed, 130 interrupted.",
)


def _printing_interrupts(command: Callable[..., None]) -> Callable[..., None]:
    """Prints an interrupt's notes, which say how the device was left. Typer would drop them."""

    @wraps(command)
    def run(**arguments: object) -> None:
        try:
            command(**arguments)
        except KeyboardInterrupt as interrupt:
            if notes := getattr(interrupt, "__notes__", None):
                complain("; ".join(["interrupted", *notes]))
            raise

    return run


for command in _COMMANDS:
    app.command()(_printing_interrupts(command))


@app.callback(invoke_without_command=True)
def overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Tunes a controller on its hardware, from graded step responses.

    \b
    To try it:        hil tune valve
    On your device:   hil init, then check, tune and apply
    From an old log:  hil score, then identify
    """
    if version:
        from importlib.metadata import version as version_of

        say(f"hil-tuner {version_of('hil-tuner')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        for line in context.get_help().splitlines():
            say(line)


def main() -> None:
    configure_process()
    # Python's last garbage collections would spend up to half a second on the libraries' objects.
    atexit.register(gc.freeze)
    fill_closed_streams()
    try:
        status = app(prog_name="hil", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except HilError as error:
        complain("; ".join([str(error), *getattr(error, "__notes__", [])]))
        status = error.exit_status
    except typer.TyperException as error:
        path = getattr(getattr(error, "ctx", None), "command_path", "hil COMMAND")
        complain(f"{error.format_message()} See `{path} --help`.")
        status = InputError.exit_status
    except Exception:  # Python's own status would be 1, which tells a script that a grade is poor
        traceback.print_exc()
        complain("this is a fault in hil-tuner or in a plug-in; please report the lines above")
        status = CRASHED
    sys.exit(status or 0)
