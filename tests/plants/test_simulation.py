"""Waveforms, loads and injections on any plant, and the wiring of further signals."""

import control
import numpy as np
import pytest

import plants

GAINS = {"kp": 3.0, "ki": 0.03}


def heater(**constants):
    simulation = plants.Simulation(plants.Heater(noise=0, resolution=0, **constants), plants.Pid)
    simulation.set_parameters(GAINS)
    return simulation


def test_a_constant_set_point_plays_as_a_step_does():
    one, other = (plants.Simulation(plants.Valve(), plants.Valve24, 4) for _ in range(2))
    stepped, played = one.step(3.0, 0.02), other.play({"setpoint": 3.0, "load": 0.0}, 0.02)
    assert (stepped.response == played.response).all()
    assert (stepped.effort == played.effort).all()
    assert one.snapshot() == other.snapshot()


def test_load_and_injection_act_as_python_control_says():
    plant = control.c2d(control.tf([1], np.convolve([120, 1], [15, 1])), 1.0)
    z = control.tf([1, 0], [1], 1.0)
    law = GAINS["kp"] + GAINS["ki"] * z / (z - 1)
    time, wave = np.arange(300.0), np.sin(np.arange(300) / 9)
    expected = {
        "load": ("response", control.feedback(plant, law / z)),
        "injection": ("effort", control.feedback(1, law * plant / z)),
    }
    for name, (signal, system) in expected.items():
        simulation = heater(dead_time=0, ambient=0, effort_range=(-4, 4))
        found = getattr(simulation.play({name: wave}, 300), signal)
        assert found == pytest.approx(control.forced_response(system, time, wave).y[0], abs=2e-4)


def test_the_actuator_limits_an_injection_but_not_a_load():
    simulation = heater()
    simulation.set_parameters({"kp": 0.0, "ki": 0.0})
    assert simulation.play({"injection": -10.0}, 2000).response[-1] == pytest.approx(20)
    assert simulation.play({"injection": 150.0}, 5).effort.max() == 100
    loaded = simulation.play({"load": -10.0}, 3000)
    assert loaded.response[-1] == pytest.approx(10)
    assert not loaded.effort.any()


def test_a_set_point_that_is_left_out_stays_and_a_load_does_not():
    simulation = heater()
    simulation.play({"setpoint": np.linspace(20, 50, 100), "load": 10.0}, 100)
    played = simulation.play({}, 3000)
    assert (played.response[-1], played.effort[-1]) == pytest.approx((50, 30), abs=0.01)


def test_an_unknown_input_is_refused():
    with pytest.raises(ValueError, match="no input 'wind'"):
        heater().play({"wind": 1.0}, 10)
