import numpy as np
import pytest

from plants import Heater, Pid, Simulation, Valve, Valve24, law_class, plant_class

SILENT = dict.fromkeys(Valve24(1e-4, (-1, 1)).defaults, 0.0)


def efforts(law, parameters, errors=None, readings=None):
    constants, state = law.constants({**law.defaults, **parameters}), law.rest_state(0.0)
    pairs = [(e, 0.0) for e in errors] if errors else [(y, y) for y in readings]
    return [law.control(constants, state, setpoint, reading) for setpoint, reading in pairs]


def test_the_proportional_curve_has_three_slopes_on_each_side():
    slopes = {"small": 1, "mid": 2, "large": 3}
    gains = {f"kp_pos_{size}": slope for size, slope in slopes.items()}
    gains |= {f"kp_neg_{size}": 10 * slope for size, slope in slopes.items()}
    parameters = {**SILENT, **gains, "p_knee1": 0.5, "p_knee2": 2}
    found = efforts(Valve24(1e-4, (-99, 99)), parameters, [0, 0.2, 1, 3, -0.2, -1, -3])
    assert found == pytest.approx([0, 0.2, 1.5, 6.5, -2, -15, -65])


def test_the_valve_integrator_has_a_dead_zone_and_two_limits():
    parameters = {**SILENT, "ki_pos_small": 10, "ki_neg_small": 20, "i_knee1": 5, "i_knee2": 6}
    parameters |= {"i_dead": 0.1, "i_upper": 1.5, "i_lower": 0.7}
    found = efforts(Valve24(0.1, (-99, 99)), parameters, [0.05, 1.1, 1.1, -0.6, -2.1])
    assert found == pytest.approx([0, 1, 1.5, 0.5, -0.7])


def test_state_feedback_sees_position_speed_and_acceleration():
    time = np.arange(2001) * 1e-4
    parameters = {**SILENT, "kx": 2, "kv": 0.5, "ka": 0.01, "tv": 3e-4, "ta": 2e-4}
    found = efforts(Valve24(1e-4, (-99, 99)), parameters, readings=list(50 * time**2))
    lagging_speed = 100 * (0.2 - 3e-4 - 0.5e-4)
    assert found[-1] == pytest.approx(2 * 2 - 0.5 * lagging_speed - 0.01 * 100)


def test_the_pid_leaves_saturation_as_soon_as_the_error_turns():
    found = efforts(Pid(1.0, (-1, 1)), {"kp": 0.5, "ki": 0.1}, [1.0] * 1000 + [-0.1])
    assert found[-2:] == pytest.approx([1, 0.5 - 0.05 - 0.01])


def test_a_set_point_step_gives_no_derivative_kick():
    assert efforts(Pid(1.0, (-99, 99)), {"kp": 1, "kd": 50}, [0.0, 1.0]) == [0, 1]


def test_the_same_seed_gives_the_same_noise_of_the_stated_size():
    first, again, other = (Simulation(Valve(), Valve24, seed).step(0, 0.5) for seed in (1, 1, 2))
    assert np.array_equal(first.response, again.response)
    assert not np.array_equal(first.response, other.response)
    assert first.response.std() == pytest.approx(0.003, rel=0.05)


@pytest.mark.parametrize(
    ("plant", "law", "gains", "level", "hold"),
    [(Valve(drift=0.3, warm_up=1), Valve24, {}, 2, 0.01), (Heater(), Pid, {"kp": 3}, 40, 30)],
)
def test_a_snapshot_continues_exactly(plant, law, gains, level, hold):
    first, second = Simulation(plant, law), Simulation(plant, law)
    for simulation in (first, second):
        simulation.set_parameters(gains)
    first.step(level, hold)
    second.rewind(first.snapshot())
    assert np.array_equal(first.step(0, hold).response, second.step(0, hold).response)


def test_a_step_ends_at_the_first_sample_beyond_a_limit():
    simulation = Simulation(Valve(), Valve24)
    simulation.set_limits((-1, 1), None)
    played = simulation.step(5, 0.05)
    assert played.tripped
    assert played.response[:-1].max() <= 1 < played.response[-1]


def test_unknown_names_are_refused_with_advice():
    with pytest.raises(ValueError, match="did you mean 'valve'"):
        plant_class("Valves")
    with pytest.raises(ValueError, match="choose from valve-24, pid"):
        law_class("lqr")
    with pytest.raises(ValueError, match="no parameter 'kq'"):
        Simulation(Heater(), Pid).set_parameters({"kq": 1})
