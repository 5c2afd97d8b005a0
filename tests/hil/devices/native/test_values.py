import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hil.devices.native.bodies import Identity, MalformedError, ParameterRange, Status
from hil.devices.native.codes import Capability
from hil.devices.native.samples import SampleFormat, SaturatedError, Scale
from hil.devices.transport.floats import shortest_decimal, to_float32

IDENTITY = Identity(7, Capability.INT16, 2, 1e-4, Scale(0.5, 1.0), Scale(), "rig")
finite = st.floats(-1e30, 1e30)


@pytest.mark.parametrize("value", [0.1, 5e-8, 1000.0, -0.003, 1e-4])
def test_short_decimals_come_back_as_written(value):
    assert shortest_decimal(to_float32(value)) == value


@given(st.floats(width=32, allow_nan=False), finite, finite)
@example(to_float32(0.1), 0.0, 0.1)
@example(to_float32(7.038531e-26), 0.0, 1.0)
def test_what_was_read_is_written_back_bit_for_bit(value, one, other):
    bounds = (min(one, other), max(one, other))
    assert to_float32(shortest_decimal(value, bounds), bounds) == value


@given(finite)
def test_rounding_never_leaves_the_bounds(bound):
    assert to_float32(bound, (-1e31, bound)) <= bound <= to_float32(bound, (bound, 1e31))


def test_a_value_beyond_float32_becomes_infinite():
    assert to_float32(-1e39) == -math.inf


def test_the_valves_signals_cross_without_loss():
    scales = [Scale.covering(-11.1, 11.1), Scale.covering(-1.5, 1.5)]
    assert scales == [Scale(2.0**-11, 0.0), Scale(2.0**-14, 0.0)]
    samples = np.arange(-22732, 22733)[:, None] * [2.0**-11, 2.0**-14]
    sample_format = SampleFormat(scales, int16=True)
    np.testing.assert_array_equal(sample_format.unpack(sample_format.pack(samples)), samples)


@given(st.floats(-1e3, 1e3), st.floats(1e-2, 1e6))
def test_a_covering_scale_reaches_both_bounds_and_wastes_at_most_a_bit(lower, span):
    sample_format = SampleFormat([Scale.covering(lower, lower + span)], int16=True)
    ends = np.array([[lower], [lower + span]])
    assert sample_format.unpack(sample_format.pack(ends)) == pytest.approx(ends, abs=span / 65000)


@pytest.mark.parametrize("value", [32767.0, -32767.0, 1e9, -math.inf])
def test_a_saturated_sample_is_never_taken_for_a_value(value):
    sample_format = SampleFormat([Scale()], int16=True)
    with pytest.raises(SaturatedError):
        sample_format.unpack(sample_format.pack(np.array([[0.0], [value]])))


@pytest.mark.parametrize(
    "body", [IDENTITY, ParameterRange("kp", 0.0, 1.0), Status(0, 1, 2, 3.0, 4.0)]
)
def test_trailing_bytes_are_ignored_and_missing_ones_noticed(body):
    packed = body.pack()
    assert body.unpack(packed + b"from a later version") == body
    for length in range(len(packed)):
        with pytest.raises(MalformedError):
            body.unpack(packed[:length])


def test_unknown_capabilities_are_ignored():
    assert Identity.unpack(replace(IDENTITY, capabilities=0xFFFFFF02).pack()) == IDENTITY


@pytest.mark.parametrize(
    "body",
    [
        replace(IDENTITY, sample_period=0.0),
        replace(IDENTITY, sample_period=math.nan),
        replace(IDENTITY, response_scale=Scale(0.0)),
        ParameterRange("kp", 1.0, math.nan),
        ParameterRange("", 0.0, 1.0),
    ],
)
def test_nonsense_is_refused(body):
    with pytest.raises(MalformedError):
        body.unpack(body.pack())


def test_names_cannot_steer_a_terminal():
    assert ParameterRange.unpack(ParameterRange("\x1b[2Jk\np", 0, 1).pack()).name == "?[2Jk?p"
