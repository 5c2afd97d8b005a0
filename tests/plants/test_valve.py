import math

import numpy as np
import pytest
from scipy import signal

from plants import Pid, Simulation, Valve, Valve24
from plants.fitting import replay
from plants.transfer import LinearModel

IDEAL = {"hysteresis": 0, "friction": 0, "gain_slope": 0}


def open_loop(plant, currents, elapsed=0.0):
    constants, state = plant.constants(elapsed, np.random.default_rng(1)), plant.rest_state()
    return np.array([plant.advance(constants, state, current) for current in currents])


def settled(plant, *currents, elapsed=0.0):
    return open_loop(plant, np.repeat(currents, 4000), elapsed)[-1]


def test_without_its_nonlinear_parts_the_valve_follows_its_transfer_function():
    lags = np.convolve([3e-4, 1], [4e-4, 1])
    system = ([22 * 260**2], np.convolve(lags, [1, 2 * 0.15 * 260, 260**2]))
    expected = 0.1 * signal.step(system, T=np.arange(10_001) * 5e-6)[1][1:]
    finely = Valve(**IDEAL, sample_period=5e-6)
    assert open_loop(finely, [0.1] * 10_000) == pytest.approx(expected, abs=0.005)
    assert open_loop(Valve(**IDEAL), [0.1] * 500) == pytest.approx(expected[19::20], abs=0.06)


def test_static_gain_grows_with_the_opening():
    valve = Valve(hysteresis=0, friction=0)
    assert settled(valve, 0.2) == pytest.approx(4.4 / (1 - 4.4 * 0.008), rel=1e-4)


def test_hysteresis_leaves_a_gap_between_the_two_directions():
    valve = Valve(friction=0, gain_slope=0)
    assert settled(valve, 0.2, 0.1) - settled(valve, 0.1) == pytest.approx(22 * 0.02, rel=1e-3)


def test_the_spool_sticks_until_the_drive_exceeds_friction():
    valve = Valve(hysteresis=0, friction_spread=0)
    assert settled(valve, 0.0119) == 0
    assert settled(valve, 0.0125) > 0


def test_friction_varies_from_step_to_step():
    rng = np.random.default_rng(1)
    grips = np.array([Valve().constants(0, rng)[10] for _ in range(2000)])
    assert grips.std() / grips.mean() == pytest.approx(0.15, abs=0.01)


def test_current_is_limited_in_slope_and_size():
    valve = Valve()
    constants, state = valve.constants(0, np.random.default_rng(1)), valve.rest_state()
    currents = [(valve.advance(constants, state, 99.0), state[0])[1] for _ in range(100)]
    assert np.diff(currents).max() == pytest.approx(900 * 1e-4)
    assert currents[-1] == pytest.approx(1.5)


def test_the_end_stops_hold():
    positions = open_loop(Valve(), [1.5] * 300 + [-1.2] * 300)
    assert (positions.min(), positions.max()) == (-11, 11)


def test_flow_force_closes_the_valve():
    assert settled(Valve(**IDEAL, flow_force=0.25), 0.1) == pytest.approx(2.2 / 1.25, rel=1e-4)


def test_warming_up_lowers_the_gain():
    warm = settled(Valve(**IDEAL, drift=0.2, warm_up=100), 0.1, elapsed=100)
    assert warm == pytest.approx(2.2 * (1 - 0.2 * (1 - math.exp(-1))), rel=1e-4)


def test_units_scatter_by_seed_unless_one_is_named():
    def gain(seed, **options):
        return Simulation(Valve(**options), Valve24, seed).plant.gain

    gains = [gain(seed, scatter=0.3) for seed in range(200)]
    assert 0.7 * 22 <= min(gains) < 0.75 * 22
    assert 1.25 * 22 < max(gains) <= 1.3 * 22
    assert gain(1, scatter=0.3, unit=7) == gain(2, scatter=0.3, unit=7) != 22
    assert gain(1) == 22


def test_the_linear_model_has_the_dead_time_the_sensor_and_the_flow_force():
    valve = Valve(**IDEAL, sample_period=5e-6, dead_time=2e-3, sensor_lag=3e-3, flow_force=0.3)
    model, time = LinearModel.of(valve), np.arange(6000) * 5e-6
    undelayed = 0.1 * signal.step((model.numerator, model.denominator), T=time)[1]
    expected = np.interp(time - model.delay, time, undelayed)
    assert replay(valve, [0.1] * len(time)) == pytest.approx(expected, abs=0.005)


def test_a_load_acts_beyond_the_limits_of_the_current():
    simulation = Simulation(Valve(**IDEAL, effort_range=(-0.05, 0.05), noise=0), Pid)
    assert simulation.play({"load": 0.1}, 0.4).response[-1] == pytest.approx(2.2, abs=1e-3)
