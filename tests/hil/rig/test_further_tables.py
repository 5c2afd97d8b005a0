"""`[cases]`, `[objectives]` and `[sweep]`."""

from pathlib import Path

import pytest

import hil
from hil.execution.device_group import DeviceGroup
from hil.rig.file import parse_rig, shipped_rigs

SERVO = shipped_rigs()["servo"].read_text()
TWO = '[objectives]\nfirst = "grade"\nsecond = '
SWEPT = TWO + '"bandwidth"\n[sweep]\nbandwidth = 5\n'


def servo_with(more):
    return parse_rig(SERVO + more, "rig.toml", Path())


def test_a_case_overrides_keys_at_any_depth_but_another_driver_inherits_none():
    rig = servo_with("""
        [device.presets]
        a = 1
        b = 2
        [cases.changed]
        presets = { b = 3 }
        [cases.real]
        driver = "serial"
        port = "COM3"
    """)
    assert rig.cases["changed"].tables.device == rig.tables.device | {"presets": {"a": 1, "b": 3}}
    assert rig.cases["real"].tables.device == {"driver": "serial", "port": "COM3"}
    assert rig.pass_cost == 8


def test_copies_are_different_units_and_the_same_under_each_load():
    loaded = "[cases.loaded]\ncopies = 2\nconstants = { scatter = 0.2, flow_force = 0.2 }"
    rig = parse_rig(shipped_rigs()["valves"].read_text() + loaded, "rig.toml", Path())

    def gains(seed):
        benches = DeviceGroup.of(rig, seed).members
        return {case: bench.device.simulation.plant.gain for case, bench in benches.items()}

    first, second = gains(1), gains(2)
    assert first["loaded-2"] == first["valve-2"]
    assert len({*first.values(), *second.values()}) == 2 * (len(rig.cases) - 2)


def test_the_valves_are_a_series_of_the_valve():
    one, series = (hil.load_rig(name).tables for name in ("valve", "valves"))
    for table in ("parameters", "experiment", "quality", "limits"):
        assert getattr(series, table) == getattr(one, table)


@pytest.mark.parametrize(
    ("more", "complaint"),
    [
        ("[cases]", "cases: lists none"),
        ('[cases]\ngrade = "wurst"\n[cases.a]', "cases.grade: .*did you mean 'worst'"),
        ("[cases.grade]\n[cases.a]", "cases.grade: says how"),
        ("[cases]\ncopies = 3", "cases.copies: must be a table"),
        ("[[cases]]\nport = 3", "cases: must be a table"),
        ("[cases.a]\ncopies = true", "cases.a.copies: must be a whole number"),
        ("[cases.a]\ncopies = 9_000_000_000", "100 at most"),
        ("[cases.a]\ncopies = 2\n[cases.a-2]", "two are called 'a-2'"),
        ('[cases."\\u001b"]', "no usable name"),
        ('[cases]\ngrade = "each"\n[cases.a]\ncopies = 11', "2 to 10, not 11 .*every case"),
        (TWO + '"grade"\n[cases]\ngrade = "each"\n[cases.first]', "objectives.first: .*rename"),
        ("[objectives]", "needs 2 to 10, not 0"),
        ('[objectives]\nonly = "grade"', "needs 2 to 10, not 1"),
        (TWO + '"overshot"', "objectives.second: .*did you mean 'overshoot'"),
        (TWO + "3", "objectives.second: must be a table"),
        (TWO + "{ step = [1] }", "objectives.second.step: .*did you mean 'steps'"),
        (TWO + "{ steps = [5] }", "no step 5; choose from 1 to 4"),
        (TWO + "{ steps = [0] }", r"objectives.second.steps\[0\]: must be greater"),
        (TWO + "{ heights = [3, 4] }", r"no step fits.*\+0.5, -1, \+2.5, -2"),
        (TWO + "{ heights = [2, 1] }", r"heights: must be \[lowest, highest\]"),
        (TWO + "{ percent = true }", "applies only to overshoot"),
        (TWO + '{ case = "col" }\n[cases.cold]', "did you mean 'cold'"),
        (TWO + '{ case = "cold" }', r"add \[cases\]"),
        (TWO + '"bandwidth"', r"add \[sweep\]"),
        (SWEPT, "sweep.amplitude: missing"),
        (SWEPT + "amplitude = 3.5", "from -3.5 to 3.5 is not inside limits.response"),
        (SWEPT + "amplitude = 0.1\nfrequencies = [3, 2]", "sweep: frequencies must be"),
        (SWEPT + "amplitude = 0.1\nfrequencies = [1e-6, 2]", "would last as long as"),
        (SWEPT + "amplitude = 0.1\nsettle = 1e308", "sweep: "),
    ],
)
def test_bad_input_is_named(more, complaint):
    with pytest.raises(hil.InputError, match=complaint):
        servo_with(more)
