import math
import re

import pytest

import hil
from hil.journal.header import stored_rig
from tests.hil.tuning.test_resume import run_with_kills, same

# A lag of 2 s with a gain of 3, which full effort takes towards ±6.
RIG = """
[device]
driver = "sim"
plant = "first-order"
controller = "pid"
constants = {{ gain = 3, time_constant = 2, sample_period = 0.01, effort_range = [-2, 2] }}
[parameters]
kp = {{ min = 0.1, max = 20, scale = "log", start = 0.5 }}
ki = {{ min = 0.1, max = 20, scale = "log", start = 0.3 }}
[experiment]
levels = [0, 1, -3]
hold = 12
[quality]
{quality}
[model]
plant = "first-order"
controller = "pid"
{model}
"""
LIMITED = "effort_range = [-2, 2]"
FASTEST = {1: 2 * math.log(6 / 5.05), 4: 2 * math.log(7 / 3.2)}


def written(tmp_path, quality, model=LIMITED):
    (path := tmp_path / "lag.toml").write_text(RIG.format(quality=quality, model=model))
    return path


def test_a_multiple_scales_the_measured_times(tmp_path):
    rig = hil.load_rig(written(tmp_path, 'reach_time = "2.5x"\nfastest = [[1, "40 ms"], [4, 0.2]]'))
    assert [rig.quality.reach_time.at(height) for height in (1, 4)] == pytest.approx([0.1, 0.5])


def test_a_run_finds_the_fastest_on_a_model_and_keeps_it(tmp_path):
    options = {"rig": written(tmp_path, 'reach_time = "2x"'), "strategy": "cma", "budget": 40}
    outcome = hil.tune(out=tmp_path / "run.hil", report=False, **options)
    allowed = [step["allowed"]["reach_time"] for step in outcome.responses]
    assert allowed == pytest.approx([2 * time for time in FASTEST.values()], rel=0.05)
    with hil.Journal(outcome.run) as journal:
        assert stored_rig(journal).quality.reach_time.at(4) == allowed[1]
    assert same(hil.replay(outcome.run), outcome)
    assert same(run_with_kills(tmp_path / "broken.hil", 13, **options), outcome)


def test_a_reach_time_beyond_the_plant_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.tuning.methods.twin.simulated.planner.FEWEST_GENERATIONS", -5)
    rig = written(tmp_path, "reach_time = 1.0", f'{LIMITED}\n[search]\nmethod = "twin"')
    [notice] = hil.tune(rig, "es", 40, out=tmp_path / "run.hil", report=False).notices
    needed = re.search(r"beyond the plant.* needs (\S+) s for a step of 4, where 1 s", notice)
    assert float(needed[1]) == pytest.approx(FASTEST[4], rel=0.05)


@pytest.mark.parametrize(
    ("multiple", "model", "message"),
    [("0.8x", LIMITED, "beyond the plant"), ("2x", "", "quality.fastest: missing.*effort_range")],
)
def test_a_multiple_that_cannot_be_met_or_found_is_refused(tmp_path, multiple, model, message):
    with pytest.raises(hil.InputError, match=message):
        hil.tune(written(tmp_path, f'reach_time = "{multiple}"', model), out=tmp_path / "run.hil")
    assert not (tmp_path / "run.hil").exists()
