"""A loop whose figures are known in closed form, and ways to write it down."""

import math

import numpy as np
import pytest

import hil

DAMPING, FREQUENCY = 0.5, 10.0
OVERSHOOT = 100 * math.exp(-math.pi * DAMPING / math.sqrt(1 - DAMPING**2))
RISE_TIME = 1.6376 / FREQUENCY
SETTLING_TIME = 8.076 / FREQUENCY
STEPS = ((1.0, 0.0, 2.0), (4.0, 2.0, -1.5))
TIME = np.arange(700) / 100


def unit_response(time):
    since, root = np.maximum(time, 0), math.sqrt(1 - DAMPING**2)
    swing = np.sin(root * FREQUENCY * since + math.acos(DAMPING)) / root
    return np.where(time > 0, 1 - np.exp(-DAMPING * FREQUENCY * since) * swing, 0.0)


def loop(time=TIME, steps=STEPS):
    """Set point and response."""
    setpoint = steps[0][1] + sum((to - start) * (time >= at) for at, start, to in steps)
    response = steps[0][1] + sum((to - start) * unit_response(time - at) for at, start, to in steps)
    return setpoint, response


SETPOINT, RESPONSE = loop()


def rows(form="{t:.2f},{r:.2f},{y:.4f}"):
    samples = enumerate(zip(TIME, SETPOINT, RESPONSE, strict=True))
    return [form.format(i=i, ms=10 * i, t=t, r=r, y=y) for i, (t, r, y) in samples]


def score_text(folder, lines, encoding="utf-8", end="\n", **options):
    path = folder / "log.csv"
    path.write_bytes((end.join(lines) + end).encode(encoding))
    return hil.score(path, **options).as_dict()


def score_columns(folder, columns, **options):
    cells = (
        ",".join(f"{value:.15g}" for value in row) for row in zip(*columns.values(), strict=True)
    )
    return score_text(folder, [",".join(columns), *cells], **options)


def found(result):
    return np.array([[step["time"], step["from"], step["to"]] for step in result["steps"]])


def chosen(result):
    return tuple((result["columns"][role] or {}).get("name") for role in ("setpoint", "response"))


def notes(result):
    return " ".join(result["notes"])


def assert_is_the_loop(result, within=1e-6):
    assert found(result) == pytest.approx(np.array(STEPS), abs=within)
    for step in result["steps"]:
        assert step["overshoot"] == pytest.approx(OVERSHOOT, abs=0.2)
        assert step["rise_time"] == pytest.approx(RISE_TIME, abs=0.003)
        assert step["settling_time"] == pytest.approx(SETTLING_TIME, abs=0.015)
