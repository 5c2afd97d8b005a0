from dataclasses import replace

import numpy as np
import pytest

from plants import Heater, Pid, Simulation
from plants.pid import Gains
from plants.pid_forms import FORMS, PidForm, form_suggested_by, term_of
from plants.recognition import EXPLAINED, ControllerTrace, Traces

RANGE = (0.0, 100.0)


@pytest.mark.parametrize(
    ("form", "entered", "common"),
    [
        (FORMS["standard"], (2, 50, 5), (2, 0.04, 10)),
        (FORMS["standard"], (2, 0, 0), (2, 0, 0)),
        (FORMS["series"], (2, 50, 5), (2.2, 0.04, 10)),
        (FORMS["eurotherm"], (20, 50, 5), (5, 0.1, 25)),
        (FORMS["rockwell-independent"], (2, 6, 0.5), (2, 0.1, 30)),
        (FORMS["rockwell-dependent"], (2, 0.5, 0.1), (2, 2 / 30, 12)),
        (FORMS["klipper"], (51, 2.55, 510), (0.2, 0.01, 2)),
        (FORMS["odrive"], (20, 0.32, 0.16), (3.52, 6.4, 0.16)),
        (PidForm("standard", repeats=True, time_unit="min", scale=-1), (2, 3, 0), (-2, -0.1, 0)),
        (PidForm(time_unit="sample"), (2, 0.1, 8), (2, 0.2, 4)),
    ],
)
def test_entries_convert_to_the_common_form_and_back(form, entered, common):
    entries = dict(zip(("kp", "ki", "kd"), entered, strict=True))
    gains = form.gains(entries, 0.5)
    assert gains[:3] == pytest.approx(common)
    assert form.entered(gains, 0.5) == pytest.approx(entries)


def test_the_series_form_refuses_complex_zeros():
    with pytest.raises(ValueError, match="real zeros"):
        FORMS["series"].entered(Gains(1, 1, 1), 0.1)


def test_names_tell_the_term_and_suggest_the_form():
    names = ("pid_Kp", "Tn", "axis0.controller.config.vel_gain", "PB", "speed")
    assert list(map(term_of, names)) == ["kp", "ki", "kd", "kp", None]
    assert form_suggested_by(["Kc", "Ti"]) == FORMS["standard"]
    assert form_suggested_by(["P", "I"]) == FORMS["parallel"]


def test_weights_and_bias_act_as_the_common_form_says():
    law = PidForm(b=0.5, c=1, tf=0).law()(0.1, (-99, 99))
    gains = {"kp": 2, "ki": 1, "kd": 0.3, "bias": 7}
    efforts = law.efforts(gains, law.rest_state(0.0), np.ones(2), np.zeros(2))
    assert efforts == pytest.approx([7 + 1 + 0.1 + 3, 7 + 1 + 0.2])


def traces_of(form, *sets):
    """The heater, which saturates on its way down. The effort is reported to 0.01 %."""
    plant = Heater().model_copy(update={"gain": np.sign(form.scale)})
    simulation, played = Simulation(plant, form.law()), []
    signless = replace(form, scale=abs(form.scale))
    for gains, rise in zip(sets, (10, 2, 15), strict=False):
        simulation.set_parameters(entered := signless.entered(gains, 1.0))
        levels = 20 + np.sign(form.scale) * np.array([rise / 2, rise])
        steps = [simulation.step(level, 120) for level in levels]
        response, effort = (
            np.hstack([getattr(s, n) for s in steps]) for n in ("response", "effort")
        )
        played.append(ControllerTrace(entered, np.repeat(levels, 120), response, effort.round(2)))
    return Traces([played], 1.0)


@pytest.mark.parametrize(
    "form",
    [
        PidForm(tf=10.0),
        PidForm(time_unit="sample", scale=1 / 255, tf=2.0, c=1.0),
        PidForm("standard", time_unit="min", scale=-1.0, n=8.0, b=0.6),
        PidForm(time_unit=0.2, tf=3.0),
        PidForm("series", tf=3.0, integral_lag=1.0),
        PidForm("standard", band=True, repeats=True, time_unit="min", scale=0.4, tf=5.0),
    ],
    ids=str,
)
def test_a_law_is_recognised_whatever_its_names_suggest(form):
    traces = traces_of(form, Gains(2, 0.02, 10), Gains(6, 0.07, 60))
    found, unexplained = traces.recognise(PidForm())
    unseen = form.entered(Gains(4, 0.1, 30), 1.0)
    assert found.gains(unseen, 1.0) == pytest.approx(form.gains(unseen, 1.0), rel=0.1)
    assert unexplained < 0.01


def test_a_wrong_law_is_told_from_the_right_one():
    form = replace(FORMS["standard"], time_unit="min")
    traces = traces_of(form, Gains(2, 0.02))
    assert traces.unexplained(form.law(), RANGE) < 0.01
    assert traces.unexplained(FORMS["standard"].law(), RANGE) > EXPLAINED
    assert traces.unexplained(Pid, RANGE) > EXPLAINED
