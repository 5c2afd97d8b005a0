from typing import get_args

import numpy as np
import pytest
from scipy.interpolate import BSpline

from fuzzy_quality.spectrum import sine_amplitudes
from hil.core.waveforms import Constant, Move, Multisine, Profile, Table
from hil.devices.native.bodies import InputDescription, pack_values
from hil.devices.native.codes import SPAN, Command, InputKind
from hil.devices.native.inputs import InputTable
from hil.devices.native.splines import Spline, spline_for
from hil.errors import LinkError, RigError

PERIOD = 1e-3


@pytest.mark.parametrize("degree", range(6))
def test_a_spline_is_the_one_that_scipy_knows(degree):
    points = np.random.default_rng(degree).integers(-99, 99, 4 + degree)
    spline = Spline(1.0, 0.5, pack_values(points), degree, step=SPAN // 16)
    true = BSpline(np.arange(-degree, 5 + degree), points, degree)(np.arange(64) / 16)
    assert spline(np.arange(66)) == pytest.approx([*1 + 0.5 * true, 1, 1])


@pytest.mark.parametrize("profile", get_args(Profile))
@pytest.mark.parametrize("samples", [0.3, 1, 60, 123.4, 100_000])
def test_a_move_is_exact_in_a_few_bytes(profile, samples):
    move, at = Move(2.0, -1.0, samples * PERIOD, profile), np.arange(round(samples) + 3)
    for derivative in range(3):
        spline, true = spline_for(move, derivative, PERIOD), move((at + 1e-9) * PERIOD, derivative)
        assert np.abs(spline(at) - true).max() < 2e-6 * 3 / move.move_time**derivative * 6
        assert len(spline.points) <= 36


def test_any_table_is_within_its_tolerance():
    generator = np.random.default_rng(1)
    for rows in generator.integers(2, 60, 30):
        times = np.cumsum([0, *generator.uniform(1e-4, 0.03, rows - 1)])
        table = Table(tuple(times), tuple(100 + generator.normal(size=rows).cumsum()))
        at = np.arange(times[-1] / PERIOD + 3)
        for derivative, share in enumerate([1.2e-4, 0.0101, 0.0101]):
            error = spline_for(table, derivative, PERIOD)(at) - table(at * PERIOD, derivative)
            assert np.abs(error).max() <= share * np.ptp(
                [*table(times, derivative), *[0] * derivative]
            )


def test_a_long_smooth_table_takes_little_memory():
    times = np.linspace(0, 10, 5000)
    table = Table(tuple(times), tuple(np.cos(times / 10 * np.pi)))
    assert sum(len(spline_for(table, order, PERIOD).points) for order in range(2)) < 250


@pytest.mark.parametrize(("fundamental", "top"), [(100.0, 4), (1.87, 267), (0.09, 5000)])
def test_a_multisine_keeps_its_sines_and_its_amplitude(fundamental, top):
    harmonics = tuple(np.unique(np.rint(np.geomspace(1, top, 40))).astype(int).tolist())
    multisine = Multisine(0.4, fundamental, harmonics)
    spline, at = spline_for(multisine, 0, PERIOD), np.arange(2 / fundamental / PERIOD)
    found = sine_amplitudes(at * PERIOD, spline(at), multisine.frequencies)[0]
    assert np.abs(found / multisine.phasors - 1).max() < 0.02
    assert np.abs(spline.bounds).max() <= 0.4


def table_with(memory):
    kinds = {InputKind.SETPOINT: 9.0, InputKind.SPEED: 20.0, 200: 0.0}
    listed = [
        InputDescription(3, memory, kind, -most, most, "setpoint") for kind, most in kinds.items()
    ]
    return InputTable(listed, PERIOD, "the port")


def sent_for(table, waveform):
    sent = []
    table.store(table.splines({"setpoint": waveform}), lambda command, _: sent.append(command))
    return sent.count(Command.POINTS), sent.count(Command.SPLINE)


def test_nothing_is_sent_that_the_device_has():
    table, there = table_with(memory=70), Move(0, 1, 0.2, "minimum-jerk")
    assert sent_for(table, there) == (2, 2)
    assert sent_for(table, there) == (0, 0)
    assert sent_for(table, Move(1, 0, 0.3, "minimum-jerk")) == (0, 2)
    assert sent_for(table, Constant(1.0)) == (0, 2)
    assert sent_for(table, Move(0, 1, 0.2, "s-curve")) == (2, 2)
    assert sent_for(table, there) == (2, 2)
    table.forget()
    assert sent_for(table, there) == (2, 2)


def test_what_may_not_have_arrived_is_sent_again():
    def lose(command, body):
        raise LinkError("lost")

    table = table_with(memory=70)
    sent_for(table, Constant(1.0))
    for waveform in (Constant(2.0), Move(0, 1, 0.2, "ramp")):
        with pytest.raises(LinkError):
            table.store(table.splines({"setpoint": waveform}), lose)
    assert sent_for(table, Constant(1.0)) == (0, 1)
    assert sent_for(table, Move(0, 1, 0.2, "ramp")) == (2, 2)


def test_a_move_may_reach_a_range_but_not_leave_it():
    table = table_with(memory=100)
    assert set(table.splines({"setpoint": Move(-9, 9, 2, "minimum-jerk")})) == {0, 1}
    with pytest.raises(RigError, match=r"speed of setpoint would reach 33.75.*slower"):
        table.splines({"setpoint": Move(-9, 9, 1, "minimum-jerk")})
    with pytest.raises(RigError, match=r"setpoint would reach -10, .* allows -9 to 9"):
        table.splines({"setpoint": Move(-10, 0, 2, "ramp")})
