"""Loads, moves, margins and signals, against what python-control makes of the same loop."""

import control
import numpy as np
import pytest

import hil
from hil.core.experiment import TestGrade
from hil.core.waveforms import Move
from tests.hil import machine, toy
from tests.hil.machine import LOAD, MARGINS, MOVE, PERIOD, PLANT, Machine, open_loop

TIME = np.arange(300) * PERIOD


def test_a_load_gives_its_peak_recovery_and_iae(verify):
    outcome = verify(Machine(3, 40), LOAD, "recovery_time = 0.1\niae = 0.02")
    error = 0.5 * control.step_response(PLANT * control.feedback(1, open_loop(3, 40)), TIME).outputs
    [test] = outcome.tests
    assert test["after"]["peak_error"] == pytest.approx(error.max(), rel=1e-4)
    assert test["after"]["iae"] == pytest.approx(0.5 / 40, rel=0.01)
    assert test["after"]["recovery_time"] == pytest.approx(TIME[error > 0.015][-1], abs=PERIOD)
    assert (test["missed"], outcome.requirements_met) == (["recovery_time"], False)
    assert outcome.missed[0].startswith("load of 0.5 at 0: recovery_time is 0.")


@pytest.mark.parametrize("shape", ["ramp", "trapezoid", "s-curve", "minimum-jerk"])
def test_a_move_gives_its_following_error(verify, shape):
    outcome = verify(Machine(3, 40), MOVE, f'shape = "{shape}"')
    setpoint = Move(0, 1, 0.2, shape)(TIME)
    error = control.forced_response(control.feedback(1, open_loop(3, 40)), TIME, setpoint).outputs
    up = outcome.tests[0]["after"]
    assert up["following_error"] == pytest.approx(error.max(), rel=1e-4)
    assert up["settling_time"] == pytest.approx(TIME[abs(error) > 0.02][-1] - 0.2, abs=PERIOD)
    assert up["overshoot"] == pytest.approx(max(-error[100:].min(), 0), abs=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "time,position\n0,0\n1,1\n4,2\n",
        "Weg\nt;x\n0,0;0\n1,0;1\n4,0;2,0\n",
        "0 0\n1\t1\n4  2",
        "position,Time [s]\n0,0\n1,1\n2,4\n",
    ],
)
def test_a_table_is_scaled_to_each_move_and_stored_with_the_run(verify, tmp_path, text):
    (tmp_path / "path.csv").write_text(text)
    outcome = verify(device := Machine(), MOVE, 'shape = "path.csv"')
    down = device.played[-1]["setpoint"]
    assert down([0, 0.05, 0.125, 0.2, 0.5]) == pytest.approx([1, 0.5, 0.25, 0, 0])
    (tmp_path / "path.csv").unlink()
    assert hil.replay(outcome.run).tests == outcome.tests


@pytest.mark.parametrize("row", ["n/a,0", "#DIV/0!;0", "0,nan", "0,0,0"])
def test_a_spoilt_first_row_of_a_table_is_no_heading(verify, tmp_path, row):
    (tmp_path / "path.csv").write_text(f"time,position\n{row}\n1,1\n4,2\n")
    with pytest.raises(hil.InputError, match="line 2 must hold"):
        verify(Machine(), MOVE, 'shape = "path.csv"')


@pytest.mark.parametrize(("kp", "ki"), [(1, 10), (3, 40), (5, 200), (7, 60)])
def test_measured_margins_agree_with_python_control(verify, kp, ki):
    found = verify(Machine(kp, ki, noise=0.002), MARGINS).robustness
    loop = control.frd(open_loop(kp, ki), np.geomspace(1, 1500, 2000), smooth=True)
    gain, phase, distance, _, crossover, _ = control.stability_margins(loop)
    assert found["source"] == "measured"
    assert found["peak_sensitivity"] == pytest.approx(1 / distance, rel=0.04)
    assert found["phase_margin"] == pytest.approx(phase, abs=1.5)
    assert found["gain_margin"] == pytest.approx(20 * np.log10(gain), abs=0.6)
    assert found["crossover"] == pytest.approx(crossover / (2 * np.pi), rel=0.03)


def test_the_resonance_is_found(verify):
    [test] = verify(Machine(3, 40, noise=0.001), MARGINS).tests
    assert test["open_loop"]["after"]["resonances"] == pytest.approx([35.0], rel=0.03)


@pytest.mark.parametrize(
    ("device", "table", "doubt"),
    [
        (Machine(3, 40, noise=0.1), MARGINS, "uncertain by"),
        (Machine(7, 60), MARGINS.replace("120.0", "8.0"), "end the band higher"),
        (Machine(0.3, 3), MARGINS.replace("[0.5", "[5.0"), "begin lower"),
    ],
)
def test_a_poor_measurement_gives_no_number(verify, device, table, doubt):
    outcome = verify(device, table)
    assert (outcome.robustness, outcome.requirements_met) == (None, False)
    assert outcome.tests[0]["after"]["peak_sensitivity"] is None
    assert doubt in outcome.notices[0]


def test_robustness_binds_on_measured_margins_and_is_not_taken_on_trust(verify):
    limits = "\n[robustness]\nphase_margin = 50\n"
    assert verify(Machine(3, 40), MARGINS, limits).requirements_met
    assert "phase_margin is 28." in verify(Machine(5, 200), MARGINS, limits).missed[0]
    assert "was not checked" in verify(Machine(3, 40), LOAD, limits).missed[0]


def test_a_signal_is_graded_by_peak_rms_and_noise(verify):
    required = "signals.current = { peak = 5, rms = 0.5, noise = 0.1 }"
    outcome = verify(Machine(3, 40, noise=0.005), LOAD, required)
    with hil.Journal(outcome.run) as journal:
        current = next(s for s in journal.steps() if s.trial == 0).played.trace["current"]
    [test] = outcome.tests
    assert test["after"]["current.peak"] == abs(current).max()
    assert test["after"]["current.rms"] == pytest.approx(np.sqrt(np.mean(current**2)))
    assert test["after"]["current.noise"] == pytest.approx(2 * 3 * 0.005, rel=0.25)
    assert test["missed"] == ["current.rms"]


def test_a_limit_on_a_signal_trips(verify):
    outcome = verify(Machine(), "signals.current = [-1, 1]", MOVE)
    assert outcome.grade >= 30
    assert outcome.start_trip.startswith("current 1.0")
    assert not outcome.requirements_met
    assert hil.replay(outcome.run).grade == outcome.grade


@pytest.mark.parametrize("listed", [None, ("current",)])
def test_a_limit_on_an_unknown_signal_is_refused_before_anything_moves(verify, listed):
    device = Machine()
    device.signals = listed
    with pytest.raises(hil.InputError, match="no signal 'curent'; did you mean 'current'"):
        verify(device, "signals.curent = [-1, 1]", MOVE)
    assert device.played == ([] if listed else [{}])


def test_a_test_that_the_device_cannot_play_is_refused_before_anything_moves(verify, tune_toy):
    with pytest.raises(hil.InputError, match=r"load of 0\.5 at 0: .* no input 'torque'"):
        verify(device := Machine(), LOAD, 'input = "torque"')
    assert device.played == []
    with pytest.raises(hil.InputError, match="plays only set-point steps"):
        tune_toy(stepper := toy.Toy(), LOAD)
    assert stepper.steps == 0


def test_a_sweep_without_an_objective_enters_the_grade_and_the_verdict(verify):
    sweep = "\n[sweep]\namplitude = 0.1\nbandwidth = {}\nsettle = 0.3\n"
    easy, hard = (verify(Machine(3, 40), MOVE, sweep.format(hertz)) for hertz in (3, 15))
    assert hard.grade > easy.grade + 1
    assert easy.missed == []
    assert [line.partition(" is ")[0] for line in hard.missed] == ["sweep: bandwidth"]


class Pair(Machine):
    """A second loop that follows its set point at once, and a fifth of the first one's effort."""

    inputs = ("setpoint", "other")

    def play(self, inputs, duration):
        [trace] = super().play({"setpoint": inputs["setpoint"]}, duration)
        second = inputs["other"](trace.time) + 0.2 * (trace.effort - trace.effort[-1])
        yield hil.Trace(trace.time, trace.response, signals={"second": second})


def test_further_loops_are_held_tested_and_graded_for_coupling(verify):
    step = '\n[[tests]]\nkind = "step"\nhold = 1.0\ncoupling = 0.1\n'
    loops = '\n[loops.b]\nsetpoint = "other"\nresponse = "second"\nlevel = 5.0\n'
    outcome = verify(
        Pair(3, 40), loops, step, "levels = [0, 1]", step, 'loop = "b"\nlevels = [5, 7]'
    )
    first, second = outcome.tests
    assert (first["name"], second["name"]) == ("step 0 to 1", "b: step 5 to 7")
    assert first["after"]["b.coupling"] == pytest.approx(0.2 * (3 + 2 * 0.08 - 1), rel=0.1)
    assert second["after"]["main.coupling"] < 0.02
    assert second["after"]["reach_time"] < 0.01
    assert hil.replay(outcome.run).tests == outcome.tests


def test_the_search_meets_moves_loads_and_margins_together(tmp_path):
    margins = MARGINS.replace("[0.5", "[1.5") + "[robustness]\npeak_sensitivity = 1.5"
    rig = machine.write_rig(tmp_path, MOVE, LOAD, margins)
    outcome = hil.tune(rig, budget=260, out=tmp_path / "run.hil")
    sensitivity = control.feedback(1, open_loop(**outcome.parameters))
    peak = abs(sensitivity(np.exp(1j * np.geomspace(1e-3, 3, 999)))).max()
    assert outcome.requirements_met
    assert 1.25 < peak < 1.5
    # On a grid of the gains that keep this margin, the least following error is 0.303.
    assert outcome.tests[0]["after"]["following_error"] < 1.1 * 0.303
    assert outcome.robustness["before"]["peak_sensitivity"] < 1.2
    assert hil.replay(outcome.run).tests == outcome.tests


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        (LOAD.replace('"load"', '"laod"'), r"tests\[0\].kind: 'laod' is unknown; did you mean"),
        (LOAD.replace("size", "sise"), r"tests\[0\].sise: unknown key; did you mean 'size'"),
        (LOAD.replace("peak_error = 0.15", ""), "nothing is required of it; give peak_error"),
        (LOAD.replace("[[tests]]", "[tests]"), "double brackets"),
        (LOAD + "level = 4", "level 4 is not inside the limits of response"),
        (LOAD + "coupling = 1", "needs another loop"),
        (LOAD + 'loop = "b"', "there is no loop 'b'"),
        (LOAD + 'input = "setpoint"', "is a set point"),
        (MOVE.replace("0.6", "0.2"), "leaves no time after a move"),
        (MOVE + 'shape = "s_curve"', "did you mean 's-curve'"),
        (MOVE + 'shape = "machine.toml"', r"machine\.toml: it has 0 rows"),
        (MARGINS.replace("120.0", "1.0"), "4 to 5,000 times the lowest"),
        ("signals.effort = [0, 1]" + LOAD, "give it as limits.effort"),
        ("", "experiment: missing"),
    ],
)
def test_a_wrong_test_is_named(tmp_path, tables, complaint):
    with pytest.raises(hil.InputError, match=complaint):
        hil.load_rig(machine.write_rig(tmp_path, tables))


def test_a_test_with_one_feature_grades_worse_the_larger_it_is():
    ratios = np.geomspace(0.05, 5000, 200)
    grades = [TestGrade.of_sizes({"error": (r, r)}, {"error": 1.0}).grade for r in ratios]
    assert np.diff(grades).min() > 0
