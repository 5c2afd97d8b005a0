from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.analysis.logs.recording import Choices
from hil.analysis.manual.export import Request, read_export
from hil.core.limits import ActiveLimits
from tests.hil.analysis.manual.operator import Oven, write_export

UP = Request(50.0, 55.0, 14_400.0, ActiveLimits(response=(20.0, 70.0)))


@pytest.fixture
def oven():
    return Oven({"Kc": 2.5, "Ti": 120.0})


@pytest.fixture
def read(tmp_path):
    def read(rows, request=UP, earlier=()):
        path = write_export(tmp_path / "trend.csv", rows)
        return read_export(path, Choices(loop="closed"), request, earlier)

    return read


def test_a_growing_history_gives_its_newest_step_once(oven, read):
    history = oven.step(50, 55)
    first, _ = read(history)
    history += oven.run(50, 900)
    with pytest.raises(hil.InputError, match="export 1 again"):
        read(history, earlier=[first])
    latest = oven.run(55, 700)
    trace, trip = read(history + latest, earlier=[first])
    assert (trip, trace.time[0]) == (None, 0)
    assert np.allclose(np.c_[trace.response, trace.effort], np.array(latest)[:, 2:], atol=1e-3)


def test_only_the_hold_is_kept_but_limits_count_to_the_end(oven, read):
    rows, brief = oven.step(50, 55), replace(UP, hold=100.0)
    trace, trip = read(rows, brief)
    assert (trace.time[-1], trip) == (98, None)
    oven.gain *= 4
    _, trip = read(rows + oven.run(55, 300), brief)
    assert (trip.signal, trip.limit, trip.time > 900) == ("response", 70, True)


def test_a_loop_without_an_integral_has_settled_short_of_its_set_point(read):
    trace, _ = read(Oven({"Kc": 2.5, "Ti": 1e9}).step(50, 55))
    assert trace.response[-1] == pytest.approx(50 + 5 * 2 / 3, abs=0.1)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (slice(155, None), "begin the export before the step"),
        (slice(None, None, 30), "finer interval"),
        (slice(None, 220), "has not settled in the 138 s"),
    ],
)
def test_a_part_of_the_step_is_refused(oven, read, rows, words):
    with pytest.raises(hil.InputError, match=words):
        read((oven.run(50, 300) + oven.run(55, 900))[rows])


def test_a_gap_is_refused(oven, read):
    rows = oven.step(50, 55)
    with pytest.raises(hil.InputError, match="no samples for 202 s"):
        read(rows[:60] + rows[160:])
