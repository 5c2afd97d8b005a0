import datetime

import numpy as np
import pytest

import hil
from tests.hil.analysis.logs.support import (
    RESPONSE,
    SETPOINT,
    STEPS,
    TIME,
    assert_is_the_loop,
    found,
    notes,
    rows,
    score_columns,
    score_text,
)

MILLISECONDS = 10 * np.arange(len(TIME))


def scored(folder, time, name="time", **options):
    return score_columns(folder, {name: time, "ref": SETPOINT, "y": RESPONSE}, **options)


@pytest.mark.parametrize(
    "form",
    ["%H:%M:%S.%f", "%I:%M:%S.%f %p", "%M:%S.%f", "%d/%m/%Y %H:%M:%S.%f", "%m/%d/%Y;%H:%M:%S,%f"],
)
def test_stamps_across_midnight(tmp_path, form):
    start = datetime.datetime(2024, 3, 4, 23, 59, 58)
    stamps = [(start + datetime.timedelta(seconds=time)).strftime(form) for time in TIME]
    lines = map(str.__add__, stamps, rows(";{r};{y:.4f}"))
    assert_is_the_loop(score_text(tmp_path, lines))


def test_the_end_of_summer_time_is_no_jump(tmp_path):
    lines = rows("2024-10-27T02:00:{t:05.2f}+01:00,{r},{y:.4f}")
    lines[:130] = rows("2024-10-27T03:00:{t:05.2f}+02:00,{r},{y:.4f}")[:130]
    assert_is_the_loop(score_text(tmp_path, lines))


@pytest.mark.parametrize("per_second", [1, 1e3])
def test_unix_time_counts_from_the_first_row(tmp_path, per_second):
    result = scored(tmp_path, (1.7e9 + TIME) * per_second)
    assert_is_the_loop(result)
    assert result["time_origin"] == pytest.approx(1.7e9, abs=1e-3)


def test_a_wrapping_counter_is_counted_on(tmp_path):
    result = scored(tmp_path, (MILLISECONDS + 64300) % 65536, "t_ms")
    assert found(result)[:, 0] == pytest.approx([65.3, 68.3])
    assert "wraps" in notes(result)


def test_coarse_stamps_are_spread(tmp_path):
    result = scored(tmp_path, np.floor(TIME + 1e-9))
    assert_is_the_loop(result)
    assert "spread evenly" in notes(result)


def test_strays_repeats_and_swaps_are_mended(tmp_path):
    time = TIME.copy()
    time[[250, 300, 320, 321, 340]] = 0.5, time[299], time[321], time[320], np.nan
    result = scored(tmp_path, time)
    assert_is_the_loop(result)
    assert all(word in notes(result) for word in ("stray", "Sorted", "repeats", "without a time"))


def test_newest_row_first(tmp_path):
    assert_is_the_loop(score_text(tmp_path, ["t,r,y", *reversed(rows())]))


def test_the_seam_between_two_runs_is_no_step(tmp_path):
    result = score_text(tmp_path, ["t,r,y", *rows(), *rows()])
    assert found(result) == pytest.approx(np.vstack([STEPS, np.add(STEPS, [7, 0, 0])]))


def test_a_run_without_any_response_is_passed_over(tmp_path):
    lines = ["t,y,mode", *rows("{t},{y:.4f},1"), *rows("{t},,1")[:20]]
    assert len(score_text(tmp_path, lines)["steps"]) == 2


def test_an_assumed_unit_is_stated_and_can_be_set(tmp_path):
    assert "--time-unit ms" in notes(scored(tmp_path, MILLISECONDS))
    assert_is_the_loop(scored(tmp_path, MILLISECONDS, time_unit="ms"))


def test_dt_overrules_a_time_column(tmp_path):
    assert_is_the_loop(scored(tmp_path, MILLISECONDS, dt=0.01))


def test_a_rising_temperature_is_not_time(tmp_path):
    columns = {"u": TIME >= 1, "T": 20 - 30 * np.expm1(-np.maximum(TIME - 1, 0))}
    with pytest.raises(hil.InputError, match="--dt"):
        score_columns(tmp_path, columns)
    assert found(score_columns(tmp_path, columns, dt=0.01)).tolist() == [[1, 0, 1]]


def test_a_column_that_is_no_time_is_refused(tmp_path):
    with pytest.raises(hil.InputError, match="does not advance"):
        score_text(tmp_path, ["t,r,y", *rows()], time="r")
