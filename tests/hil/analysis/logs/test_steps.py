import numpy as np
import pytest

import hil
from tests.hil.analysis.logs.support import (
    OVERSHOOT,
    RESPONSE,
    SETPOINT,
    SETTLING_TIME,
    STEPS,
    TIME,
    assert_is_the_loop,
    found,
    loop,
    notes,
    rows,
    score_columns,
    score_text,
)


def noise(size, seed=1, count=None):
    return np.random.default_rng(seed).normal(0, size, count or len(TIME))


def scored(folder, setpoint, response, time=TIME, **options):
    columns = {"t": time, "y": response} | ({} if setpoint is None else {"ref": setpoint})
    return score_columns(folder, columns, **options)


@pytest.mark.parametrize("size", [0.002, 0.05, 0.2])
@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_set_point(tmp_path, size, seed):
    result = scored(tmp_path, SETPOINT + noise(size, seed), RESPONSE)
    assert found(result)[:, 0] == pytest.approx([1, 4], abs=0.011)
    assert found(result)[:, 1:] == pytest.approx(np.array(STEPS)[:, 1:], abs=size / 2)


def test_glitches_are_flagged_and_are_neither_steps_nor_overshoot(tmp_path):
    setpoint, response = SETPOINT.copy(), RESPONSE.copy()
    setpoint[[50, 300]] = 2.0, 0.0
    response[[0, 110, 250, 252, 600, 699]] = 90, -999, 3, 3, -1.8, 0
    result = scored(tmp_path, setpoint, response)
    assert_is_the_loop(result)
    assert result["glitches"] == [0, 0.5, 1.1, 2.5, 2.52, 3, 6, 6.99]


def test_a_peak_of_one_sample_in_a_coarse_log_is_overshoot(tmp_path):
    result = scored(tmp_path, SETPOINT[::20], RESPONSE[::20], TIME[::20])
    assert result["glitches"] == []
    assert result["steps"][0]["overshoot"] > 15


def test_small_steps_count_beside_large_ones(tmp_path):
    steps = [(0.0, 3.0, 1.0), (2.0, 1.0, 1.1), (4.0, 1.1, 20.0)]
    assert found(scored(tmp_path, *loop(steps=steps))) == pytest.approx(np.array(steps))


@pytest.mark.parametrize("size", [0.0, 0.01, 0.05])
def test_steps_without_a_set_point(tmp_path, size):
    result = scored(tmp_path, None, RESPONSE + noise(size))
    assert result["steps_in"] == "response"
    assert found(result) == pytest.approx(np.array(STEPS), abs=0.021 + size)
    assert result["steps"][1]["overshoot"] == pytest.approx(OVERSHOOT, abs=0.2 + 80 * size)


def test_long_ringing_without_a_set_point_is_one_step(tmp_path):
    response = 1 - np.exp(-0.7 * TIME) * np.cos(12 * TIME)
    assert found(scored(tmp_path, None, response)) == pytest.approx(np.array([[0, 0, 1]]), abs=0.02)


@pytest.mark.parametrize("with_setpoint", [True, False])
@pytest.mark.parametrize("size", [0.0, 0.01])
@pytest.mark.parametrize(
    "shape",
    [0 * TIME + 3, TIME**1.1, np.sin(3 * TIME), np.cos(9 * TIME)],
    ids=["flat", "ramp", "slow", "fast"],
)
def test_no_step_in_the_data(tmp_path, shape, size, with_setpoint):
    setpoint = shape + noise(size, seed=2) if with_setpoint else None
    result = scored(tmp_path, setpoint, shape + noise(size))
    assert result["steps"] == []
    assert "No step found" in notes(result)


@pytest.mark.parametrize("tread", [1, 10])
def test_a_ramp_is_not_graded_and_ends_the_hold(tmp_path, tread):
    ramp = np.clip(TIME[::tread].repeat(tread) - 3, 0, 2)
    setpoint, response = loop(steps=STEPS[:1])
    result = scored(tmp_path, setpoint + ramp, response + ramp)
    assert found(result).tolist() == [[1, 0, 2]]
    assert result["steps"][0]["settled"]
    assert "ramps" in notes(result)


def test_a_filtered_and_rounded_set_point_is_one_step(tmp_path):
    time = np.arange(5000) / 100
    setpoint = np.round(-np.expm1(-np.maximum(time - 1, 0) / 0.2), 3)
    result = scored(tmp_path, setpoint, loop(time, [(1.0, 0.0, 1.0)])[1], time)
    assert found(result).tolist() == [[1.01, 0, 1]]
    assert "takes a while" in notes(result)


def test_a_step_that_comes_before_the_last_one_has_ended_is_pointed_out(tmp_path):
    result = scored(tmp_path, *loop(steps=[(1.0, 0.0, 2.0), (1.1, 2.0, 4.0)]))
    assert "1 of the steps began with the response away" in notes(result)


def test_a_fall_back_that_the_grade_counts_as_overshoot_is_pointed_out(tmp_path):
    dip = 0.12 * np.exp(-(((TIME - 3) / 0.2) ** 2))
    result = scored(tmp_path, TIME >= 1, -np.expm1(-np.maximum(TIME - 1, 0) / 0.2) - dip)
    assert result["steps"][0]["overshoot"] == 0
    assert "falls back, by up to 12 % of the step" in notes(result)
    assert "falls back" not in notes(scored(tmp_path, SETPOINT, RESPONSE + noise(0.01)))


def test_idling_changes_neither_figures_nor_grade(tmp_path):
    times = [np.arange(count) / 100 for count in (2000, 20000)]
    short, long = (scored(tmp_path, *loop(time, STEPS[:1]), time)["steps"][0] for time in times)
    assert long == pytest.approx(short, abs=1e-6)


def test_a_set_point_that_is_logged_only_when_it_changes(tmp_path):
    lines = rows("{t:.2f},,{y:.4f}")
    for row in (1, 100, 400):
        lines[row] = rows()[row]
    assert_is_the_loop(score_text(tmp_path, ["t,ref,y", *lines]))


def test_coarse_quantisation_widens_the_derived_band_but_not_a_given_one(tmp_path):
    response = np.round((RESPONSE + noise(0.01)) / 0.15) * 0.15
    derived = scored(tmp_path, SETPOINT, response)
    assert [step["settled"] for step in derived["steps"]] == [True, True]
    assert derived["glitches"] == []
    assert "resolved to 0.15" in notes(derived)
    (tmp_path / "quality.toml").write_text('band = "2%"')
    given = scored(tmp_path, SETPOINT, response, quality=tmp_path / "quality.toml")
    assert given["steps"][0]["settling_time"] is None
    assert "widen `band`" in notes(given)


def test_noise_does_not_pass_for_ringing(tmp_path):
    time = np.arange(7000) / 1000
    setpoint, response = loop(time)
    step = scored(tmp_path, setpoint, response + noise(0.04, count=7000), time)["steps"][0]
    assert step["overshoot"] == pytest.approx(OVERSHOOT, abs=1.5)
    assert step["settling_time"] == pytest.approx(SETTLING_TIME, abs=0.1)


def test_an_open_loop_that_still_moves_has_not_settled(tmp_path):
    response = -np.expm1(-np.maximum(TIME - 1, 0) / 5)
    result = score_columns(tmp_path, {"t": TIME, "pwm": 100 * (TIME >= 1), "temp": response})
    assert not result["steps"][0]["settled"]
    assert "provisional" in notes(result)
    (step,) = hil.score(tmp_path / "log.csv").steps
    assert (step.figures.settling_time, step.grade.readings["ring_down"].value) == (None, None)
    assert step.grade.readings["ring_down"].ratio >= 1


def test_an_input_without_effect_has_no_figures(tmp_path):
    result = score_columns(tmp_path, {"t": TIME, "pwm": SETPOINT, "temp": 20 + noise(0.1)})
    assert [step["grade"] for step in result["steps"]] == [None, None]
