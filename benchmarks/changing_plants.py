"""Whether the interval holds, or is refused, on plants that do not stay the same.

python -m benchmarks.changing_plants [RUNS] [FIRST_SEED] [SCENARIO...]

The long-run grade is that of further passes on the same device, straight after the run.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from numba import njit

import hil
from fuzzy_quality import grade_pass

SCENARIOS = ("steady", "wander", "drift", "slow", "heavy", "front")
BUDGET = 400
LONG_RUN = 300
WARM_UP = 2
SAMPLES, PERIOD = 200, 0.01
RIG = """
[device]
driver = "python"
factory = "benchmarks.changing_plants:connect"
simulated = true
[parameters]
kp = {{ min = 0.1, max = 20, scale = "log" }}
ki = {{ {ki}, scale = "log" }}
[experiment]
levels = [0, 1, 0]
hold = 2
[limits]
response = [-2, 3]
"""
OBJECTIVES = '[objectives]\nreach_time = "reach_time"\novershoot = "overshoot"\n'


@njit
def simulate(state, setpoint, kp, ki, gain, load, noise):
    readings = np.empty(len(noise))
    for k in range(len(noise)):
        readings[k] = state[1] + noise[k]
        error = setpoint - readings[k]
        state[2] += PERIOD * ki * error
        state[0] += 0.02 * (gain * (kp * error + state[2]) + load - state[0])
        state[1] += 0.2 * (state[0] - state[1])
    return readings


class Loop:
    """Two lags under PI control.

    wander: the gain varies by 15 %, over about 50 steps. drift: it rises by 60 % over the budget.
    slow: a load meets an integrator that may be very slow. heavy: the noise has outliers.
    """

    latest = None

    def __init__(self, scenario, seed):
        self.scenario, self.rng = scenario, np.random.default_rng(seed)
        self.gains, self.state = {"kp": 1.0, "ki": 1.0}, np.zeros(3)
        self.gain, self.is_warming = 1.0, scenario == "drift"
        Loop.latest = self

    def read_parameters(self):
        return self.gains

    def write_parameters(self, values):
        self.gains = dict(values)

    def step(self, setpoint, hold):
        noise = self.rng.normal(0, 0.003, SAMPLES)
        self.gain += 0.6 / BUDGET * self.is_warming
        if self.scenario == "wander":
            self.gain = 1 + 0.98 * (self.gain - 1) + self.rng.normal(0, 0.03)
        if self.scenario == "heavy":
            noise = 0.0012 * self.rng.standard_t(3, SAMPLES)
        kp, ki, load = self.gains["kp"], self.gains["ki"], 0.3 * (self.scenario == "slow")
        yield hil.Trace.even(PERIOD, simulate(self.state, setpoint, kp, ki, self.gain, load, noise))

    def stop(self):
        self.state[:] = 0

    def close(self):
        pass


def connect():
    return Loop.latest


def long_run_grade(rig, device, parameters):
    device.is_warming = False
    device.write_parameters(parameters)
    steps = rig.tables.experiment.steps
    grades = [
        grade_pass([rig.quality.grade(next(device.step(b, 2)), a, b).grade for a, b in steps])
        for _ in range(WARM_UP + LONG_RUN)
    ]
    return statistics.fmean(grades[WARM_UP:])


def run(scenario, seed, out):
    """The interval and the long-run grade of the result, or of each member of its front."""
    from benchmarks.changing_plants import Loop  # not that of __main__, which the rig cannot see

    ki = "min = 0.001, max = 1" if scenario == "slow" else "min = 0.1, max = 100"
    path = out.with_suffix(".toml")
    path.write_text(RIG.format(ki=ki) + OBJECTIVES * (scenario == "front"))
    rig, device = hil.load_rig(path), Loop(scenario, seed)
    outcome = hil.tune(rig, budget=BUDGET, seed=seed, out=out, cautious=True, report=False)
    return [
        (found["interval"], long_run_grade(rig, device, found["parameters"]))
        for found in outcome.front or [outcome.as_dict()]
    ]


def main(runs="100", first_seed="1001", *scenarios):
    print("| Plant | Results | Held | Refused | Missed | Median width |\n|---|---|---|---|---|---|")
    for scenario in scenarios or SCENARIOS:
        found = []
        for seed in range(int(first_seed), int(first_seed) + int(runs)):
            with tempfile.TemporaryDirectory() as folder:
                found += run(scenario, seed, Path(folder) / "run.hil")
        given = [(*bounds, truth) for bounds, truth in found if bounds]
        held = sum(low <= truth <= high for low, high, truth in given)
        width = f"{statistics.median(high - low for low, high, _ in given):.2f}" if given else "-"
        counts = len(found), held, len(found) - len(given), len(given) - held
        print(f"| {scenario} | {' | '.join(map(str, counts))} | {width} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
