import json
import re
import shlex
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest
import typer.main

import hil
from hil.cli import app
from hil.rig.file import shipped_rigs
from tests.hil import processes
from tests.hil.cli import surface

DOCS = processes.ROOT / "docs" / "reference"
COMMANDS = typer.main.get_command(app).commands


def test_all_that_was_released_is_still_there():
    released = json.loads(Path(__file__).with_name("released.json").read_text())
    assert sorted(set(released) - surface.surface()) == []


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples_that_parse(command, name):
    status, out, _ = command(name, "--help")
    examples = re.findall(rf"^  hil {name}\b([^>&\n]*)", out, re.MULTILINE)
    assert (status, bool(examples)) == (0, True)
    for example in examples:
        COMMANDS[name].make_context(name, shlex.split(example))


def test_the_overview_cuts_no_command_short(command):
    listed = command()[1].partition("Commands:")[2]
    assert re.findall(r"^  (\w+)  +\S.*[^.]\.$", listed, re.MULTILINE) == list(COMMANDS)


def test_help_names_every_shipped_rig_and_template():
    def words(name, parameter):
        (text,) = (p.help for p in COMMANDS[name].params if p.name == parameter)
        return set(re.findall(r"[\w-]+", text))

    templates = {Path(file.name).stem for file in (files("rigs") / "templates").iterdir()}
    assert shipped_rigs().keys() <= words("tune", "rig") & words("init", "like")
    assert templates - words("init", "like") <= {"device", "eds", "example"}
    assert "twin" in words("tune", "strategy")


def test_help_loads_no_numerical_library():
    script = "import sys, hil.cli; print({'numpy', 'pydantic', 'rich'} & sys.modules.keys())"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert imported.stdout == "set()\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_is_in_the_section_on_its_command(name):
    text = (DOCS / "commands.md").read_text(encoding="utf-8")
    section = text.partition(f"## `hil {name}`")[2].partition("\n## ")[0]
    assert set(surface.flags()[name]) - {"--json", *re.findall(r"--[\w-]+", section)} == set()


def test_every_key_of_a_result_is_explained():
    text = (DOCS / "result.md").read_text(encoding="utf-8")
    assert [key for key in hil.Outcome.__dataclass_fields__ if f"`{key}`" not in text] == []


def test_the_manual_lists_the_public_names_and_each_command_is_one():
    rows = re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", (DOCS / "python.md").read_text("utf-8"), re.M)
    listed = {f"{package}.{name}" for package, row in rows for name in re.findall(r"`(\w+)`", row)}
    assert listed == dict(surface.exported()).keys()
    assert COMMANDS.keys() <= set(dir(hil))


def test_schema_prints_the_schema_of_rig_files(command):
    status, out, _ = command("schema")
    assert (status, json.loads(out)) == (0, hil.schema())
    assert {"device", "parameters", "experiment"} <= json.loads(out)["properties"].keys()


def test_firmware_is_copied_whole_and_replaces_nothing(command):
    def contents(folder):
        return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}

    assert command("firmware", "libraries/hil")[0] == 0
    assert contents(Path("libraries/hil")) == contents(processes.ROOT / "rigs" / "firmware")
    (header := Path("libraries/hil/src/hil.h")).write_text("changed")
    status, _, err = command("firmware", "libraries/hil")
    assert (status, header.read_text()) == (2, "changed")
    assert "name a new folder" in err
    assert "cannot be written" in command("firmware", header / "deeper")[2]
