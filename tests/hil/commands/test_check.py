import re
import tomllib

import pytest

import hil
from hil.rig.file import load_rig
from tests.hil.commands.witness import edit_rig, held_by, witnessed


def troubles(checked):
    return {found.name: found.status for found in checked.findings if found.status != "ok"}


@pytest.mark.parametrize("rig", ["valve", "servo", "heater", "transfer-function"])
def test_each_shipped_rig_is_emulated_passes_and_is_left_stopped(tmp_path, link, rig):
    with witnessed(tmp_path, rig, link) as witness:
        checked = hil.check(witness.rig)
    assert checked.ok
    assert troubles(checked).keys() <= {"latency"}  # which depends on this computer's load
    names = "link, latency, read-back, link load, noise, sample rate, step, duration"
    assert ", ".join(found.name for found in checked.findings) == names
    assert witness.seen("step", "safe")[-1].details == {"cause": "stopped"}


def test_a_start_is_tried_and_taken_back(tmp_path, link):
    with witnessed(tmp_path, "servo", link) as witness:
        edit_rig(witness.rig, parameters={"kp": {"min": 1.0, "max": 300.0, "start": 8.0}})
        assert hil.check(witness.rig).ok
        assert {step.details["values"][0] for step in witness.seen("step")} == {8.0}
        assert held_by(witness.rig)["kp"] == 4.0


@pytest.mark.parametrize(
    ("name", "status", "tables", "words"),
    [
        ("noise", "failed", {"quality": {"band": 0.001}}, "widen quality.band"),
        ("sample rate", "warning", {"quality": {"reach_time": 0.005}}, "too few"),
        (
            "step",
            "failed",
            {"experiment": {"hold": 0.005}, "quality": {"reach_time": 0.005}},
            "actuator",
        ),
    ],
)
def test_troubles_of_the_rig(tmp_path, name, status, tables, words):
    with witnessed(tmp_path, "servo", "serial") as witness:
        checked = hil.check(edit_rig(witness.rig, **tables))
    [found] = [found for found in checked.findings if found.name == name]
    assert (found.status, checked.ok) == (status, status == "warning")
    assert words in found.detail


def test_warnings_about_a_slow_link(tmp_path, link):
    with witnessed(tmp_path, "valve", link, paced=True, bit_rate=125_000) as witness:
        short = {"experiment": {"hold": 0.005}, "quality": {"reach_time": 0.004}}
        checked = hil.check(edit_rig(witness.rig, **short))
    assert {"latency": "warning", "link load": "warning"}.items() <= troubles(checked).items()


def test_a_trip_fails_with_reading_limit_and_time(command, tmp_path):
    with witnessed(tmp_path, "servo", "serial") as witness:
        status, out, err = command("check", edit_rig(witness.rig, limits={"effort": [-0.5, 0.5]}))
    assert status == 3
    assert "going to 0.5: effort" in out
    assert "passed the limit 0.5, 0 s after the step" in out
    assert "not ready to tune" in err
    assert not witness.is_running


@pytest.mark.parametrize("fault", ["drop", "reboot", "vanish"])
def test_a_passing_fault_in_the_step_is_only_a_warning(tmp_path, link, coming_faults, fault):
    with witnessed(tmp_path, "servo", link, faults="outage_time=0.05") as witness:
        coming_faults += [None] * 120 + [fault]
        checked = hil.check(witness.rig)
    assert checked.ok
    assert troubles(checked) == {"link faults": "warning"}
    assert [step.details["setpoint"] for step in witness.seen("step")[-2:]] == [0.0, 0.5]


def test_a_link_that_spoils_every_step_fails(tmp_path, coming_faults):
    with witnessed(tmp_path, "servo", "serial") as witness:
        coming_faults += ([None] * 40 + ["corrupt"]) * 100
        checked = hil.check(edit_rig(witness.rig, device={"retry_interval": 0.01}))
    assert not checked.ok
    assert "lost or damaged" in checked.findings[-1].detail


def test_each_case_is_checked(tmp_path):
    cases = "[cases.light]\n[cases.heavy]\nconstants = { inertia = 3e-4 }\n"
    (tmp_path / "rig.toml").write_text(f"{load_rig('servo').text}\n{cases}")
    found = {found.name: found.value for found in hil.check(tmp_path / "rig.toml").findings}
    assert found["light: step"] != found["heavy: step"]


def test_a_wrong_port_is_named(tmp_path, link):
    with witnessed(tmp_path, "servo", link) as witness:
        edit_rig(witness.rig, device={"port" if link == "serial" else "channel": f"{tmp_path}/no"})
        with pytest.raises(hil.RigError, match=r"cannot open .*/no \(No such file"):
            hil.check(witness.rig)


@pytest.mark.parametrize(
    ("rig", "played"), [("axis", "move 0 to 3"), ("two-heaters", "step 45 to 48")]
)
def test_a_rig_without_an_experiment_plays_one_of_its_tests(rig, played):
    checked = hil.check(rig)
    assert checked.ok
    assert next(f.detail for f in checked.findings if f.name == "step").startswith(played)


def heater(folder, *changes):
    text = load_rig("heater").text
    for pattern, new in changes:
        text = re.sub(pattern, new, text)
    (folder / "rig.toml").write_text(text)
    return folder / "rig.toml"


@pytest.mark.usefixtures("short_designs")
def test_what_is_proposed_for_an_open_file_completes_it(command, tmp_path):
    rig = heater(tmp_path, (r"hold = .*|band = .*|min = .*?(?=start)", ""))
    printed, _ = command("check", rig)[1].split("Ready to tune")
    proposed = tomllib.loads(printed.partition("rig file:")[2])
    assert 3 * 0.03 < proposed["quality"]["band"] < 0.25  # the sensor's noise is 0.03
    assert load_rig(rig).completed(proposed).missing == []
    tuned = hil.tune("heater", out=tmp_path / "run.hil", report=False)
    for name, bounds in proposed["parameters"].items():
        assert bounds["min"] <= tuned.parameters[name] <= bounds["max"]
    times = [step["after"]["reach_time"] + step["after"]["ring_down"] for step in tuned.responses]
    assert max(times) < proposed["experiment"]["hold"]


def test_a_hold_in_which_nothing_can_settle_fails(tmp_path):
    checked = hil.check(heater(tmp_path, ("hold = .*", "hold = 80.0"), ("reach_time = .*", "")))
    assert (checked.ok, troubles(checked)["hold"]) == (False, "failed")


def test_without_a_model_a_hold_is_proposed_and_must_be_added(tmp_path):
    (tmp_path / "rig.toml").write_text(re.sub(r"\nhold = .*", "", load_rig("valve").text))
    checked = hil.check(tmp_path / "rig.toml")
    assert troubles(checked) == {"rig file": "failed"}
    assert 0.05 <= checked.proposed["experiment"]["hold"] < 1
