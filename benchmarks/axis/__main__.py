"""Tunes four servo axes cautiously, and judges each result on the true model.

python -m benchmarks.axis best [AXIS...]      the least errors that the margins allow
python -m benchmarks.axis SEEDS [SETTING...]  whole runs, such as drive or drive-law
"""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import control
import numpy as np
from scipy.optimize import differential_evolution

import hil
import plants
from benchmarks.axis import drive, others
from benchmarks.running import print_table
from hil.devices.registry import context_for, driver_for
from plants.transfer import Lineariser, polynomial

LIMIT = 1.8
RIGS = {"axis": "axis"}
RIGS |= {name: Path(__file__).with_name(f"{name}.toml") for name in ("drive", "stage", "spindle")}
LAWS = {
    "drive": 'controller = "benchmarks.axis.drive:law"\nsample_period = 125e-6',
    "axis": 'controller = "cascade"',
}
# From `best`: the least following error and the least load peak, each by itself.
BEST = {"drive": (0.000670, 0.01174), "axis": (0.001434, 0.01437)}
BEST |= {"stage": (0.001481, 0.02194), "spindle": (0.4691, 7.819)}


def axis_peak_sensitivity():
    plant = plants.TwoMass()
    matrix, period = plant.system().matrix, plant.sample_period
    model = control.c2d(control.ss(matrix[:5, :5], matrix[:5, 5], matrix[5, :5], 0), period)
    z = np.exp(1j * np.geomspace(1e-3, 3.1, 2000))
    response, linearise = model(z) / z, Lineariser(plants.Cascade, period)

    def peak(parameters):
        law = linearise(parameters)
        feedback = polynomial(law.feedback, z - 1) / polynomial(law.denominator, z - 1)
        return abs(1 / (1 + feedback * response)).max()

    return peak


class Truth:
    """The peak sensitivity from the equations, and the errors of the first move and the load."""

    def __init__(self, name):
        self.rig = hil.load_rig(RIGS[name])
        written = {"drive": drive, "stage": others.Stage, "spindle": others.Spindle}
        self.peak = written[name].peak_sensitivity if name in written else axis_peak_sensitivity()
        self._device = driver_for(self.rig).open(context_for(self.rig))

    def error(self, parameters, kind):
        [segment, *_] = next(t for t in self.rig.tests if t.analysis.kind == kind).segments
        self._device.stop()
        self._device.write_parameters(parameters)
        try:
            trace = hil.Trace.join(list(self._device.play(segment.inputs, segment.duration)))
        except hil.DeviceTripError:
            return 1e3
        return float(abs(trace.response - segment.inputs["setpoint"](trace.time)).max())

    def best(self, kind):
        def cost(point):
            parameters = self.rig.space.named(self.rig.space.values(point))
            if (peak := self.peak(parameters)) > LIMIT:
                return 10 + np.log(peak)
            # An unstable loop can have a low peak too, but its error grows.
            return np.log(self.error(parameters, kind))

        box = [(0, 1)] * len(self.rig.space.names)
        found = differential_evolution(
            cost, box, popsize=6, maxiter=220, tol=0, polish=False, seed=1
        )
        return float(np.exp(found.fun))


def run(setting, seed, truth):
    name, _, kind = setting.partition("-")
    text = truth.rig.text.partition("\n[model]")[0] + "\n[search]\ncautious = true\n"
    begun = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        (rig := Path(folder, "rig.toml")).write_text(
            text + (f"[model]\n{LAWS[name]}" if kind == "law" else "")
        )
        outcome = hil.tune(rig, seed=seed, out=Path(folder, "run.hil"), report=False)
    seconds, found = time.process_time() - begun, outcome.parameters
    errors = np.array([truth.error(found, kind) for kind in ("move", "load")]) / BEST[name]
    trips = 100 * outcome.trips / outcome.trials
    row = truth.peak(found), *errors, outcome.rig_time, trips, seconds
    print(setting, seed, *(f"{value:.3g}" for value in row), file=sys.stderr, flush=True)
    return row


def summary(setting, seeds):
    truth = Truth(setting.partition("-")[0])
    rows = [run(setting, seed, truth) for seed in range(1, seeds + 1)]
    most_seconds = 30 if setting.endswith("law") else 300
    good = sum(
        peak <= 1.1 * LIMIT and max(errors) <= 1.5 and rig_time < most_seconds and trips < 5
        for peak, *errors, rig_time, trips, _ in rows
    )
    cells = (f"{median(column):.3g} ({max(column):.3g})" for column in zip(*rows, strict=True))
    return [setting, f"{good} of {seeds}", *cells]


def main(seeds="10", *settings):
    if seeds == "best":
        print({name: tuple(map(Truth(name).best, ("move", "load"))) for name in settings or RIGS})
        return
    figures = ["True peak", "Following error", "Load peak", "Rig time", "Trips", "CPU"]
    chosen = settings or [*RIGS, *(f"{name}-law" for name in LAWS)]
    print_table(["Setting", "Good runs", *figures], (summary(one, int(seeds)) for one in chosen))


if __name__ == "__main__":
    main(*sys.argv[1:])
