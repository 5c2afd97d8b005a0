import numpy as np
import pytest

from plants import Pid
from plants.actuator import Actuator
from plants.fitting import Record
from plants.fitting.projection import positions_of
from plants.fitting.transfer_function import fit_transfer_function
from plants.loop import PlantResponse
from plants.prediction import Hold, Predictor
from plants.transfer import UNLIMITED, LinearModel

PERIOD = 0.05
LAGS = LinearModel((2,), (3, 4, 1), 0.43, PERIOD)
GAINS = {"kp": 0.8, "ki": 0.3}


def recorded(model, gains, noise=0.002):
    holds = [Hold(gains, level, seconds) for level, seconds in ((5, 1), (6, 8), (5, 8))]
    played = Predictor(model, (30, 5), Pid, UNLIMITED).play(5, holds, noise)
    return [np.hstack([getattr(one, name) for one in played]) for name in ("effort", "response")]


def error_of(fit, truth):
    """At the frequency that matters to a PID controller, and in the fit's own standard errors."""
    true = PlantResponse(truth)
    s = 1j * true.omega[[true.row_at_lag(150)]]
    error = abs(fit.best.model.response(s)[0] / truth.response(s)[0] - 1)
    return error, error / np.linalg.norm(fit.model.relative_errors(s))


@pytest.mark.parametrize(
    ("model", "gains"),
    [
        (LinearModel((-3,), (0.1, 1), 1.52, PERIOD), {"kp": -0.05, "ki": -0.08}),
        (LinearModel((1,), (0.5, 1, 0), 0.2, PERIOD), {"kp": 0.6, "ki": 0.05}),
        (LinearModel((-1, 1), (1, 3, 3, 1), 0, PERIOD), {"kp": 0.4, "ki": 0.2}),
        (LinearModel((36,), (1, 1.4, 36.4, 36), 0.1, PERIOD), {"kp": 0.1, "ki": 0.3}),
        (LinearModel((1,), (0.1, 0.8, -2), 0.05, PERIOD), {"kp": 4, "ki": 2, "kd": 0.3}),
    ],
    ids=["delayed", "integrating", "inverse", "resonant", "unstable"],
)
def test_each_kind_of_plant_is_found_in_closed_loop(model, gains):
    fit = fit_transfer_function([Record(*recorded(model, gains))], PERIOD)
    error, standard_errors = error_of(fit, model)
    assert error < 0.03
    assert standard_errors < 4
    predictor = Predictor(fit.best.model, fit.best.equilibrium, Pid, UNLIMITED)
    assert predictor.effort_at(5) == pytest.approx(30, abs=0.02)


def test_a_record_may_begin_in_motion():
    effort, response = recorded(LAGS, GAINS)
    fit = fit_transfer_function([Record(effort[60:], response[60:])], PERIOD)
    assert fit.best.structure.start == "motion"
    assert error_of(fit, LAGS)[0] < 0.03


def test_a_load_on_the_way_is_found_and_moves_the_equilibrium():
    effort, response = recorded(LAGS, GAINS)
    effort[120:] -= 0.3  # the plant gets the same, of which a load now supplies a part
    fit = fit_transfer_function([Record(effort, response)], PERIOD)
    assert error_of(fit, LAGS)[0] < 0.03
    predictor = Predictor(fit.best.model, fit.best.equilibrium, Pid, UNLIMITED)
    assert predictor.effort_at(5) == pytest.approx(29.7, abs=0.02)


def test_a_load_goes_through_the_zeros_of_an_inverse_response():
    model = LinearModel((-1, 1), (1, 3, 3, 1), 0, PERIOD)
    effort, response = recorded(model, {"kp": 0.4, "ki": 0.2})
    effort[200:] -= 0.3
    fit = fit_transfer_function([Record(effort, response)], PERIOD, earlier=model.scaled(1.1))
    assert (fit.best.structure.load, fit.best.actuator) == (True, None)
    assert fit.best.misfit * np.ptp(response) < 1.1 * 0.002  # only the noise is left
    assert error_of(fit, model)[0] < 0.03


@pytest.mark.parametrize(
    ("actuator", "positions"),
    [
        (Actuator("dead_zone", -1, 2), [0, 0, 3, 2, -3, -3]),
        (Actuator("backlash", -0.5, 1.5), [0, 0, 3.5, 3.5, -3.5, -3.5]),
        (Actuator("rate_limit", -2, 4), [0, 1, 3, 4, 3, 2]),
    ],
)
def test_an_actuator_follows_the_effort_as_its_kind_does(actuator, positions):
    assert positions_of(actuator, np.array([0.0, 1, 5, 4, -4, -4]), 0.5).tolist() == positions


@pytest.mark.parametrize(
    "actuator",
    [
        Actuator("dead_zone", -0.1, 0.1),
        Actuator("backlash", -0.05, 0.05),
        Actuator("rate_limit", -1.5, 1.5),
    ],
    ids=lambda actuator: actuator.kind,
)
def test_an_actuators_nonlinearity_is_told_from_the_plant_behind_it(actuator):
    # A dead zone shows only in an effort that passes slowly through it, as after a small step.
    steps = (0, 1), (0.2, 6), (1, 3), (-0.2, 8)
    holds = [Hold(GAINS, level, seconds) for level, seconds in steps]
    played = Predictor(LAGS, (0, 0), Pid, UNLIMITED, actuator).play(0, holds, 0.002)
    record = Record(*(np.hstack([getattr(one, name) for one in played]) for name in Record._fields))
    fit = fit_transfer_function([record], PERIOD, earlier=LAGS.scaled(0.8))
    assert fit.best.actuator.kind == actuator.kind
    assert fit.best.actuator.size == pytest.approx(actuator.size, rel=0.05)
    assert error_of(fit, LAGS)[0] < 0.03


def test_a_gain_that_grows_with_the_level_is_found():
    effort, response = recorded(LAGS, GAINS, noise=0.001)
    best = fit_transfer_function([Record(effort, np.exp(0.7 * response))], PERIOD).best
    low, high = (best.gain_at(30, np.exp(0.7 * level)) for level in (5, 6))
    assert high / low == pytest.approx(np.exp(0.7), rel=0.1)
