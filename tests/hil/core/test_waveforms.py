import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid

from hil.core.segments import Segment
from hil.core.waveforms import Constant, Move, Multisine, Sine, Table

SMOOTH = [
    Constant(2.0),
    Sine(1.0, 0.5, 3.0),
    *(Move(1.0, -2.0, 0.6, profile) for profile in ("trapezoid", "s-curve", "minimum-jerk")),
    Table(tuple(np.linspace(0, 1, 999)), tuple(np.cos(np.linspace(0, np.pi, 999)))),
    Multisine(0.4, 2.0, (1, 2, 3, 5, 9)),
]


@pytest.mark.parametrize("waveform", SMOOTH, ids=lambda waveform: waveform.shape)
def test_derivatives_integrate_to_the_waveform_and_it_is_stored_exactly(waveform):
    time = np.linspace(0, 1, 20_001)
    for order in (0, 1):
        values = waveform(time, order)
        summed = values[0] + cumulative_trapezoid(waveform(time, order + 1), time, initial=0)
        assert summed == pytest.approx(values, abs=5e-3 * np.ptp(values) + 1e-12)
    segment = Segment({"setpoint": Constant(0.0), "other": waveform}, 1.0)
    assert Segment.from_json(segment.as_json) == segment
    assert float(waveform(0.25)) == waveform([0.25])[0]


@pytest.mark.parametrize(
    ("profile", "top_speed"),
    [("ramp", 1), ("trapezoid", 1.5), ("s-curve", 1.5), ("minimum-jerk", 1.875)],
)
def test_a_move_ends_exactly_and_has_its_textbook_speed(profile, top_speed):
    move = Move(0.1, 0.3, 2.0, profile)
    assert move([0, 2, 9]).tolist() == [0.1, 0.3, 0.3]
    assert move(1.0, derivative=1) == pytest.approx(0.1 * top_speed)
    assert move([2, 9], derivative=1).tolist() == [0, 0]


@given(st.sets(st.integers(1, 60), min_size=2, max_size=20))
def test_a_multisine_uses_its_amplitude_and_never_exceeds_it(harmonics):
    values = Multisine(2.0, 1.0, tuple(sorted(harmonics)))(np.linspace(0, 1, 9001))
    assert 1.9 < abs(values).max() <= 2.0
