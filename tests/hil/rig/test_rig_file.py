import math
import re
import sys

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import hil
from hil.rig.file import load_quality, shipped_rigs
from hil.rig.parameters import Parameter, Space
from hil.rig.user_code import load

SERVO = shipped_rigs()["servo"].read_text()


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("[quality]", "[qualty]", "qualty: unknown key; did you mean 'quality'?"),
        ("min = 1.0", "mni = 1.0", "parameters.kp.mni: unknown key; did you mean 'min'?"),
        ("hold", "Hold", "experiment.Hold: unknown key; did you mean 'hold'?"),
        ("response =", "oscillation.cycle = 3\nresponse =", "limits.oscillation.cycle: unknown"),
        ("hold = 0.6", 'hold = "600 m"', "experiment.hold: '600 m' is no time; give seconds"),
        ("hold = 0.6", "hold = 0,6", "mend `hold = 0,6`"),
        ("hold = 0.6", "hold = nan", "experiment.hold: must be a finite number"),
        ("hold = 0.6", "hold = true", "experiment.hold: must be a number, not true or false"),
        ("hold = 0.6", "hold = 0.05", "shorter than the allowed reach time"),
        ("hold = 0.6", "hold = 6000.0", "is not 5 to 1,000,000 samples"),
        ("min = 1.0", "min = 400.0", "parameters.kp: min (400) must be below max (300)"),
        ("min = 1.0", "min = 0.0", "parameters.kp: a log scale needs a min above zero"),
        ("start = 4.0", "start = 0.5", "parameters.kp: start (0.5) must lie between"),
        ("start = 4.0", "step = 200.0", "parameters.kp: fewer than two multiples"),
        ("kp =", "kpp =", "pid has no parameter 'kpp'; did you mean 'kp'?"),
        ("0.5, -0.5", "0.5, 0.5", "experiment.levels: 0.5 follows itself"),
        ("0.5, -0.5", "1, 2, " * 100 + "1", "makes 203 steps; there may be 200 at most"),
        (
            "kp =",
            "".join(f"p{n} = {{ min = 0, max = 1 }}\n" for n in range(198)) + "kp =",
            "parameters: may have 200 entries at most",
        ),
        ("band = 0.015", "band = 1" + "0" * 400, "quality.band: must be a finite number"),
        ("0.5, -0.5", '0.5, "x"', "experiment.levels[2]: must be a plain number"),
        ("0.5, -0.5", "0.5, 9.0", "experiment.levels: 9 is not inside limits.response"),
        ("[-3.0, 5.0]", "[5.0, -3.0]", "limits.response: must be [lowest, highest]"),
        ('"5%"', '"5"', "quality.overshoot: '5' is not a number; remove the quotes"),
        ("ring_down = 0.08", 'ring_down = "8%"', "quality: ring_down is a time"),
        ("band = 0.015", "band = 1.5", "quality.band: it is as wide as the step"),
        (
            "band = 0.015",
            "rules.overshoot.peaks = [1, 2]",
            "quality: rules.overshoot: grades needs",
        ),
        ("band = 0.015", "rules.overshot.weight = 2", "there are rules for 'overshot'"),
        ('"sim"', '"simm"', "device.driver: 'simm' is unknown; did you mean 'sim'?"),
        ('driver = "sim"', "", "device.driver: missing; choose from sim, python"),
        ('"servo"', '"serv"', "device.plant: 'serv' is unknown; did you mean 'servo'?"),
        ('"pid"', '"pid"\nconstants.inertai = 1', "device.constants.inertai: unknown key; did you"),
        (
            '"pid"',
            '"pid"\nconstants.inertia = -1',
            "device.constants.inertia: must be greater than 0",
        ),
        ("[limits]", "[search]\nstrategy = 'cmaes'\n[limits]", "cma"),
        ("[limits]", "[search]\nstrategy = 'cma'\noptions.populaton = 9\n[limits]", "population"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named_with_file_key_and_remedy_before_any_run(tmp_path, old, new, complaint):
    assert old in SERVO
    path = tmp_path / "rig.toml"
    path.write_text(SERVO.replace(old, new, 1))
    with pytest.raises(hil.InputError) as caught:
        hil.tune(path, out=tmp_path / "run.hil")
    assert str(caught.value).startswith(f"{path}: ")
    assert complaint in str(caught.value)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"a = " + b"9" * 5000, "thousands of digits"),
        (b"#" * 1_000_001, "1,000,000 bytes at most"),
        (b"SQLite format 3\0", "this is a run file"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"", "device: missing"),
    ],
    ids=range(5),
)
def test_what_is_no_rig_file_is_refused(tmp_path, content, complaint):
    (tmp_path / "rig.toml").write_bytes(content)
    with pytest.raises(hil.InputError, match=complaint):
        hil.load_rig(tmp_path / "rig.toml")


def test_hardware_without_limits_is_refused_before_it_is_opened(tmp_path):
    text = re.sub(r"driver.*\n.*\n.*", 'driver = "python"\nfactory = "no:such"', SERVO, count=1)
    (tmp_path / "rig.toml").write_text(text.partition("[limits]")[0])
    with pytest.raises(hil.InputError, match="limits: missing"):
        hil.tune(tmp_path / "rig.toml")


def test_requirements_come_from_a_rig_a_table_or_bare_keys(tmp_path):
    (tmp_path / "bare.toml").write_text("overshoot = 2")
    (tmp_path / "table.toml").write_text("[quality]\novershoot = 2")
    for name in ("bare.toml", "table.toml"):
        quality = load_quality(tmp_path / name, hold=8)
        assert (quality.overshoot.at(5), quality.reach_time.at(5)) == (2, 2)
    (tmp_path / "rig.toml").write_text(SERVO.partition("[quality]")[0])
    assert load_quality(tmp_path / "rig.toml", hold=8).ring_down.at(5) == 2
    assert load_quality("valve", hold=8).band.at(5) == 0.02


def test_each_rig_finds_the_module_beside_it_and_shadows_no_other(tmp_path):
    for folder in ("a", "b"):
        (tmp_path / folder).mkdir()
        for module in ("same_name", "math"):
            (tmp_path / folder / f"{module}.py").write_text(
                f"def which():\n    return {folder!r}\n"
            )
    assert [load("same_name:which", tmp_path / folder)() for folder in "ab"] == ["a", "b"]
    assert load("math:which", tmp_path / "b")() == "b"
    assert sys.modules["math"] is math


@st.composite
def parameters(draw):
    scale = draw(st.sampled_from(["linear", "log"]))
    sizes = st.floats(1e-12, 1e12)
    low, high = sorted(draw(st.tuples(sizes, sizes if scale == "log" else st.floats(-1e12, 1e12))))
    assume(high - low > 1e-6 * max(abs(low), abs(high)))
    step = draw(st.none() | st.floats(1e-4, 0.3).map(lambda s: float(f"{s * (high - low):.2g}")))
    return Parameter(min=low, max=high, scale=scale, step=step)


@given(parameters(), st.sampled_from([0.0, 1.0, 1e-17, 1 - 1e-16]) | st.floats(0, 1))
def test_a_value_is_never_outside_its_bounds_or_off_its_grid(parameter, share):
    space = Space({"p": parameter})
    (value,) = space.values(np.array([share]))
    assert parameter.min <= value <= parameter.max
    if parameter.step:
        assert value / parameter.step == pytest.approx(round(value / parameter.step), rel=1e-12)
    else:
        assert space.point([value])[0] == pytest.approx(share, abs=1e-6)


def test_steps_give_round_numbers_inside_bounds_that_are_off_the_grid():
    space = Space({"p": Parameter(min=0.04, max=0.38, step=0.1)})
    assert {space.values(np.array([share]))[0] for share in np.linspace(0, 1, 50)} == {
        0.1,
        0.2,
        0.3,
    }
