import numpy as np
import pytest
from scipy.signal import lfilter

import hil
from benchmarks.rig_time import results, rule, runs, summary


def test_the_rule_finds_the_plant_in_its_traces():
    effort = np.repeat([1.0, -2.0, 0.5, 3.0], 150)
    response = 1.5 * np.concatenate([np.zeros(6), effort[:-6]])
    for pole in np.exp([-1 / 80, -1 / 10]):
        response = lfilter([1 - pole], [1, -pole], response)
    assert rule.fit(effort, response, 0.1) == pytest.approx((1.5, 8.0, 1.0, 0.6), rel=0.02)
    # Series: gain 8/(1.5·1.2), reset time 4·1.2 and rate time 1.
    assert rule.gains(1.5, 8.0, 1.0, 0.6, 1) == pytest.approx((5.370, 0.926, 4.444), abs=1e-3)


def test_a_peer_pays_for_its_passes_and_homing_and_stops_at_its_budget():
    found, _ = runs.run_peer(runs.PEERS["cmaes"], hil.load_rig("servo"), 1, budget=100, target=1.0)
    assert (found["arrived"], found["steps"]) == (False, 100)
    assert 15 < found["trials"] < 25


def test_a_run_is_stored_once_and_summed_up(tmp_path):
    found = runs.run(("servo", "nelder-mead", 1, "abc1234"))
    for _ in range(2):
        results.store(tmp_path / "results.csv", found)
    assert list(results.load(tmp_path / "results.csv").values()) == [found]
    row = summary.markdown([found]).splitlines()[-1]
    assert row.startswith("| **nelder-mead** |")
    assert f"| 1 of 1: {found.steps} |" in row
