import control
import numpy as np
import pytest
from scipy import signal

from plants import Heater, Pid, Servo, Simulation, TransferFunction
from tests.plants.test_valve import open_loop


def transfer_function(numerator, denominator, sample_period=0.01, **options):
    return TransferFunction(
        numerator=numerator,
        denominator=denominator,
        sample_period=sample_period,
        effort_range=(-100, 100),
        **options,
    )


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [([2], [1, 1]), ([-1, 1], [1, 2, 1]), ([1], [1, 1, 0]), ([3, 1], [1, 2]), ([1], [1, -1])],
)
def test_a_transfer_function_matches_scipy(numerator, denominator):
    expected = signal.step((numerator, denominator), T=np.arange(301) * 0.01)[1][1:]
    plant = transfer_function([0, *numerator], denominator, offset=5)
    assert open_loop(plant, [1.0] * 300) == pytest.approx(5 + expected)


def test_a_pure_gain_and_a_very_fast_plant_are_exact_too():
    assert open_loop(transfer_function([3], [2]), [1.0, 2.0]) == pytest.approx([1.5, 3])
    fast = transfer_function([1e30], np.poly([-1e5] * 6), sample_period=1e-6)
    slow = transfer_function([1], np.poly([-1] * 6), sample_period=0.1)
    assert open_loop(fast, [1.0] * 200) == pytest.approx(open_loop(slow, [1.0] * 200), abs=1e-9)


@pytest.mark.parametrize("dead_time", [0, 8, 7.4])
def test_the_heater_matches_its_closed_form(dead_time):
    time = np.maximum(np.arange(1, 601) - dead_time, 0)
    shape = 1 - (120 * np.exp(-time / 120) - 15 * np.exp(-time / 15)) / 105
    heated = open_loop(Heater(dead_time=dead_time), [50.0] * 600)
    assert heated == pytest.approx(20 + 50 * shape, abs=0.004)


def test_the_heater_cannot_cool():
    assert open_loop(Heater(), [-50.0] * 50) == pytest.approx(20)


def test_the_servo_reaches_its_no_load_speed():
    angles = open_loop(Servo(), [12.0] * 2000)
    assert (angles[-1] - angles[-2]) / 1e-3 == pytest.approx(12 * 0.05 / (0.05**2 + 2 * 5e-5))


@pytest.mark.parametrize(
    ("numerator", "denominator", "cause"), [([1, 1], [1], "degree"), ([1], [0], "other than zero")]
)
def test_impossible_transfer_functions_are_refused(numerator, denominator, cause):
    with pytest.raises(ValueError, match=cause):
        transfer_function(numerator, denominator)


def test_the_closed_pid_loop_matches_python_control():
    period, kp, ki, kd, tf = 0.01, 3.0, 2.0, 0.4, 0.05
    simulation = Simulation(transfer_function([1], [1, 1.2, 1]), Pid)
    simulation.set_parameters({"kp": kp, "ki": ki, "kd": kd, "tf": tf})
    played = simulation.step(1.0, 5.0)

    z = control.tf([1, 0], [1], period)
    plant = control.c2d(control.tf([1], [1, 1.2, 1]), period) / z
    derivative = kd * (z - 1) / ((period + tf) * z - tf)
    inner = control.feedback(control.ss(plant), control.ss(derivative))
    loop = control.feedback(inner * control.ss(kp + ki * period * z / (z - 1)))
    assert played.response == pytest.approx(control.step_response(loop, played.time).outputs)
