import pytest

import hil
from tests.hil.commands.witness import held_by, witnessed


def tuned(witness, folder):
    outcome = hil.tune(
        witness.rig, strategy="cma", budget=100, out=folder / "run.hil", report=False
    )
    assert outcome.improved
    return pytest.approx(outcome.parameters, rel=2e-7)


def test_only_saved_parameters_outlast_a_reboot(tmp_path, link, coming_faults):
    with witnessed(tmp_path, "servo", link) as witness:
        originals, result = held_by(witness.rig), tuned(witness, tmp_path)
        for save, lasting in ((False, originals), (True, result)):
            assert hil.apply(tmp_path / "run.hil", save=save).former == originals
            assert held_by(witness.rig) == result
            assert not witness.is_running
            coming_faults.append("reboot")
            assert held_by(witness.rig) == lasting


def test_a_reboot_at_any_moment_never_gets_the_old_values_saved(tmp_path, coming_faults):
    with witnessed(tmp_path, "servo", "serial") as witness:
        result = tuned(witness, tmp_path)
        for spared in range(12, 22):  # from the end of the handshake to the reply to SAVE
            since = len(witness.record)
            coming_faults[:] = [None] * spared + ["reboot"]
            hil.apply(tmp_path / "run.hil", save=True)
            assert not coming_faults
            kinds = [seen.kind for seen in witness.seen("write", "fault", "save", since=since)]
            assert all(kinds[at - 1] == "write" for at, kind in enumerate(kinds) if kind == "save")
            assert kinds[-1] == "save"
        assert held_by(witness.rig) == result


def test_a_simulated_run_is_not_applied(tmp_path):
    hil.tune("servo", "cma", 30, out=tmp_path / "run.hil", report=False)
    with pytest.raises(hil.InputError, match="simulated"):
        hil.apply(tmp_path / "run.hil")
