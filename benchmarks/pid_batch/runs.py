"""One whole `hil tune` on a process, judged on the true process."""

import tempfile
import time
from pathlib import Path

import hil
from benchmarks.pid_batch.device import CONDITIONS, Loop

RIG = """
[device]
driver = "python"
factory = "benchmarks.pid_batch.runs:connect"

[parameters]
kp = {{}}
ki = {{}}
kd = {{}}

[experiment]
levels = [0.0, 1.0, 0.0]
hold = {hold}

[quality]
{goal}

[limits]
response = [-3.0, 4.0]

{model}
"""
HOLD_PERIODS = 8

_plugged_in = None


def connect():
    return _plugged_in


def tune(process, goal, seed=1, conditions=CONDITIONS["plain"]):
    """The outcome, the rig time that the device has counted, and the CPU seconds."""
    global _plugged_in
    _plugged_in = device = Loop(process, seed, conditions)
    hold = HOLD_PERIODS * process.ultimate[1]
    model = "" if conditions.reports_effort else '[model]\ncontroller = "pid"\n'
    model += f"effort_range = [{-device.limit}, {device.limit}]" * conditions.states_limit
    goal = f'goal = "{goal}"' if goal else ""
    with tempfile.TemporaryDirectory() as folder:
        rig = Path(folder, "rig.toml")
        rig.write_text(RIG.format(hold=hold, goal=goal, model=model))
        begun = time.process_time()
        outcome = hil.tune(rig, out=Path(folder, "run.hil"), report=False)
    return outcome, device.seconds, time.process_time() - begun
