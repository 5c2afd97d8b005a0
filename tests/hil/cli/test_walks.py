"""Follows the tutorials as they are written.

A block that opens with `# NAME.SUFFIX` is saved under that name. Each line of an `sh` block is run,
and must succeed unless its comment says "exits with N".
"""

import json
import re
import runpy
import shlex
import tomllib
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

import pytest

import hil
from tests.hil import processes

REAL_PORT = "/dev/ttyACM0"


def blocks(page):
    text = (processes.ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def file_name(block):
    return (found := re.match(r"# ([\w-]+\.\w+)\n", block)) and found[1]


@pytest.fixture
def walk(command, tmp_path):
    """Follows a page, and gives all that its commands printed."""

    def start_emulator(words):
        process = stack.enter_context(
            processes.started(tmp_path, *words, environment={"TMPDIR": str(tmp_path)})
        )
        rig = Path(words[words.index("--write-rig") + 1])
        processes.wait_for(rig.exists, process)
        ports.append(tomllib.loads(rig.read_text())["device"]["port"])

    def run(line):
        program, *words = shlex.split(line, comments=True)
        if program == "python":
            runpy.run_path(*words)
            return None
        assert program == "hil"
        if words[-1] == "&":
            return start_emulator(words[:-1])
        target = words[-1] if words[-2:-1] == [">"] else None
        status, out, err = command(*(words[:-2] if target else words))
        expected = re.search(r"# exits with (\d)", line)
        assert status == (int(expected[1]) if expected else 0), f"{line}\n{out}\n{err}"
        if target:
            Path(target).write_text(out)
        return out + err

    def follow(page):
        printed = []
        for language, block in blocks(page):
            block = block.replace(REAL_PORT, ports[0]) if REAL_PORT in block else block
            if name := file_name(block):
                Path(name).write_text(block, encoding="utf-8")
            elif language == "sh":
                printed += [run(line) or "" for line in block.splitlines()]
        return "".join(printed)

    ports = []
    with ExitStack() as stack:
        yield follow


def result_of(run):
    with hil.Journal(run) as journal:
        return journal.events("result")[-1].data


def test_from_a_controller_to_applied_gains(walk, command):
    printed = walk("guides/bench.md")
    assert "experiment.levels: missing" in printed
    assert "Ready to tune: hil tune bench.toml" in printed
    result = result_of("monday.hil")
    assert result["grade"] < 4 < 6 < result["baseline"]
    first, extended = map(int, re.findall(r"^(\d+) steps \(", printed, re.MULTILINE))
    assert first < extended == result["steps"] <= 40
    on_the_device = json.loads(command("apply", "monday.hil", "--json")[1])["former"]
    assert on_the_device == pytest.approx(result["parameters"], rel=1e-6)
    assert "TUNED_KP" in Path("gains.h").read_text()
    assert Path("monday.html").exists()
    assert Path("hil-firmware/src/hil.h").exists()


def test_a_pid_loop_in_an_hour(walk):
    assert "parallel form" in walk("tutorials/pid.md")
    result = result_of("oven.hil")
    assert 200 < result["rig_time"] < 420
    assert result["robustness"]["peak_sensitivity"] <= 1.6
    assert result["responses"][0]["after"]["overshoot"] == pytest.approx(2.0, abs=0.5)
    assert tomllib.loads(Path("gains.toml").read_text())["parameters"] == result["parameters"]


@pytest.mark.usefixtures("short_designs")
def test_the_valve_with_a_decentralised_strategy(walk):
    assert "veto" in walk("tutorials/valve.md")
    result = result_of("hybrid.hil")
    assert result["grade"] < 3 < 6 < result["baseline"]
    assert result["steps"] <= 500


@pytest.mark.usefixtures("short_designs")
def test_a_servo_axis(walk):
    assert re.search(r"resonances at 1[78]\d Hz", walk("tutorials/axis.md"))
    result = result_of("axis.hil")
    assert 130 < result["parameters"]["notch"] < 230
    assert result["parameters"]["kv"] > 3 * result["start"]["kv"]
    assert result["rig_time"] < 30


def test_a_gate_on_ones_own_model(walk, monkeypatch):
    # Workers are slow to start.
    monkeypatch.setattr("hil.analysis.campaigns.executor.usable_cores", lambda: 1)
    assert re.search(r"peak_sensitivity is [\d.]+, against", walk("tutorials/ci-gate.md"))
    assert json.loads(Path("result.json").read_text())["report"] == "check.html"
    cases = ElementTree.parse("survey.xml").findall(".//testcase")
    assert [case.find("failure") for case in cases] == [None] * 10


@pytest.mark.usefixtures("short_designs")
def test_from_an_old_log_to_a_grade_and_a_model(walk):
    printed = walk("tutorials/old-log.md")
    assert re.search(r"Grade 8\.\d\d\. 1 is very good.*\n.*needs\.toml", printed)
    lags = re.search(r"two lags, of ([\d.]+) s and ([\d.]+) s", printed).groups()
    assert [float(lag) for lag in lags] == pytest.approx([70, 12], abs=1)
    constants = tomllib.loads(Path("oven-model.toml").read_text())["device"]["constants"]
    assert constants["gain"] == pytest.approx(1.6, rel=0.01)
    assert constants["dead_time"] == pytest.approx(6, abs=1)
    assert result_of("dry.hil")["grade"] < 2


def test_a_device_in_python(walk):
    walk("reference/python.md")
    result = result_of("motor.hil")
    assert result["grade"] < 3 < 6 < result["baseline"]


@pytest.mark.usefixtures("short_designs")
def test_a_plant_from_a_plug_in(walk, tmp_path, monkeypatch):
    (project,) = (
        tomllib.loads(block)["project"]
        for _, block in blocks("development/extending.md")
        if file_name(block) == "pyproject.toml"
    )
    # What pip leaves behind; .ci/installs uses pip itself.
    (record := tmp_path / "hil_tank-1.0.dist-info").mkdir()
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    with (record / "entry_points.txt").open("w") as file:
        for group, entries in project["entry-points"].items():
            print(f"[{group}]", *map(" = ".join, entries.items()), sep="\n", file=file)
    monkeypatch.syspath_prepend(tmp_path)
    walk("development/extending.md")
    assert result_of("tank.hil")["improved"]
