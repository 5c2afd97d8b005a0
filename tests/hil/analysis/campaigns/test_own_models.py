"""Campaigns on a state-space plant and on a simulated Python device."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import hil
from hil.analysis.campaigns.units import scattered, shares_of
from hil.errors import InputError
from tests.hil.machine import Machine

MANUAL = (Path(__file__).parents[4] / "docs/reference/plants.md").read_text(encoding="utf-8")
MOTOR = tomllib.loads(re.search(r'(?s)```toml\n([^`]*"state-space".*?)```', MANUAL)[1])["device"]
QUICK = {"units": 3, "passes": 1, "workers": 1}
made = []


def rig_of(device, starts=(0.1, 3.0)):
    bounds = {"min": 0.01, "max": 50.0}
    parameters = {n: bounds | {"start": s} for n, s in zip(("kp", "ki"), starts, strict=True)}
    tests = [{"kind": "load", "size": 0.05, "hold": 0.6, "iae": 0.03}]
    document = {"device": device, "parameters": parameters, "tests": tests}
    Path("rig.toml").write_text(tomli_w.dumps(document))
    return hil.load_rig("rig.toml")


def connect(seed, noise=0.0):
    made.append((seed, noise))
    machine = Machine(noise=noise)
    machine.rng = np.random.default_rng(seed)
    return machine


def python_rig(factory=f"{__name__}:connect", **more):
    return rig_of({"driver": "python", "factory": factory, "simulated": True, **more}, (1, 10))


def test_a_matrix_scatters_as_a_time_scale_as_a_gain_or_by_its_entries():
    rig, (a, b, c) = rig_of(MOTOR), (np.array(MOTOR["constants"][name]) for name in "abc")
    assert shares_of(rig, 0.1, {}) == {"a": 0.1, "b": 0.1}
    found = scattered(rig, {"a": 2.0, "b": 3.0, "c.2.2": 5.0}, 1).tables.device["constants"]
    assert np.allclose([found[name] for name in "abc"], [a / 2, b * 3 / 2, c * [1, 5]])
    assert len({u["grade"] for u in hil.survey(rig, vary="a.1.2", **QUICK).units}) == 3
    with pytest.raises(InputError, match=r"no constant 'b\.1\.1'"):
        hil.survey(rig, vary="b.1.1")


def test_a_sampled_model_keeps_its_poles():
    sampled = MOTOR | {"constants": MOTOR["constants"] | {"sampled": True}}
    assert shares_of(rig_of(sampled), 0.1, {}) == {"b": 0.1}


def test_a_factory_gets_scattered_constants_and_each_units_seed():
    made.clear()
    found = hil.survey(
        python_rig(constants={"noise": 0.01}), {"kp": 1, "ki": 10}, vary="noise", **QUICK
    )
    seeds, noises = zip(*made, strict=True)
    assert len(set(seeds)) == 3
    assert noises == pytest.approx([0.01 * unit["factors"]["noise"] for unit in found.units])


def test_a_device_without_constants_is_surveyed_and_raced():
    notices, rig = [], python_rig("tests.hil.machine:Machine")
    found = hil.survey(rig, on_notice=notices.append, **QUICK)
    assert (found.passed, found.scatter) == (True, {})
    assert "differ only by their seed" in notices[0]
    race = hil.compare(rig, "cma", seeds=1, budget=30, workers=1, report=False)
    assert race.runs[0]["failure"] is None
