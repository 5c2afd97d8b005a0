import numpy as np
import pytest

import hil
from benchmarks import changing_plants
from hil.core.statistics import common_variation


@pytest.mark.parametrize(("scenario", "words"), [("wander", "wandered"), ("slow", "integr")])
def test_no_interval_is_given_for_a_plant_that_changes(tmp_path, scenario, words):
    ((interval, _),) = changing_plants.run(scenario, 1, tmp_path / "run.hil")
    again = hil.resume(tmp_path / "run.hil", report=False)
    assert interval is again.interval is None
    assert words in again.interval_doubt
    assert again.interval_doubt in again.notices


@pytest.mark.parametrize(("scenario", "widest"), [("steady", 1.0), ("heavy", 6.0)])
def test_the_interval_of_a_steady_plant_holds(tmp_path, scenario, widest):
    (((low, high), truth),) = changing_plants.run(scenario, 5, tmp_path / "run.hil")
    assert low <= truth <= high < low + widest


@pytest.mark.parametrize("columns", [1, 2, 5])
def test_only_what_neighbours_share_counts_as_slow_variation(columns):
    rng = np.random.default_rng(1)
    scatter = [rng.normal(size=(30, columns)) for _ in range(200)]
    assert sum(common_variation([table], 0.005) > 0 for table in scatter) <= 3
    slow = 3 * np.sin(np.arange(30) / 3)[:, None]
    assert common_variation([scatter[0] + slow], 0.005) == pytest.approx(slow.std(), rel=0.2)
