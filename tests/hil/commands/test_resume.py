import hil
from tests.hil.commands.witness import edit_rig, held_by, witnessed
from tests.hil.processes import started, steps_in, wait_for


def test_a_resume_after_a_kill_waits_for_a_device_that_is_away(tmp_path, coming_faults):
    journal = tmp_path / "run.hil"
    with witnessed(tmp_path, "servo", "serial", faults="outage_time=0.3") as witness:
        originals = held_by(witness.rig)
        edit_rig(witness.rig, parameters={"kp": {"min": 1.0, "max": 300.0, "start": 8.0}})
        with started(
            tmp_path, "tune", witness.rig, "--strategy", "cma", "--out", journal
        ) as tuning:
            wait_for(lambda: steps_in(journal), tuning)
        assert held_by(witness.rig) != originals
        coming_faults.append("vanish")
        hil.resume(journal, steps_in(journal) + 20, report=False)
        assert witness.seen("fault")
        assert held_by(witness.rig) == originals
