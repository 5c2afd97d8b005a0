import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzzy_quality import Trace
from hil.core.device import Oscillation
from hil.core.limits import ActiveLimits, LimitMonitor, flaw
from hil.core.records import Trip


def sample_by_sample(samples, swing, cycles):
    """The index of the trip, straight from the definition."""
    low = high = samples[0]
    direction = swings = 0
    for index, sample in enumerate(samples):
        low, high = min(low, sample), max(high, sample)
        if direction <= 0 and sample - low > swing:
            direction, low, high, swings = 1, sample, sample, swings + 1
        elif direction >= 0 and high - sample > swing:
            direction, low, high, swings = -1, sample, sample, swings + 1
        if swings > 2 * cycles:
            return index
    return None


@settings(max_examples=500)
@given(
    st.lists(st.integers(-6, 6), min_size=1, max_size=60),
    st.integers(1, 8),
    st.integers(1, 3),
    st.integers(1, 60),
)
def test_swings_are_counted_alike_in_blocks_of_any_size(samples, swing, cycles, size):
    watch = LimitMonitor(ActiveLimits(oscillation=Oscillation(swing, cycles)))
    times = np.arange(len(samples))
    blocks = (Trace(times[i : i + size], samples[i : i + size]) for i in times[::size])
    trip = next(filter(None, map(watch.check, blocks)), None)
    assert (trip and trip.time) == sample_by_sample(samples, swing, cycles)


def test_the_earliest_broken_limit_is_the_trip():
    trip = LimitMonitor(ActiveLimits((-1, 1), (0, 5))).check(
        Trace([0, 1, 2], [0, 1, 3], [1, -2, 1])
    )
    assert trip == Trip("effort", -2, 0, 1, excess=0.4)


def test_nan_never_hides_a_broken_limit():
    watch = LimitMonitor(ActiveLimits((-1, 1)))
    assert watch.check(Trace([0, 1], [np.nan, 2])).signal == "response"
    assert watch.check(Trace([0, 1], [0, np.inf])).signal == "invalid"


def test_the_way_back_is_wider_only_where_the_trip_was():
    envelope = ActiveLimits((0, 8), (-1, 1))
    assert envelope.after(Trip("response", 8.1, 8, 0)) == ActiveLimits((0, 10), (-1, 1))
    assert envelope.after(Trip("response", -0.1, 0, 0)) == ActiveLimits((-2, 8), (-1, 1))
    assert envelope.after(Trip("effort", 2, 1, 0)) == envelope


@pytest.mark.parametrize("seed", range(20))
def test_jitter_is_no_gap_but_one_sample_lost_by_a_steady_clock_is(seed):
    rng = np.random.default_rng(seed)
    polled = np.cumsum(rng.uniform(0.2, 1.8, 100))
    assert flaw(Trace(polled, polled), polled[-1]) is None
    clocked = np.delete(np.arange(100.0), rng.integers(1, 99))
    assert "gap" in flaw(Trace(clocked, clocked), 100)
