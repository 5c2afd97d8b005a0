import math

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from fuzzy_quality import StepResponse, Trace, UngradableError

TIME = np.linspace(0, 30, 6001)


def second_order(time, damping):
    ringing = math.sqrt(1 - damping**2)
    return 1 - np.exp(-damping * time) * np.sin(ringing * time + math.acos(damping)) / ringing


def unit_step(shape, time=TIME, **options):
    return StepResponse(Trace(time, shape), 0, 1, **options)


@pytest.mark.parametrize(("start", "target"), [(0, 1), (5, 3), (-40, 160), (0, -0.001)])
@pytest.mark.parametrize("uneven", [False, True])
def test_first_order_lag_matches_its_closed_form(start, target, uneven):
    time = np.r_[0, np.sort(np.random.default_rng(1).uniform(0, 30, 3000))] if uneven else TIME
    shape = 1 - np.exp(-time / 2)
    step = StepResponse(Trace(time, start + (target - start) * shape), start, target)
    assert step.rise_time == pytest.approx(2 * math.log(9), rel=1e-4)
    assert step.reach_time == pytest.approx(2 * math.log(20), rel=1e-4)
    assert step.settling_time == pytest.approx(2 * math.log(50), rel=1e-4)
    assert step.ring_down == pytest.approx(2 * math.log(2.5), rel=1e-3)
    assert (step.overshoot, step.undershoot, step.oscillation()) == pytest.approx((0, 0, 0))


@given(st.floats(0.15, 0.9))
def test_second_order_overshoot_matches_its_closed_form(damping):
    step = unit_step(second_order(TIME, damping))
    expected = math.exp(-math.pi * damping / math.sqrt(1 - damping**2))
    assert step.overshoot == pytest.approx(expected, rel=1e-4)
    assert step.peak_overshoot == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [
        ([1], [1, 0.5, 1]),
        ([-3], [1, 1.4, 1]),
        ([-2, 1], [1, 2, 1]),
        ([-1, 2], [1, 2, 2, 1]),
        ([4, 1], [2, 3, 1]),
    ],
)
def test_textbook_figures_match_python_control(numerator, denominator):
    system = control.tf(numerator, denominator)
    gain = float(control.dcgain(system))
    expected = control.step_info(system, TIME)
    step = StepResponse(Trace(TIME, control.step_response(system, TIME).outputs), 0, gain)
    assert step.rise_time == pytest.approx(expected["RiseTime"], abs=TIME[1])
    assert step.settling_time == pytest.approx(expected["SettlingTime"], abs=TIME[1])
    assert 100 * step.peak_overshoot / abs(gain) == pytest.approx(expected["Overshoot"], abs=1e-6)
    assert 100 * step.undershoot / abs(gain) == pytest.approx(expected["Undershoot"], abs=1e-6)


def test_oscillation_matches_quadrature():
    step = unit_step(second_order(TIME, 0.2))
    begin, end = (2 * math.pi - math.acos(0.2)) / math.sqrt(0.96), step.settling_time

    def slope(t):
        return (second_order(t + 1e-6, 0.2) - second_order(t - 1e-6, 0.2)) / 2e-6

    squares = quad(lambda t: (second_order(t, 0.2) - 1) ** 2, begin, end)[0]
    stretch = quad(lambda t: math.sqrt(1 + 50 * slope(t) ** 2), begin, end)[0] / (end - begin)
    assert step.oscillation(50) == pytest.approx(stretch * squares, rel=1e-4)


def test_falling_back_after_reaching_counts_as_overshoot():
    step = unit_step([0, 0.97, 0.8, 1, 1], time=range(5))
    assert step.overshoot == pytest.approx(0.2)
    assert step.peak_overshoot == 0


def test_noise_on_a_slow_approach_is_no_overshoot():
    noise = np.random.default_rng(2).normal(0, 0.001, len(TIME))
    assert unit_step(1 - np.exp(-TIME / 4) + noise).overshoot < 0.006


def test_a_response_that_never_moves_has_no_figures():
    step = unit_step(np.zeros_like(TIME))
    assert {step.reach_time, step.rise_time, step.overshoot, step.ring_down} == {None}
    assert not step.settled
    assert step.shortfall == pytest.approx(0.95)


@given(st.floats(0, 2 * math.pi), st.floats(0.03, 1), st.sampled_from([0, 0.002]))
def test_a_lasting_oscillation_never_settles_wherever_the_trace_ends(phase, amplitude, noise):
    shape = 1 + amplitude * np.sin(3 * TIME + phase)
    assert not unit_step(shape + np.random.default_rng(1).normal(0, noise, len(TIME))).settled


def test_a_wide_band_counts_as_reached_but_never_includes_the_start():
    ramp = np.minimum(TIME / 10, 1)
    assert unit_step(ramp, band=0.2).reach_time == pytest.approx(8)
    assert unit_step(np.zeros_like(TIME), band=5).reach_time is None


@pytest.mark.parametrize("smoothing", [2, 3, 8])
def test_smoothing_adds_no_delay(smoothing):
    time = np.r_[0, np.cumsum(np.random.default_rng(3).uniform(0.05, 0.15, 200))]
    assert unit_step(time / 10, time, smoothing=smoothing).reach_time == pytest.approx(9.5)


@pytest.mark.parametrize(
    ("time", "response", "target", "cause"),
    [
        ([0, 1, 2], [0, math.nan, 1], 1, "NaN"),
        ([0, 1, 2], [0, math.inf, 1], 1, "infinity"),
        ([0, math.nan, 2], [0, 1, 1], 1, "time"),
        ([0, 1, math.inf], [0, 1, 1], 1, "time"),
        ([0, 2, 1], [0, 1, 1], 1, "time"),
        ([0], [0], 1, "two samples"),
        ([0, 1], [0, 1], 0, "different"),
        ([0, 1], [0, 1], math.nan, "finite"),
    ],
)
def test_unusable_input_is_refused(time, response, target, cause):
    with pytest.raises(UngradableError, match=cause):
        StepResponse(Trace(time, response), 0, target)


def test_a_trace_checks_shapes_and_keeps_its_own_copy():
    with pytest.raises(ValueError, match="effort has shape"):
        Trace([0, 1], [0, 1], [0])
    buffer = np.zeros(2)
    trace = Trace([0, 1], buffer)
    buffer[:] = 7
    assert trace.response.tolist() == [0, 0]
