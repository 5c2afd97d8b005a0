from pathlib import Path

import hil

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_mujoco_arm_is_tuned_for_a_move_and_a_load(tmp_path):
    rig, run = EXAMPLES / "mujoco-arm.toml", tmp_path / "arm.hil"
    outcome = hil.tune(rig, budget=200, out=run, report=False)
    assert outcome.grade < outcome.baseline - 4
    tuned = {"kpos": 37.0, "kv": 15.0, "ti": 0.05, "vff": 1.0, "aff": 0.22}
    assert hil.verify(rig, tuned, out=tmp_path / "check.hil", report=False).requirements_met


def test_both_tclab_heaters_are_tuned_within_four_hours(tmp_path):
    outcome = hil.tune(EXAMPLES / "tclab-pair.toml", out=tmp_path / "pair.hil", report=False)
    assert outcome.grade < 6 < outcome.baseline
    assert outcome.rig_time < 4 * 3600
