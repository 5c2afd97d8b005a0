"""The default run through drivers that poll a device in real time."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import hil
from plants import Pid, SecondOrder
from plants.loop import Loop, PlantResponse
from plants.transfer import Lineariser, LinearModel
from tests.hil import processes
from tests.hil.devices.fieldbus.support import PATIENCE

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
    """At twice the speed, the gains fit the standard form too, until others are tried."""
    (folder / "loop.toml").write_text(RIG)
    with processes.emulator(folder, "loop.toml", link, "--speed", 2) as (path, _):
        path.write_text(path.read_text().replace("[device]", f"[device]\ntimeout = {PATIENCE}"))
        command = ["tune", path, "--out", "run.hil"]
        if link == "console":
            with processes.started(folder, *command) as first:
                processes.wait_for(lambda: processes.steps_in(folder / "run.hil") >= 2, first)
                first.send_signal(signal.SIGINT)
                first.communicate(timeout=processes.PATIENCE)
            command = ["resume", "run.hil"]
        ended = processes.run(folder, *command, "--json", "--no-report")
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout), folder / "run.hil"


@pytest.mark.skipif(os.name != "posix", reason="needs a pty")
def test_the_design_is_robust_on_the_true_plant_also_when_resumed(tmp_path_factory):
    links = ("console", "modbus")
    with ThreadPoolExecutor(len(links)) as pool:  # each mostly waits
        outcomes = list(pool.map(tuned, links, map(tmp_path_factory.mktemp, links)))
    true = LinearModel.of(SecondOrder(**PLANT))
    for result, run in outcomes:
        loop = Loop(PlantResponse(true), Lineariser(Pid, true.period)(result["parameters"]))
        assert result["model"]["handover"] is None
        assert result["prediction"]["law"].startswith("parallel form in units of 0.")
        assert 1.35 < loop.margins.peak_sensitivity < 1.75
        assert hil.replay(run).parameters == result["parameters"]
