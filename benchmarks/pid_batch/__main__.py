"""python -m benchmarks.pid_batch [EVERY [TUNER ...]]: tunes every so many of the processes."""

import sys

import numpy as np

from benchmarks.pid_batch import rules, runs
from benchmarks.pid_batch.processes import BATCH

RULES = {"relay": rules.relay, "amigo": rules.amigo, "simc": rules.simc}
GOALS = {"load": "load", "no-goal": None}


def measure(process, tuner):
    """The gains, the rig's seconds, the CPU seconds, and whether the model was given up."""
    if tuner in RULES:
        return *RULES[tuner](process), 0.0, False
    outcome, seconds, cpu = runs.tune(process, GOALS[tuner])
    return outcome.parameters, seconds, cpu, outcome.robustness is None


def main(every="1", *tuners):
    found = {tuner: [] for tuner in tuners or (*RULES, *GOALS)}
    for process in list(BATCH.values())[:: int(every)]:
        least, relay_test = process.least_load_error(), rules.relay(process)[1]
        for tuner, rows in found.items():
            gains, seconds, cpu, gave_up = measure(process, tuner)
            peak, error = process.judge(**gains)
            rows.append((peak, error / least, seconds / relay_test, cpu, gave_up))
            print(process.name, tuner, *(f"{x:.3g}" for x in rows[-1]), sep="\t", file=sys.stderr)
    print("| Tuner | Ms ≤ 1.7 | Ms | Load error | Relay tests | CPU seconds | Model given up |")
    print("|---|---|---|---|---|---|---|")
    for tuner, rows in found.items():
        *columns, gave_up = np.array(rows).T
        spans = " | ".join(f"{np.median(column):.3g}, {column.max():.3g}" for column in columns)
        robust = f"{np.sum(columns[0] <= 1.7)} of {len(rows)}"
        print(f"| {tuner} | {robust} | {spans} | {gave_up.sum():g} |")


main(*sys.argv[1:])
