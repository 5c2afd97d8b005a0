"""What probes show of the shipped axis's controller, against its equations and its simulation."""

import numpy as np
import pytest

import hil
from hil.journal import Journal
from hil.tuning.methods.twin.measured.design import neighbours
from hil.tuning.methods.twin.measured.prediction import (
    DeclaredLaw,
    LoopPredictor,
    linear_law,
    with_value,
)
from hil.tuning.methods.twin.measured.probed_law import ProbedLaw
from hil.tuning.methods.twin.measured.spectra import MeasuredPass

AXIS = hil.load_rig("axis")
BASE = {"kpos": 60.0, "kv": 0.2, "ti": 0.05, "vff": 0.99, "aff": 0.0013}
BASE |= {"notch": 130.0, "notch_depth": 0.3}


@pytest.fixture(scope="module")
def play(tmp_path_factory):
    def play(values):
        run = tmp_path_factory.mktemp("pass") / "run.hil"
        outcome = hil.verify("axis", AXIS.space.named(values), passes=1, out=run, report=False)
        with Journal(run) as journal:
            return MeasuredPass(AXIS, list(journal.steps())), outcome

    return play


@pytest.fixture(scope="module")
def probed(play):
    values = tuple(BASE.values())
    measured, _ = play(values)
    probes = {p: play(with_value(values, p, 0.8 * value))[0] for p, value in enumerate(values)}
    return measured, ProbedLaw(measured, probes, ())


def test_each_parameter_is_given_its_role(probed):
    _, law = probed
    [notch] = law.notches
    assert (law.in_feedback, law.in_forward) == ({0, 1, 2, 5, 6}, {3, 4})
    assert (notch.place, notch.unit, notch.shapers) == (5, 1.0, [6])
    assert np.exp(notch.dampings[0]) == pytest.approx([0.15, 0.5], rel=0.1)


def test_a_deep_notch_is_recognised_and_its_depth_alone_is_not_extrapolated(play):
    values = tuple((BASE | {"notch": 175.0, "notch_depth": 0.04}).values())
    measured, _ = play(values)
    probes = {p: play(with_value(values, p, 0.85 * values[p]))[0] for p in (5, 6)}
    [notch] = ProbedLaw(measured, probes, ()).notches
    assert np.exp(notch.dampings[0]) == pytest.approx([0.02, 0.5], rel=0.15)
    alone = ProbedLaw(measured, {6: probes[6]}, ())
    assert (alone.sharp, alone.in_feedback, alone.in_forward) == ({6}, set(), set())


def test_the_open_loop_is_predicted_for_a_moved_notch_and_other_gains(probed):
    measured, law = probed
    other = tuple((BASE | {"kv": 0.35, "kpos": 80.0, "notch": 180.0, "notch_depth": 0.2}).values())
    declared = DeclaredLaw(AXIS, linear_law(AXIS), measured)
    found, true = (LoopPredictor(measured, [model], 9.0).ratio(other) for model in (law, declared))
    assert found == pytest.approx(true, rel=0.08)


@pytest.mark.parametrize("change", [{"vff": 1.0, "aff": 0.0015}, {"kv": 0.28, "notch": 175.0}])
def test_the_grade_and_the_peak_are_predicted(probed, play, change):
    measured, law = probed
    values = tuple((BASE | change).values())
    predicted, (_, outcome) = LoopPredictor(measured, [law], 9.0).predict(values), play(values)
    peak = outcome.robustness["peak_sensitivity"]
    assert predicted.grade == pytest.approx(outcome.grade, abs=0.4)
    assert predicted.peak_sensitivity == pytest.approx(peak, rel=0.05)


def test_an_unstable_loop_is_not_played(probed):
    measured, law = probed
    wild = tuple((BASE | {"kv": 1.5, "notch": 400.0}).values())
    assert LoopPredictor(measured, [law], 99.0).predict(wild).grade > 30


def test_a_probe_leaves_zero_and_keeps_to_the_range():
    values = tuple((BASE | {"aff": 0.0}).values())
    upper, lower = neighbours(AXIS.space, values, 4, 0.25)
    assert lower == 0 < upper < 0.003 / 100
    assert neighbours(AXIS.space, values, 5, np.inf) == [1000.0, 80.0]
