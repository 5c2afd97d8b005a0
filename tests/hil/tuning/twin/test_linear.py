"""The default run on a PID loop, judged on the true process."""

import re

import numpy as np
import pytest

import hil
from benchmarks.pid_batch import runs
from benchmarks.pid_batch.device import CONDITIONS
from benchmarks.pid_batch.processes import BATCH
from hil.core.records import Event
from hil.tuning.methods.twin.linear.rounds import UNSEEN
from tests.hil.tuning.test_resume import contents, run_with_kills, same
from tests.hil.tuning.twin import loops
from tests.hil.tuning.twin.loops import LOAD, Process, tune

# A relay test of six cycles takes this long on the default process.
RELAY_TEST = 33.0
DECLARED = LOAD + '[model]\ncontroller = "pid"\n'


def in_minutes_and_reverse():
    def law(gains):
        return -gains["Kc"], -gains["Kc"] / gains["Ti"] / 60, -gains["Kc"] * gains["Td"] * 60

    return Process(numerator=(-1.0,), gains={"Kc": 0.6, "Ti": 0.05, "Td": 0.0}, law=law)


def test_a_goal_needs_no_law_ranges_or_hold_and_less_time_than_a_relay(tmp_path):
    device = in_minutes_and_reverse()
    outcome = tune(tmp_path, device, hold=None, report=True)
    robustness, prediction = outcome.robustness, outcome.prediction
    assert prediction["law"] == "standard form in minutes, reverse action"
    assert robustness["peak_sensitivity"] == pytest.approx(1.57, abs=0.03)
    for figures, gains in ((robustness, outcome.parameters), (robustness["before"], outcome.start)):
        assert figures["peak_sensitivity"] == pytest.approx(
            device.peak_sensitivity(gains), rel=0.02
        )
    assert robustness["load_error"] < robustness["before"]["load_error"] / 4
    assert outcome.rig_time == pytest.approx(device.seconds)
    assert device.seconds < RELAY_TEST / 2
    assert (outcome.baseline_source, outcome.grade_source) == ("model", "model")
    assert prediction["trial"]["measured"] == pytest.approx(
        prediction["trial"]["predicted"], abs=0.05
    )
    # It is stopped only at the end, and gets its own gains back.
    assert [call for call, _ in device.calls].index("stop") >= len(device.calls) - 2
    assert device.gains == outcome.start
    assert same(hil.replay(outcome.run), hil.Outcome(**outcome.as_dict() | {"report": None}))
    assert "transfer-function" in (tmp_path / "run.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("device", "tables"),
    [
        (Process((1.0,), (0.2, 1.9, -1), 2, {"kp": 2.5, "ki": 0.5}), LOAD),
        (Process((36.0,), (1, 1.6, 36.6, 36), 2, {"kp": 0.15, "ki": 0.2}), LOAD),
        (Process(gains={"kp": 0.6, "ki": 0.2}, limits=(0, 1.9), level=-0.7), LOAD),
        (Process(gains={"kp": 0.6, "ki": 0.2}, reports_effort=False), DECLARED),
        (Process(gains={"kp": 0.6}), LOAD),
    ],
    ids=["unstable", "resonant", "saturating from cold", "no effort", "no integral"],
)
def test_the_true_loop_keeps_the_limit(tmp_path, device, tables, request):
    outcome = tune(tmp_path, device, tables)
    is_silent = request.node.callspec.id == "no effort"
    assert (outcome.trips, outcome.notices) == (0, [UNSEEN] * is_silent)
    assert 1.3 < device.peak_sensitivity(outcome.parameters) < 1.63


def slow(**keys):
    """A lag that a good controller drives far into saturation."""
    return Process(denominator=(5.0, 1.0), gains={"kp": 1.0, "ki": 0.4}, **keys)


@pytest.mark.usefixtures("short_designs")
@pytest.mark.parametrize("winds_up", [False, True])
@pytest.mark.parametrize("reports_effort", [False, True])
def test_limits_and_anti_windup_are_found_with_or_without_an_effort(
    tmp_path, winds_up, reports_effort
):
    device = slow(limits=(-1.5, 1.5), winds_up=winds_up, reports_effort=reports_effort)
    outcome = tune(tmp_path, device, DECLARED)
    assert ("winds up" in outcome.prediction["law"]) == winds_up
    assert min(map(abs, outcome.model["plants"][0]["effort_range"])) == pytest.approx(1.5, rel=0.05)
    true = device.peak_sensitivity(outcome.parameters)
    assert outcome.robustness["peak_sensitivity"] == pytest.approx(true, rel=0.03)


@pytest.mark.usefixtures("short_designs")
def test_stated_limits_allow_for_the_unknown_integral_of_a_silent_device(tmp_path):
    def from_rest(effort, seconds):
        return effort - 5.0

    device = slow(limits=(0.0, 10.0), integral=5.0, actuator=from_rest, reports_effort=False)
    outcome = tune(tmp_path, device, DECLARED + "effort_range = [0, 10]", (0.0, -1.0, 0.0))
    assert outcome.notices == []
    assert 1.5 < device.peak_sensitivity(outcome.parameters) < 1.63


@pytest.mark.usefixtures("short_designs")
def test_a_loop_that_only_comes_to_rest_gets_a_second_step_before_any_trial():
    process = BATCH["P3 T=0.05"]
    outcome, *_ = runs.tune(process, "load", conditions=CONDITIONS["moving"])
    assert outcome.trips == 0
    assert 1.4 < process.judge(**outcome.parameters)[0] < 1.63


@pytest.mark.usefixtures("short_designs")
def test_a_slow_actuator_is_named_and_the_steps_stay_calm():
    process, slow = BATCH["P6 L=0.3"], CONDITIONS["rate-limited"]
    outcome, *_ = runs.tune(process, "load", conditions=slow)
    device = runs.Loop(process, conditions=slow)
    rate = device.travel / (slow.stroke_time * process.ultimate[1])
    assert outcome.model["plants"][0]["constants"]["rate_limit"] == pytest.approx(rate, rel=0.02)
    assert f"follow the effort by at most {rate:.2g} a second" in outcome.notices[0]
    assert outcome.trips == 0
    assert 1.4 < process.judge(**outcome.parameters)[0] < 1.63
    device.write_parameters(outcome.parameters)
    assert max(block.response.max() for block in device.step(1.0, 30.0)) < 1.5


@pytest.mark.usefixtures("short_designs")
def test_a_trial_that_leaves_the_prediction_is_cut_short_and_the_model_mended(tmp_path):
    device = Process(gains={"kp": 0.6, "ki": 0.2}, actuator=lambda u, t: u + 1.5 * (t > 5.5))
    heard = []
    outcome = tune(tmp_path, device, listener=heard.append)
    cut = [
        r for r in heard if isinstance(r, Event) and r.kind == "trial" and r.data.get("departure")
    ]
    assert len(cut) == 1
    assert device.peak_sensitivity(outcome.parameters) < 1.63


def test_without_a_goal_the_grade_is_measured_and_stated_limits_hold(tmp_path):
    device = Process(gains={"kp": 0.6, "ki": 0.2})
    outcome = tune(tmp_path, device, "[robustness]\nphase_margin = 70\ngain_margin = 18")
    robustness = outcome.robustness
    assert (outcome.grade_source, outcome.passes, outcome.requirements_met) == ("measured", 1, True)
    assert outcome.grade == pytest.approx(outcome.model["expected"], abs=0.3)
    assert robustness["phase_margin"] >= 70
    assert robustness["gain_margin"] >= 18
    assert robustness["load_error"] <= robustness["before"]["load_error"]
    assert device.seconds < 2 * RELAY_TEST


def test_a_stated_requirement_outranks_the_default_and_the_price_is_named(tmp_path):
    device = Process(gains={"kp": 0.6, "ki": 0.2})
    required = '[quality]\nreach_time = 2.9\novershoot = "45%"\nring_down = 20'
    outcome = tune(tmp_path, device, required)
    assert outcome.requirements_met
    assert "the peak sensitivity may be 2" in outcome.notices[0]
    assert 1.7 < device.peak_sensitivity(outcome.parameters) < 2.5


def test_steps_that_need_a_weak_integral_name_what_that_costs_against_loads(tmp_path):
    def tank():
        return Process((0.4,), (0.5, 1.0, 0.0), gains={"kp": 0.5, "ki": 0.02})

    free = tune(tmp_path, tank())
    stated = '[quality]\nreach_time = 10\novershoot = "10%"\nring_down = 10\nband = 0.05'
    bound = tune(tmp_path, tank(), stated, out=tmp_path / "bound.hil")
    errors = [one["load_error"] for one in (free.robustness, bound.robustness)]
    assert errors[1] <= bound.robustness["before"]["load_error"]
    [named] = re.findall(r"a load leaves (\d+) times the least error", " ".join(bound.notices))
    # Without a goal, the limits on the margins are a little wider.
    assert 1 <= int(named) / (errors[1] / errors[0]) < 1.5
    assert free.notices == []


@pytest.mark.parametrize("noise", [0.0, 0.002])
def test_without_a_hold_a_dead_sensor_ends_the_run_after_ten_minutes(tmp_path, monkeypatch, noise):
    monkeypatch.setattr(loops, "PERIOD", 1.0)
    device = Process(sensor=lambda output: 0.0, noise=noise)
    with pytest.raises(hil.RigError, match=r"has stayed at .* the sensor may be frozen"):
        tune(tmp_path, device, hold=None)
    assert 600 <= device.seconds < 750
    assert "stop" in dict(device.calls[-2:])


def test_a_wrong_declared_law_stops_the_run_before_other_gains_are_written(tmp_path):
    device = in_minutes_and_reverse()
    with pytest.raises(hil.InputError, match="they show the standard form in minutes, reverse"):
        tune(tmp_path, device, DECLARED + 'form = "standard"')
    written = [values for call, values in device.calls if call == "write"]
    assert all(values == in_minutes_and_reverse().gains for values in written)


def test_without_a_model_the_model_free_search_takes_over_if_it_has_ranges(tmp_path):
    blind = Process(gains={"kp": 0.6, "ki": 0.2}, reports_effort=False)
    outcome = tune(tmp_path, blind, ranges="{ min = 0.1, max = 2 }", budget=40, hold=20)
    assert outcome.robustness is None
    assert outcome.notices[-1].endswith("so the model-free search took over")
    with pytest.raises(hil.InputError, match=r"reports no effort.*min and max"):
        tune(tmp_path, blind, out=tmp_path / "other.hil")
    with pytest.raises(hil.InputError, match=r"parameters\.kp: needs min and max"):
        tune(tmp_path, blind, strategy="cma", out=tmp_path / "third.hil")


def test_a_live_plant_is_held_at_its_level_while_the_plan_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(loops, "PERIOD", 0.002)
    gains = {"kp": 0.6, "ki": 5.0}
    device = Process((1.0,), (0.0032, 0.12, 1), gains=gains, is_real_time=True)
    kinds = []
    outcome = tune(
        tmp_path, device, hold=2, listener=lambda r: kinds.append(getattr(r, "kind", "step"))
    )
    first = kinds.index("thinking")
    assert kinds[first : first + 2] == ["thinking", "step"]
    assert [call for call, _ in device.calls].index("stop") >= len(device.calls) - 2
    assert device.peak_sensitivity(outcome.parameters) < 1.7
    # Holding the level is no trial.
    assert np.ptp(outcome.prediction["trial"]["measured"]) > 0.4


@pytest.mark.usefixtures("short_designs")
def test_a_broken_run_equals_an_unbroken_one_and_a_budget_buys_measured_grades(tmp_path):
    text = hil.load_rig("transfer-function").text.partition("[quality]")[0]
    (rig := tmp_path / "rig.toml").write_text(text.replace("kd =", "# kd =") + LOAD)
    whole = hil.tune(rig, out=tmp_path / "whole.hil", report=False, cautious=True)
    assert same(run_with_kills(tmp_path / "broken.hil", 2, rig=rig, cautious=True), whole)
    assert contents(tmp_path / "broken.hil") == contents(tmp_path / "whole.hil")
    longer = hil.resume(whole.run, 60, report=False)
    assert (longer.baseline_source, longer.grade_source) == ("measured", "measured")
    assert np.allclose([longer.baseline, longer.grade], [whole.baseline, whole.grade], atol=0.4)
    assert same(hil.replay(whole.run), longer)


def test_init_writes_a_goal_only_for_a_pid(tmp_path):
    goals = [
        hil.load_rig(hil.init(tmp_path / f"{like}.toml", like=like)).tables.quality.goal
        for like in ("heater", "valve", "servo-trade-off")
    ]
    assert goals == ["balanced", None, None]
