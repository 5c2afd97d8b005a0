import control
import numpy as np
import pytest

from plants import Heater, Pid, Simulation, Valve24
from plants.design import Designer, DesignLimits, cost_of
from plants.loop import Loop, PlantResponse
from plants.prediction import Hold, Predictor
from plants.transfer import Lineariser, LinearModel, UncertainModel

CUBE = (1, 3, 3, 1)
MAGLEV = ((30,), (0.002, 1, -2, -1000), 1, 0.0005)


def loop_of(model, kp, ki=0.0, kd=0.0, tf=0.0):
    law = Lineariser(Pid, model.period)({"kp": kp, "ki": ki, "kd": kd, "tf": tf})
    return Loop(PlantResponse(model), law)


def by_python_control(numerator, denominator, late, period, kp, ki, kd):
    z = control.tf([1, 0], [1], period)
    law = control.ss(control.tf(kp, 1, period))
    law += control.ss(ki * period * z / (z - 1)) if ki else 0
    law += control.ss(kd * (z - 1) / (period * (3 * z - 2))) if kd else 0
    plant = control.c2d(control.ss(control.tf(numerator, denominator)), period)
    return law * plant * control.ss(1 / z**late)


@pytest.mark.parametrize(
    ("plant", "gains"),
    [
        (((0.8,), (12, 1), 7, 0.5), (3, 0.2, 2)),
        (((0.02,), (10, 1, 0), 5, 2.0), (1.2, 0.007, 0)),
        (((-1, 1), CUBE, 0, 0.1), (0.6, 0.25, 0.4)),
        (((-2,), (0.1, 1), 20, 0.05), (-0.1, -0.25, 0)),
        (((100,), (1, 1.4, 100.4, 100), 1, 0.02), (0.02, 0.2, 0)),
        (MAGLEV, (80, 300, 2)),
    ],
)
def test_the_margins_are_those_of_python_control(plant, gains):
    numerator, denominator, late, period = plant
    model = LinearModel(numerator, denominator, late * period, period)
    found = loop_of(model, *gains, tf=2 * period).margins
    omega = np.geomspace(1e-4, 3.1, 3000) / period
    loop, z = by_python_control(*plant, *gains), np.exp(1j * omega * period)
    # As loop(z), which solves for one frequency at a time.
    states = np.linalg.solve(z[:, None, None] * np.eye(loop.nstates) - loop.A, loop.B[None])
    data = control.frd((loop.C @ states + loop.D).ravel(), omega)
    gain, phase, distance, _, crossover, _ = control.stability_margins(data)
    assert found.peak_sensitivity == pytest.approx(1 / distance, rel=0.005)
    assert found.gain_margin == pytest.approx(abs(20 * np.log10(gain)), abs=0.1)
    assert found.phase_margin == pytest.approx(phase, abs=0.2)
    assert found.crossover == pytest.approx(crossover / 2 / np.pi, rel=0.005)
    assert found.delay_margin == pytest.approx(np.radians(phase) / crossover, rel=0.01)


def test_stability_agrees_with_the_poles_of_random_loops():
    rng, verdicts = np.random.default_rng(1), []
    for _ in range(80):
        slow = [[1, 0], [1, rng.uniform(-1, 2)], [1, rng.uniform(-0.2, 1), 2]][rng.integers(3)]
        denominator, late = tuple(np.convolve(slow, [0.2, 1])), int(rng.integers(8))
        gains = 10 ** rng.uniform(-1.5, 1.2, 3) * rng.choice([0, 1, 1, 1, 1, -1], 3) + [1e-3, 0, 0]
        closed = control.feedback(by_python_control((1,), denominator, late, 0.05, *gains))
        verdicts.append(np.abs(closed.poles()).max() < 1)
        model = LinearModel((1,), denominator, late * 0.05, 0.05)
        assert loop_of(model, *gains, tf=0.1).is_stable == verdicts[-1]
    assert 10 < sum(verdicts) < 70


@pytest.mark.parametrize(
    ("denominator", "delay", "gains", "peak", "load", "setpoint"),
    [
        (CUBE, 0, (3.81, 3.33, 4.25), 1.397, 0.526, None),
        (CUBE, 0, (1.22, 1.22 / 1.78), 2.0, 1.887, None),
        ((8, 1), 1, (3.46, 3.46 / 4), 1.59, 1.157, 3.11),
        ((1, 0), 1, (0.41, 0.41 / 6.3), 1.589, 15.43, 4.321),
        ((1, 1), 1, (0.5, 0.5), 1.59, 2.035, 2.169),
    ],
)
def test_published_loops_have_their_figures(denominator, delay, gains, peak, load, setpoint):
    loop = loop_of(LinearModel((1,), denominator, delay, 1e-3), *gains)
    assert loop.margins.peak_sensitivity == pytest.approx(peak, rel=0.005)
    assert loop.load_response.error == pytest.approx(load, rel=0.01)
    assert setpoint is None or loop.setpoint_response.error == pytest.approx(setpoint, rel=0.02)


def test_an_error_that_stays_is_told_from_one_that_creeps_away():
    model = LinearModel((1,), (8, 1), 1, 0.1)
    assert not loop_of(model, 2).load_response.settles
    creeping = loop_of(model, 2, 1e-3).load_response
    assert (creeping.settles, creeping.error) == (True, pytest.approx(1000, rel=0.01))


def test_predictions_agree_with_a_simulation():
    plant, gains = Heater(noise=0.03, resolution=0), {"kp": 6, "ki": 0.08, "kd": 20, "tf": 4}
    simulation, model = Simulation(plant, Pid), LinearModel.of(plant)
    simulation.set_parameters(gains)
    simulation.step(50, 2000)
    quiet, small, large = (simulation.step(*step) for step in ((50, 9000), (52, 900), (90, 900)))
    loop = loop_of(model, **gains)
    assert 0.03 * loop.noise_gain == pytest.approx(quiet.effort.std(), rel=0.03)
    unit = loop.setpoint_response
    linear = 50 + 2 * np.interp(small.time, unit.time, unit.values)
    assert linear == pytest.approx(small.response, abs=0.15)
    predictor = Predictor(model, (0, 20), Pid, plant.effort_range)
    [saturating] = predictor.play(52, [Hold(gains, 90, 900)])
    assert saturating.response == pytest.approx(large.response, abs=0.25)


def test_only_a_linear_law_is_called_so():
    assert Lineariser(Pid, 0.1).is_linear({"kp": 2, "ki": 1})
    assert not Lineariser(Valve24, 1e-4, size=5).is_linear({"kp_neg_small": 0.3})


def designed(model, limits, goal="load", terms=("kp", "ki", "kd"), sign=1):
    plant = PlantResponse(model)
    linearise = Lineariser(Pid, plant.period)
    ranges = dict.fromkeys(terms, tuple(sorted((0, sign * 1000))))
    designer = Designer([plant], lambda gains: linearise({**gains, "tf": 0}), ranges)
    return designer.attainable(cost_of(goal), limits)[0]


@pytest.mark.parametrize(
    ("model", "peak", "terms", "least"),
    [
        (LinearModel((1,), CUBE, 0, 1e-3), 1.4, ("kp", "ki", "kd"), 0.526),
        (LinearModel((-1,), (8, 1), 1, 1e-3), 1.59, ("kp", "ki"), 1.135),
    ],
)
def test_a_design_finds_the_published_optimum(model, peak, terms, least):
    design = designed(model, DesignLimits(peak, peak), terms=terms, sign=model.numerator[0])
    assert design.loops[0].margins.peak_sensitivity <= peak
    assert design.loops[0].load_response.error == pytest.approx(least, rel=0.02)


def test_each_goal_gets_what_it_asks_for():
    model, terms = LinearModel((1,), (50, 1), 1, 0.05), ("kp", "ki")
    loops = [
        designed(model, DesignLimits(), g, terms).loops[0] for g in ("load", "balanced", "setpoint")
    ]
    assert np.all(np.diff([loop.load_response.error for loop in loops]) > 0)
    assert np.all(np.diff([loop.setpoint_response.error for loop in loops]) < 0)


def test_limits_hold_for_plants_two_standard_errors_away():
    nominal = LinearModel((1,), (5, 1), 1, 0.05)
    model = UncertainModel(nominal, [nominal.scaled(1 + 0.1 * UncertainModel.DEVIATION)])
    design = designed(model, DesignLimits(phase_margin=65, noise_gain=4))
    worst = loop_of(nominal.scaled(1.2), **design.parameters).margins
    assert worst.peak_sensitivity <= 1.61
    assert worst.phase_margin > 64
    assert design.loops[0].noise_gain <= 4


def test_an_unstable_plant_is_stabilised():
    design = designed(LinearModel((1,), (1, -1), 0.25, 0.01), DesignLimits(2.0, 1.2))
    assert design.excess == 0
    assert design.loops[0].margins.peak_sensitivity <= 2
