import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

import plants
import rigs
from tests.hil import processes

FOLDER = Path(rigs.__file__).parent
ROOT = Path(__file__).parents[3]
SHIPPED = json.loads((FOLDER / "rig.schema.json").read_text(encoding="utf-8"))
FILES = [*FOLDER.rglob("*.toml"), *(ROOT / "examples").glob("*.toml")]
SERVO = (FOLDER / "servo.toml").read_text()
DEVICE = 'driver = "sim"\nplant = "servo"\ncontroller = "pid"'


def faults(document):
    return [error.message for error in Draft7Validator(SHIPPED).iter_errors(document)]


def tables_in(schema):
    if isinstance(schema, dict):
        if schema.get("additionalProperties") is False:
            yield schema["properties"]
        schema = list(schema.values())
    for part in schema if isinstance(schema, list) else ():
        yield from tables_in(part)


def test_the_shipped_schema_is_current(tmp_path):
    """In a new process, as the benchmarks register plants of their own in this one."""
    is_current = json.loads(processes.run(tmp_path, "schema").stdout) == SHIPPED
    assert is_current, "run: make docs"


def test_it_is_a_valid_schema():
    Draft7Validator.check_schema(SHIPPED)


def test_every_key_is_described_and_every_plant_is_there():
    tables = list(tables_in(SHIPPED))
    bare = [key for table in tables for key in table if "description" not in table[key]]
    assert bare == [], "add them to hil/rig/descriptions.toml"
    for kind in vars(plants).values():
        if isinstance(kind, type) and issubclass(kind, plants.Plant):
            assert kind.__abstractmethods__ or set(kind.model_fields) in map(set, tables)


@pytest.mark.parametrize("path", sorted(FILES), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_shipped_rig_and_template_is_valid(path):
    text = path.read_text(encoding="utf-8")
    if "\n$" in text:  # a draft: `hil init` fills in the blanks, and the user the rest
        device = "port = 'COM3'\ndriver = 'serial'"
        if "canopen" in text:
            device = "interface = 'slcan'\nchannel = 'COM3'\nnode = 1"
        text = text.replace("$device", device).replace("$parameters", "kp = { min = 0, max = 1 }")
        text = re.sub(r"(?m)^\$.*|^# (?=\w+ = )", "", text)
    assert faults(tomllib.loads(text)) == []


@pytest.mark.parametrize("driver", ["console", "modbus", "canopen", "dbc"])
def test_the_manuals_example_of_each_driver_is_valid(driver):
    page = (ROOT / f"docs/guides/{driver}.md").read_text(encoding="utf-8")
    example = next(text for text in re.findall(r"(?s)```toml\n(.*?)```", page) if "driver" in text)
    assert faults(tomllib.loads(SERVO) | tomllib.loads(example)) == []


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("hold = 0.6", 'hold = "600 ms"', None),
        ("0.09]", '"90 ms"]', None),
        (DEVICE, 'driver = "added"\nanything = 1', None),
        (DEVICE, 'driver = "serial"\n[cases.a]\nport = "COM3"', None),
        (DEVICE, DEVICE + '\nconstants.dead_time = "2 ms"', None),
        (DEVICE, 'driver = "serial"', "'port' is a required"),
        (DEVICE, 'driver = "serial"\nport = "COM3"\nbuad = 1', "'buad' was unexpected"),
        (DEVICE, DEVICE + "\nconstants.ambient = 1", "'ambient' was unexpected"),
        ("hold = 0.6", 'hold = "600 m"', "does not match"),
        ("hold = 0.6", "hold = 0", "minimum"),
        ("ring_down = 0.08", 'ring_down = "8%"', "not valid"),
        ("band = 0.015", 'band = "15 ms"', "not valid"),
        ('"log"', '"lg"', "is not one of"),
        ("[-3.0, 5.0]", "[-3.0]", "too short"),
        ("[limits]", '[cases]\ngrade = "best"\n[limits]', "is not one of"),
    ],
)
def test_it_tells_right_from_wrong(old, new, fault):
    assert old in SERVO
    found = faults(tomllib.loads(SERVO.replace(old, new, 1)))
    assert len(found) == (fault is not None)
    assert all(fault in message for message in found)
