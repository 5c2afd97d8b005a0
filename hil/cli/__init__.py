"""The command line. Modules here import the heavy parts only once a command runs."""

from __future__ import annotations

import os
import sys
from typing import Annotated

import typer

from hil.cli import bench, campaigns, results, scoring, tuning
from hil.cli.output import complain
from hil.errors import HilError

INTERRUPTED = 130

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for group in (tuning, scoring, results, bench, campaigns):
    for command in group.COMMANDS:
        app.command()(command)


@app.callback(invoke_without_command=True)
def overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Tunes a controller from graded step responses. Try: hil tune valve

    Exit status: 0 done, 1 a required grade was missed, 2 bad input, 3 the rig failed,
    130 interrupted.
    """
    if version:
        from importlib.metadata import version as version_of

        print(f"hil-tuner {version_of('hil-tuner')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main() -> None:
    # The matrices are tiny: more threads only spin, and would take the core that the link needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        status = app(prog_name="hil", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except HilError as error:
        complain("; ".join([str(error), *getattr(error, "__notes__", [])]))
        status = error.exit_status
    except typer.TyperException as error:
        complain(f"{error.format_message()} See `hil COMMAND --help`.")
        status = 2
    sys.exit(status or 0)
