"""Plants with several inputs and outputs, and the cascade, against python-control."""

import control
import numpy as np
import pytest
from pydantic import ValidationError

import plants
from plants.transfer import Lineariser, polynomial

BASICS = {"sample_period": 0.1, "effort_range": (-50, 50)}
LAG = {"a": [[-1.0]], "b": [2.0], "c": [1.0], **BASICS}
GAINS = {"kpos": 100, "kv": 0.5, "ti": 0.1, "notch": 185, "notch_depth": 0.15, "notch_width": 1.2}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sampled", [False, True])
def test_any_model_follows_python_control_whatever_the_order_of_its_names(seed, sampled):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(4, 4)) - 3 * np.eye(4), *rng.normal(size=(2, 4, 3))
    exact = control.c2d(control.ss(a, b, c.T, 0), 0.1)
    model = exact if sampled else control.ss(a, b, c.T, 0)
    inputs = rng.permutation(["effort", "effort2", "wind"]).tolist()
    outputs = rng.permutation(["response", "response2", "angle"]).tolist()
    matrices = {name: getattr(model, name.upper()).tolist() for name in "abc"}
    plant = plants.StateSpace(
        **matrices, **BASICS, sampled=sampled, inputs=inputs, outputs=outputs, dead_time=0.225
    )
    given = dict(zip(["injection", "injection2", "wind"], rng.normal(size=(3, 60)), strict=True))
    played = plants.Simulation(plant, plants.Pid).play(given, 6.0)

    def late(effort):  # by the sample that it waits, and the dead time
        return np.convolve(effort, [0, 0, 0, 0.75, 0.25])[:60]

    acting = {"effort": late(given["injection"]), "effort2": late(given["injection2"]), **given}
    expected = control.forced_response(exact, U=[acting[name] for name in inputs]).y
    found = {"response": played.response, **played.signals}
    assert np.array([found[name] for name in outputs]) == pytest.approx(expected, abs=1e-9)


def test_it_plays_as_the_same_transfer_function_does():
    more = {"dead_time": 0.33, "offset": 5.0, "noise": 0.01}
    same = plants.TransferFunction(numerator=(0.1, 2.1), denominator=(1, 1), **BASICS, **more)
    responses = []
    for plant in (plants.StateSpace(**LAG, d=[0.1], **more), same):
        simulation = plants.Simulation(plant, plants.Pid)
        simulation.set_parameters({"kp": 0.5, "ki": 0.5})
        responses.append(simulation.play({"setpoint": 200.0, "load": 20.0}, 10).response)
    assert responses[0] == pytest.approx(responses[1])


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"a": [[1.0, 2.0]]}, r"a needs a row for each of the states \(1\)"),
        ({"inputs": ["effort", "load"]}, r"b needs .* each of the inputs \(2\)"),
        ({"c": [[1.0], [2.0]]}, r"c needs a row for each of the outputs \(1\)"),
        ({"inputs": ["u"]}, "inputs must include 'effort'"),
        ({"inputs": ["effort", "effort2"]}, "outputs must include 'response2'"),
        ({"inputs": ["effort", "effort3"]}, "effort3 belongs to no loop"),
        ({"outputs": ["response", "time"]}, "'time' is taken"),
        ({"outputs": ["response", "response"]}, "'response' is taken"),
    ],
)
def test_a_wrong_model_is_refused_by_name(change, complaint):
    with pytest.raises(ValidationError, match=complaint):
        plants.StateSpace(**LAG | change)


def test_each_heater_has_its_own_controller_and_a_snapshot_holds_both():
    simulation = plants.Simulation(plants.TwoHeaters(), plants.Pid)
    simulation.set_parameters({"kp": 5, "ki": 0.05, "kp2": 6, "ki2": 0.08})
    simulation.play({"setpoint2": 40.0}, 50)
    snapshot, played = simulation.snapshot(), simulation.step(50.0, 3000)
    # Each heater makes up for what its body loses to the air and to the other.
    assert played.effort[-500:].mean() == pytest.approx((30 + 0.4 * 10) / 0.9, abs=0.05)
    assert played.signals["effort2"][-500:].mean() == pytest.approx((20 - 0.4 * 10) / 0.6, abs=0.05)
    simulation.rewind(snapshot)
    assert (simulation.step(50.0, 3000).signals["response2"] == played.signals["response2"]).all()


def test_the_cascade_has_the_transfer_function_that_it_states():
    period, omega = 2.5e-4, 2 * np.pi * GAINS["notch"]
    notch = control.tf([1, 0.15 * 1.2 * omega, omega**2], [1, 1.2 * omega, omega**2])
    notch = control.c2d(notch, period, "tustin", prewarp_frequency=omega)
    z = np.exp(2j * np.pi * period * np.geomspace(1, 1900, 30))
    speed = (1 - 1 / z) / period * 0.5 / (1 - 0.5 / z)
    expected = notch(z) * 0.5 * (1 + period / 0.1 / (z - 1)) * (100 + speed)
    law = Lineariser(plants.Cascade, period)(GAINS)
    found = polynomial(law.feedback, z - 1) / polynomial(law.denominator, z - 1)
    assert found == pytest.approx(expected, rel=1e-5)


def test_feed_forward_takes_the_following_error_away_and_the_axis_bears_a_torque():
    time, omega, errors = np.arange(4000) * 2.5e-4, 20.0, []
    path = {
        "setpoint": 1 - np.cos(omega * time),
        "setpoint_speed": omega * np.sin(omega * time),
        "setpoint_acceleration": omega**2 * np.cos(omega * time),
    }
    simulation = plants.Simulation(plants.TwoMass(), plants.Cascade)
    for more in ({}, {"vff": 1.0}, {"aff": 7e-4 / 0.45}):
        simulation.set_parameters(GAINS | more)
        simulation.rest()
        errors.append(np.abs(simulation.play(path, 1.0).response - path["setpoint"])[2000:].max())
    assert errors[0] > 10 * errors[1] > 50 * errors[2]
    loaded = simulation.play({"setpoint": 0.0, "load": 0.9}, 2.0)
    assert loaded.signals["current"][-500:].mean() == pytest.approx(-0.9 / 0.45, abs=0.01)
    assert loaded.signals["load_angle"][-1] == pytest.approx(0.9 / 180, abs=1e-4)


class StateFeedback(plants.Pid):
    further_inputs = ("speed",)

    @staticmethod
    def control(constants, state, setpoint, reading):
        return setpoint - reading - 2 * state[0]


def test_a_law_may_read_a_signal_of_the_plant():
    mass = {"a": [[0, 1], [0, 0]], "b": [0, 1], "c": [[1, 0], [0, 1]], **BASICS}
    plant = plants.StateSpace(**mass, outputs=["response", "speed"])
    played = plants.Simulation(plant, StateFeedback).step(1.0, 20)
    assert played.effort == pytest.approx(
        1 - played.response - 2 * played.signals["speed"], abs=2e-3
    )
    assert played.response[-1] == pytest.approx(1, abs=1e-3)
    with pytest.raises(ValueError, match="reads 'speed', which is no signal"):
        plants.Simulation(plants.Servo(), StateFeedback)
