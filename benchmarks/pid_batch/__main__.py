"""Tunes every so many of the processes.

python -m benchmarks.pid_batch [EVERY [SETTING ...]]

A setting is a rule, `load`, `no-goal`, or the name of harder conditions, which get `goal = "load"`.
"""

import sys
import time

import numpy as np

import hil
from benchmarks.pid_batch import rules, runs
from benchmarks.pid_batch.device import CONDITIONS
from benchmarks.pid_batch.processes import BATCH

RULES = {"relay": rules.relay, "amigo": rules.amigo, "simc": rules.simc}
GOALS = {"load": "load", "no-goal": None}


def measure(process, setting):
    """The loop's gains, the rig's seconds, the CPU seconds, and whether the model was given up."""
    if setting in RULES:
        return *RULES[setting](process), 0.0, False
    conditions = CONDITIONS["plain" if setting in GOALS else setting]
    begun = time.process_time()
    try:
        outcome, seconds, cpu = runs.tune(process, GOALS.get(setting, "load"), 1, conditions)
    except hil.HilError:  # without a model there are no ranges to search in, so the start stays
        return process.start, runs.connect().seconds, time.process_time() - begun, True
    # A curved process is judged at the level where its gain is greatest.
    gains = {name: (1 + conditions.curvature) * gain for name, gain in outcome.parameters.items()}
    return gains, seconds, cpu, outcome.robustness is None


def main(every="1", *settings):
    found = {setting: [] for setting in settings or (*RULES, *GOALS)}
    for process in list(BATCH.values())[:: int(every)]:
        least, relay_test = process.least_load_error(), rules.relay(process)[1]
        for setting, rows in found.items():
            gains, seconds, cpu, gave_up = measure(process, setting)
            peak, error = process.judge(**gains)
            rows.append((peak, error / least, seconds / relay_test, cpu, gave_up))
            print(process.name, setting, *(f"{x:.3g}" for x in rows[-1]), sep="\t", file=sys.stderr)
    print("| Setting | Ms ≤ 1.7 | Ms | Load error | Relay tests | CPU seconds | Model given up |")
    print("|---|---|---|---|---|---|---|")
    for setting, rows in found.items():
        *columns, gave_up = np.array(rows).T
        spans = " | ".join(f"{np.median(column):.3g}, {column.max():.3g}" for column in columns)
        robust = f"{np.sum(columns[0] <= 1.7)} of {len(rows)}"
        print(f"| {setting} | {robust} | {spans} | {gave_up.sum():g} |")


main(*sys.argv[1:])
