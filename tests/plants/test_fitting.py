import numpy as np
import pytest

from plants import (
    FirstOrder,
    Heater,
    Integrating,
    Pid,
    SecondOrder,
    Simulation,
    TransferFunction,
    Valve,
    Valve24,
)
from plants.fitting import FAMILIES, Record, fit, replay
from plants.fitting.least_squares import covariance, independent_samples
from plants.fitting.validation import validate
from plants.fitting.variants import EndStopped, OffsetValve

COMMON = {"sample_period": 0.02, "effort_range": (-5.0, 5.0), "dead_time": 0.13}
PLANTS = {
    "first-order": FirstOrder(gain=-3e4, time_constant=0.4, offset=1e7, **COMMON),
    "second-order": SecondOrder(gain=2e-3, natural_frequency=9, damping=0.02, offset=1, **COMMON),
    "second-order-lead": SecondOrder(
        gain=2, natural_frequency=5, damping=0.6, lead=-0.3, offset=3, **COMMON
    ),
    "integrating": Integrating(gain=7, lag=0.3, balance=0.8, **COMMON),
}
EFFORT = np.repeat([1.0, 3, -2, 0.5, -1, 2, 0, 1.5], 90)


def fitted(family, plant, effort, response, **options):
    return fit(family, [(effort, response)], plant.sample_period, plant.effort_range, **options)


def played(plant, law, levels, hold, **gains):
    simulation = Simulation(plant, law)
    simulation.set_parameters(gains)
    steps = [simulation.step(level, hold) for level in levels]
    return (np.concatenate([getattr(s, name) for s in steps]) for name in ("effort", "response"))


@pytest.mark.parametrize("name", PLANTS)
def test_a_low_order_plant_equals_its_transfer_function(name):
    plant = PLANTS[name].model_copy(update={"balance": 0.0} if name == "integrating" else {})
    numerator, denominator = map(tuple, plant.polynomials())
    same = TransferFunction(
        numerator=numerator, denominator=denominator, offset=plant.offset, **COMMON
    )
    expected = replay(same, EFFORT)
    assert replay(plant, EFFORT) == pytest.approx(expected, abs=1e-9 * np.ptp(expected))


def test_the_balance_holds_an_integrating_plant_still():
    output = replay(PLANTS["integrating"], np.repeat([0.8, 1.8], 400))
    assert np.diff(output)[[390, -1]] / 0.02 == pytest.approx([0, 7], abs=1e-6)


def test_a_replay_has_the_timing_of_a_simulation():
    plant = Heater(noise=0, resolution=0)
    effort, response = played(plant, Pid, [50, 40], 200, kp=3, ki=0.02)
    assert replay(plant, effort) == pytest.approx(response, abs=2e-3)


@pytest.mark.parametrize("name", PLANTS)
def test_constants_are_found_in_a_record_that_begins_in_motion_and_has_a_hole(name):
    plant, family = PLANTS[name], FAMILIES[name]
    response = replay(plant, EFFORT)
    noise = 1e-3 * np.ptp(response)
    response += np.random.default_rng(1).normal(0, noise, len(response))
    response[300:330] = np.nan
    found = fitted(family, plant, EFFORT[105:], response[105:])
    for constant in family.names:
        assert getattr(found.plant, constant) == pytest.approx(getattr(plant, constant), rel=0.03)
    assert found.rms == pytest.approx(noise, rel=0.1)
    again = family.plant(found.theta, plant.sample_period, plant.effort_range)
    assert again.gain == found.plant.gain


def test_a_valve_is_found_from_its_closed_loop():
    plant = Valve(natural_frequency=410, gain=15, friction=0.02, damping=0.25, friction_spread=0)
    effort, response = played(plant, Valve24, [0, 0.3, -2, 6, -5], 0.03, kp_pos_large=0.2)
    found = fitted(FAMILIES["valve"], plant, effort, response)
    for name in ("natural_frequency", "gain", "damping", "friction", "hysteresis", "gain_slope"):
        assert getattr(found.plant, name) == pytest.approx(getattr(plant, name), rel=0.05)
    assert found.rms < 1.2 * plant.noise


def test_a_valve_s_offset_and_end_stop_are_found():
    plant = Valve(end_stop=6, friction_spread=0, sample_period=2e-4)
    effort = np.repeat([0, 0.08, -0.05, 0.1, 0], 120)
    shifted = fitted(OffsetValve(), plant, effort, replay(plant, effort) + 50)
    assert shifted.level == pytest.approx(50, abs=0.05)
    stopped = fitted(EndStopped(FAMILIES["valve"]), plant, 4 * effort, replay(plant, 4 * effort))
    assert (stopped.plant.end_stop, stopped.plant.gain) == pytest.approx((6, 22), rel=0.03)


def test_the_covariance_allows_for_errors_that_are_not_white():
    rng, slopes = np.random.default_rng(1), np.ones((2000, 1))
    draws = [np.convolve(rng.normal(size=2019), np.ones(20) / 20, "valid") for _ in range(40)]
    stated = np.mean([covariance(slopes, errors - errors.mean())[0, 0] for errors in draws])
    # The textbook formula would give a twentieth.
    assert stated == pytest.approx(1 / 2000, rel=0.35)
    assert np.median([independent_samples(errors) for errors in draws]) == pytest.approx(
        100, abs=20
    )


def test_held_out_samples_do_not_reach_the_refit():
    plant, rng = PLANTS["second-order-lead"], np.random.default_rng(2)
    effort = EFFORT[::15]
    record = Record(effort, replay(plant, effort) + rng.normal(0, 0.1, len(effort)))
    whole = fitted(FAMILIES["second-order-lead"], plant, *record)
    assert validate(whole, [record], plant.effort_range).held_out > 1.1 * whole.rms


@pytest.mark.parametrize(
    ("effort", "response", "complaint"),
    [
        (np.ones(50), np.arange(50.0), "both change"),
        (np.arange(3.0), np.arange(3.0), "at least 8"),
        (np.arange(50.0), np.arange(49.0), "equally long"),
        (np.full(50, np.nan), np.arange(50.0), "finite"),
    ],
)
def test_records_that_tell_nothing_are_refused(effort, response, complaint):
    with pytest.raises(ValueError, match=complaint):
        fit(FAMILIES["first-order"], [(effort, response)], 1.0, (0, 1))
