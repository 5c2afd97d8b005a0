import math

import control
import numpy as np
import pytest

from fuzzy_quality import FrequencyQuality, FrequencyResponse, Sweep, Trace, UngradableError
from plants import Pid, Servo, Simulation

QUALITY = FrequencyQuality(bandwidth=4.0, peak=3.0)
FINE = np.geomspace(0.01, 100, 20_000)


def second_order(hertz, damping):
    omega = math.tau * hertz
    return control.tf([omega**2], [1, 2 * damping * omega, omega**2])


def at(system, frequencies):
    s = 1j * math.tau * np.array(frequencies)
    return system(np.exp(s * system.dt) if system.dt else s)


def response_of(system):
    return FrequencyResponse(QUALITY.frequencies(), tuple(at(system, QUALITY.frequencies())))


def servo_loop(servo, kp, ki, kd, frequencies):
    """By the law's difference equations, with the effort one sample late."""
    period = servo.sample_period
    z = np.exp(1j * math.tau * np.array(frequencies) * period)
    plant = at(control.c2d(control.tf(*servo.polynomials()), period), frequencies) / z
    speed, forward = 0.2 * (z - 1) / period / (z - 0.8), kp + ki * period * z / (z - 1)
    return plant * forward / (1 + plant * (forward + kd * speed))


@pytest.mark.parametrize("gains", [(4, 5, 0.1), (2, 1, 0.01), (9, 20, 0.3), (6, 2, 0.02)])
def test_a_noisy_servo_matches_python_control(gains):
    simulation = Simulation(Servo(), Pid)
    simulation.set_parameters(dict(zip(("kp", "ki", "kd"), gains, strict=True)))
    sweep = Sweep(0.1, QUALITY.frequencies(), settle=1.0)
    played = [simulation.sine(0.5, 0.1, f, sweep.duration(f)) for f in sweep.frequencies]
    response = sweep.response([Trace.even(p.period, p.response) for p in played])

    expected = servo_loop(Servo(), *gains, sweep.frequencies)
    fine = abs(servo_loop(Servo(), *gains, FINE))
    assert response.gains == pytest.approx(control.mag2db(abs(expected)), abs=0.15)
    assert response.phases == pytest.approx(np.degrees(np.unwrap(np.angle(expected))), abs=1.5)
    assert response.bandwidth == pytest.approx(FINE[np.argmax(fine < 10**-0.15)], rel=0.02)
    assert response.peak == pytest.approx(control.mag2db(fine.max()), abs=0.25)


@pytest.mark.parametrize("damping", [0.05, 0.2, 0.5, 0.9])
@pytest.mark.parametrize("hertz", [2.0, 2.8, 4.3, 6.5])
def test_a_resonance_between_two_frequencies_has_its_true_height(hertz, damping):
    system = second_order(hertz, damping)
    response = response_of(system)
    assert response.bandwidth == pytest.approx(system.bandwidth() / math.tau, rel=1e-3)
    assert response.peak == pytest.approx(control.mag2db(abs(at(system, FINE)).max()), abs=0.02)


def test_the_grade_runs_from_1_for_a_wide_flat_loop_to_beyond_6():
    def grade(hertz, damping=0.71):
        return QUALITY.grade(response_of(second_order(hertz, damping))).grade

    slower = [grade(hertz) for hertz in (30, 8, 6, 4, 2, 1.01, 0.9, 0.3)]
    ringing = [grade(8, damping) for damping in (0.71, 0.5, 0.38, 0.2, 0.1)]
    assert slower[0] == 1
    assert slower == sorted(set(slower))
    assert ringing == sorted(set(ringing))
    assert min(slower[-1], ringing[-1]) > 6
    assert 5 <= grade(2.87, 0.38) <= 6  # both just acceptable


def test_a_bandwidth_outside_the_sweep_is_not_made_up():
    assert response_of(second_order(100, 0.7)).bandwidth == pytest.approx(12)
    dead = QUALITY.grade(FrequencyResponse((1.0, 2.0), (0j, 0j)))
    assert dead.readings["bandwidth"].value is None
    assert dead.grade > 6


def test_transient_offset_harmonics_and_uneven_times_do_not_mislead():
    sweep = Sweep(2.0, (3.0, 5.0), settle=0.4)
    time = np.arange(0, sweep.duration(3.0), 1e-3) + np.random.default_rng(1).uniform(0, 5e-4, 1000)
    angle = math.tau * 3 * time
    response = 70 + np.sin(angle - 1) + 0.5 * np.sin(3 * angle) + 9 * np.exp(-time / 0.03)
    assert sweep.ratio(Trace(time, response), 3.0) == pytest.approx(0.5 * np.exp(-1j), abs=2e-3)


@pytest.mark.parametrize(
    "trace",
    [
        Trace([], []),
        Trace.even(0.01, np.zeros(130)),
        Trace.even(0.01, np.full(200, np.nan)),
        Trace.even(0.5, np.zeros(200)),
    ],
)
def test_a_trace_that_cannot_tell_is_refused(trace):
    with pytest.raises(UngradableError, match="1 Hz"):
        Sweep(1.0, (1.0, 2.0), settle=0.5).ratio(trace, 1.0)


def test_its_own_duration_is_always_enough_for_a_sweep():
    for frequency, settle in np.random.default_rng(1).uniform([0.5, 0], [100, 0.3], (200, 2)):
        sweep = Sweep(1.0, (frequency, 200.0), round(settle, 1))
        time = np.arange(round(sweep.duration(frequency) / 1e-3)) * 1e-3
        trace = Trace(time, np.cos(math.tau * frequency * time))
        assert sweep.ratio(trace, frequency) == pytest.approx(1j)


@pytest.mark.parametrize("frequencies", [(), (1.0,), (2.0, 1.0), (0.0, 1.0), (1.0, math.nan)])
def test_frequencies_must_rise(frequencies):
    with pytest.raises(ValueError, match="rising"):
        Sweep(1.0, frequencies, 0.0)
