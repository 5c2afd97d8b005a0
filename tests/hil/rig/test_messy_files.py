"""Rig files as people save and type them: the same result, or a message that names the cause."""

from pathlib import Path

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.core.times import in_seconds
from hil.devices.driver import Driver
from hil.devices.registry import driver_for, driver_from
from hil.rig.file import load_quality, parse_rig, shipped_rigs
from hil.rig.text import decode_rig_file, parse, refuse_decimal_commas

SERVO = shipped_rigs()["servo"].read_text()
LEVELS = "[0.0, 0.5, -0.5, 2.0, 0.0]"


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "rig.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return hil.load_rig(path)

    return load


def changed(old, new):
    assert old in SERVO
    return SERVO.replace(old, new, 1)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1250"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_reads_alike_also_when_stored(load, encoding, line_end):
    text = "# Prüfstand „Süd“\n" + changed('"rad"', '"°" # für µC')
    rig = load(text.replace("\n", line_end).encode(encoding))
    assert rig.tables == parse_rig(text, "clean", Path()).tables
    assert rig.tables == parse_rig(rig.text.encode().decode(), "stored", Path()).tables


def test_utf_8_is_not_taken_for_a_code_page():
    assert decode_rig_file('unit = "µm ± 1° ⋅ ☰"'.encode()) == 'unit = "µm ± 1° ⋅ ☰"'


@pytest.mark.parametrize("value", ['"Wärme"', '"# Wärme"', "'''\n# Wärme'''"])
def test_a_letter_that_differs_between_code_pages_is_not_guessed(load, value):
    with pytest.raises(hil.InputError, match=r"line 1[67] is not UTF-8; save the file as UTF-8"):
        load(changed('"rad"', value).encode("cp1252"))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("[quality]", "[Quality]", "did you mean 'quality'? Letter case matters"),
        ("driver", "Driver", "device.Driver: unknown key; did you mean 'driver'? Letter case"),
        ('"sim"', '"SIM"', "did you mean 'sim'? Letter case matters"),
        ('"log"', '"Log"', "must be 'linear' or 'log', not 'Log'; letter case matters"),
        ("[limits]", "[cases.a]\nCopies = 2\n[limits]", "cases.a.Copies: unknown key; did you"),
        ("[limits]", "[cases]\nGrade = 'mean'\n[limits]", "did you mean 'grade'? Letter case"),
        ("hold = 0.6", "hold = 0,6", "write numbers with a decimal point"),
        ("min = 0.1,", "min = 0,1,", "write numbers with a decimal point"),
        ("hold = 0.6", 'hold = "0,6 s"', "experiment.hold: '0,6 s' has a comma"),
        ('"5%"', '"2,5 %"', "quality.overshoot: '2,5 %' has a comma"),
        (LEVELS, "[0,5, 1,5]", "line 14: 0,5 looks like a decimal comma; write 0.5 for one"),
        (LEVELS, "[0.0, -0,5, 2.0]", "-0,5 looks like a decimal comma"),
        (LEVELS, "[\n  0,\n  1,5,  # high\n]", "1,5 looks like a decimal comma"),
        ("[0.5, 0.09]", "[0,5, 0,09]", "0,5 looks like a decimal comma"),
        (LEVELS, "[0; 0,5; 1]", "commas separate the entries"),
        ('"servo"', "\u201cservo\u201d", '\u201c is a typographic quote; type a plain "'),
        ('"servo"', '"servo\u201d', "\u201d is a typographic quote"),
        ("-3.0", "\u22123.0", "U+2212 (minus sign)"),
        ("hold =", "hold\u00a0=", "U+00A0 (no-break space)"),
        ("hold = 0.6", "hold = 600 ms", 'write "50 ms" or "5%" in quotes'),
        ('"5%"', "5%", 'write "50 ms" or "5%" in quotes'),
        ("hold = 0.6", "hold = .6", "a digit on each side"),
        ("hold = 0.6", "hold: 0.6", "write key = value"),
        ('"servo"', "servo", 'put text in "quotes"'),
        ('"servo"', r'"C:\Users\servo"', "'single quotes'"),
        ("[limits]", "[search]\ncautious = True\n[limits]", "true or false, in lower case"),
        ("hold = 0.6", 'hold = "-5 ms"', "experiment.hold: must be greater than 0"),
        ("hold = 0.6", 'hold = "1e999 h"', "experiment.hold: must be a finite number"),
        ("hold = 0.6", 'hold = "60 ms"', "0.06 s is shorter than the allowed reach time"),
        ("band = 0.015", 'band = "15 ms"', "quality.band: '15 ms' is not a number"),
        ("min = 1.0", 'min = "1 ms"', "parameters.kp.min: must be a plain number"),
    ],
)
def test_a_slip_is_named(load, old, new, complaint):
    with pytest.raises(hil.InputError) as caught:
        driver_for(load(changed(old, new)))
    assert complaint in str(caught.value)


@pytest.mark.parametrize(
    ("levels", "meant"),
    [
        ("[0,1,2]", (0, 1, 2)),
        ("[ 0,1, ]", (0, 1)),
        ("[0,1,2, 3]", (0, 1, 2, 3)),
        ("[0,0.5, 1]", (0, 0.5, 1)),
        ("[0, 1]  # not [0,5, 1,5]", (0, 1)),
    ],
)
def test_commas_without_spaces_still_separate(load, levels, meant):
    assert load(changed(LEVELS, levels)).tables.experiment.levels == meant


def test_a_stored_rig_keeps_the_levels_that_it_was_run_with():
    rig = parse_rig(changed(LEVELS, "[0,2, 1,3]"), "stored", Path())
    assert rig.tables.experiment.levels == (0, 2, 1, 3)


texts = st.text("\"'#\\\n [],.015ä")


@given(st.dictionaries(texts, texts | st.lists(st.integers() | texts)), st.booleans())
def test_what_a_toml_writer_wrote_is_read_as_it_is(document, multiline):
    text = decode_rig_file(tomli_w.dumps(document, multiline_strings=multiline).encode())
    refuse_decimal_commas(text)
    assert parse(text) == document


@given(st.integers(0, 10**7), st.sampled_from([("ms", -3), (" µs", -6), (" S ", 0)]))
def test_a_time_with_a_unit_is_the_very_same_number(count, unit):
    assert in_seconds(f"{count}{unit[0]}") == float(f"{count}e{unit[1]}")


def test_every_table_takes_units(load):
    more = "sample_period = {}\n[objectives]\na = 'grade'\nb = 'bandwidth'\n"
    more += "[sweep]\namplitude = 0.1\nbandwidth = 5\nsettle = {}\n"
    typed = changed("0.6", '"0.01 min"').replace("0.09]", '"90 ms"]').replace("0.08", '"80ms"')
    typed_rig = load(typed + more.format('"500 us"', '"0.2 s"'))
    assert typed_rig.tables == load(SERVO + more.format(0.0005, 0.2)).tables


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ({"driver": "serial", "port": "COM3"}, "timeout retry_interval boot_wait watchdog"),
        (
            {"driver": "canopen", "interface": "virtual", "channel": "a", "node": 1},
            "reconnect sample_period watchdog",
        ),
        (
            {"driver": "console", "port": "COM3", "sample": "{response}", "stop": "S"}
            | {"setpoint": "T{value}"},
            "keep_alive_period time_unit",
        ),
    ],
)
def test_drivers_take_units(table, keys):
    typed, clean = (dict.fromkeys(keys.split(), time) for time in ("9 ms", 0.009))
    assert driver_from(table | typed).model_dump(include=set(clean)) == clean


def test_tables_of_times_and_a_plants_constants_take_units():
    sim = {"driver": "sim", "plant": "heater", "controller": "pid"}
    constants = {"time_constant": "2 min", "gain": 2}
    assert driver_from(sim | {"constants": constants}).constants == {
        "time_constant": 120,
        "gain": 2,
    }
    table = hil.load_rig(shipped_rigs()["servo"].parent / "templates/odrive-can.toml").tables.device
    typed = table | {"read_back": False, "cycle": {"Go_To": "20 ms"}}
    assert driver_from(typed).cycle == {"Go_To": 0.02}


def test_an_added_drivers_text_stays_text():
    class Added(Driver):
        timeout: str

        def open(self, context): ...

    assert Added(driver="added", timeout="5 s").timeout == "5 s"


def test_a_quality_file_is_read_like_a_rig_file(tmp_path):
    path = tmp_path / "quality.toml"
    path.write_bytes('reach_time = "50 ms"\r\n'.encode("utf-16"))
    assert load_quality(path, hold=1).reach_time.at(1) == 0.05
    path.write_text("[Quality]\nband = 1")
    with pytest.raises(hil.InputError, match=r"did you mean 'quality'\? Letter case"):
        load_quality(path, hold=1)


def test_the_suffix_that_notepad_adds_is_pointed_out(tmp_path):
    (tmp_path / "rig.toml.txt").write_text(SERVO)
    with pytest.raises(hil.InputError, match=r"did you mean .*rig\.toml\.txt"):
        hil.load_rig(tmp_path / "rig.toml")
