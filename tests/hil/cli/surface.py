"""What users' scripts may rely on: flags, exported names with their arguments, and JSON keys.

At a release, `python -m tests.hil.cli.surface > tests/hil/cli/released.json` records it.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import typer.main

from hil.cli import app
from tests.hil import toy

PACKAGES = ("fuzzy_quality", "hil", "plants", "strategies")
# What the manual names in a subpackage, and the records that a journal or a listener hands out.
IN_SUBPACKAGES = {
    "hil.devices.base": ("SinePlayer",),
    "hil.emulator": ("Faults", "serve"),
    "hil.journal": ("Event", "Played", "Purpose", "Step", "Trip", "Write"),
    "plants.fitting": ("FAMILIES", "Family", "fit", "replay"),
    "strategies.es.pairing": ("Nearness",),
    "strategies.es.rules": ("Tournaments",),
    "strategies.surrogate": ("Network",),
}
JSON_COMMANDS = (
    "check toy.toml",
    "tune toy.toml --strategy cma --budget 60 --out run.hil --no-report",
    "replay run.hil --quality toy.toml",
    "report run.hil",
    "export run.hil",
    "export run.hil --out gains.toml",
    "apply run.hil",
    "score log.csv",
)


def flags():
    return {
        name: [flag for p in command.params for flag in (*p.opts, *p.secondary_opts) if "-" in flag]
        for name, command in typer.main.get_command(app).commands.items()
    }


def exported():
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            yield f"{package.__name__}.{name}", getattr(package, name)


def _public():
    yield from exported()
    for module, names in IN_SUBPACKAGES.items():
        for name in names:
            yield f"{module}.{name}", getattr(import_module(module), name)


def _arguments(name, function):
    """With its place, if it can be given by position."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        is_placed = argument.kind is argument.POSITIONAL_OR_KEYWORD
        yield f"{name}({f'{place}: ' * is_placed}{argument.name})"


def _names():
    for name, thing in _public():
        yield name
        if inspect.isfunction(thing):
            yield from _arguments(name, thing)
        elif inspect.isclass(thing):
            if dataclasses.is_dataclass(thing):
                yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
            yield from (f"{name}.{field}" for field in getattr(thing, "model_fields", ()))
            yield from (f"{name}.{member}" for member in getattr(thing, "__members__", ()))
            for member, method in inspect.getmembers_static(thing):
                function = getattr(method, "fget", getattr(method, "__func__", method))
                is_ours = inspect.isfunction(function) and function.__module__.startswith(PACKAGES)
                if is_ours and (member == "__init__" or not member.startswith("_")):
                    yield f"{name}.{member}"
                    yield from _arguments(f"{name}.{member}", function)


def _keys(path, document):
    if isinstance(document, list):
        for item in document:
            yield from _keys(path, item)
    elif isinstance(document, dict):
        for key, value in document.items():
            yield f"{path}.{key}"
            yield from _keys(f"{path}.{key}", value)


def _json_keys():
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        patch.object(toy, "plugged_in", toy.Toy()),
    ):
        toy.write_rig(Path())
        rows = (f"{k},{int(k > 20)},{1 - 0.8 ** max(k - 21, 0)}" for k in range(200))
        Path("log.csv").write_text("\n".join(["time,setpoint,response", *rows]))
        for line in JSON_COMMANDS:
            with contextlib.redirect_stdout(io.StringIO()) as out:
                app([*line.split(), "--json"], standalone_mode=False)
            yield from _keys(f"hil {line.split()[0]} --json ", json.loads(out.getvalue()))


def surface():
    options = (f"hil {name} {flag}" for name, given in flags().items() for flag in given)
    return {*options, *_names(), *_json_keys()}


if __name__ == "__main__":
    print(json.dumps(sorted(surface()), indent=0))
