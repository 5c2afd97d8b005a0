"""The default run through drivers that poll a device in real time."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import hil
from hil.rig.file import load_rig
from plants import Pid, SecondOrder
from plants.loop import Loop, PlantResponse
from plants.transfer import Lineariser, LinearModel
from tests.hil import processes
from tests.hil.devices.fieldbus.support import PATIENCE, changed

PLANT = {
    "gain": 1.0,
    "natural_frequency": 2.5,
    "damping": 1.2,
    "dead_time": 0.25,
    "sample_period": 0.025,
    "effort_range": [-10.0, 10.0],
    "noise": 0.003,
}
RIG = f"""
[device]
driver = "sim"
plant = "second-order"
controller = "pid"
constants = {{ {", ".join(f"{key} = {value}" for key, value in PLANT.items())} }}

[parameters]
kp = {{ min = 0.1, max = 5.0, start = 0.5 }}
ki = {{ min = 0.1, max = 5.0, start = 0.5 }}

[experiment]
levels = [0.0, 1.0, 0.0]
hold = 6.0

[quality]
goal = "load"

[limits]
response = [-3.0, 3.0]
"""


def tuned(link, folder):
    (folder / "loop.toml").write_text(RIG)
    with processes.emulator(folder, "loop.toml", link, "--speed", 2) as (path, _):
        rig = changed(load_rig(path), device={"timeout": PATIENCE})
        return hil.tune(rig, out=folder / "run.hil", report=False)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """Side by side, because each mostly waits."""
    links = ("console", "modbus")
    folders = [tmp_path_factory.mktemp(link) for link in links]
    with ThreadPoolExecutor(len(links)) as pool:
        return dict(zip(links, pool.map(tuned, links, folders), strict=True))


@pytest.mark.parametrize("link", ["console", "modbus"])
def test_the_design_is_robust_on_the_true_plant(outcomes, link):
    outcome, true = outcomes[link], LinearModel.of(SecondOrder(**PLANT))
    loop = Loop(PlantResponse(true), Lineariser(Pid, true.period)(outcome.parameters))
    assert outcome.model["handover"] is None
    assert 1.3 < loop.margins.peak_sensitivity < 1.75
    assert hil.replay(outcome.run).parameters == outcome.parameters
