"""How often `hil identify` finds a random plant's form, and how often its margins hold.

python -m benchmarks.identification [PLANTS] [SEED]
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import hil
from plants import FirstOrder, Integrating, Pid, SecondOrder
from plants.fitting import replay
from plants.loop import Loop, PlantResponse
from plants.transfer import Lineariser, LinearModel


def random_plant(rng, kind):
    """In any units. Also gives the samples that it takes to answer."""
    period, gain = 10 ** rng.uniform(-4, 1), rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3)
    lag = 10 ** rng.uniform(1, 1.8)
    delay = lag * rng.uniform(0.05, 1)
    common = {
        "sample_period": period,
        "effort_range": (-100, 100),
        "dead_time": delay * period,
        "offset": gain * rng.uniform(-300, 300),
    }
    if kind == "first-order":
        return FirstOrder(gain=gain, time_constant=lag * period, **common), lag + delay
    if kind == "integrating":
        return Integrating(gain=gain / (lag * period), lag=lag * period, **common), lag + delay
    damping = 10 ** rng.uniform(-1.2, 0.15)
    plant = SecondOrder(gain=gain, natural_frequency=1 / (lag * period), damping=damping, **common)
    return plant, lag * max(2 * damping, 2) + delay


def trial(rng, kind, folder):
    plant, memory = random_plant(rng, kind)
    levels = [20, -20, 10][: 3 if kind == "integrating" else rng.choice([1, 3])]
    effort = np.repeat([0.0, *levels], [int(memory), *[int(6 * memory)] * len(levels)])
    # In a log, the effort acts at once.
    response = replay(plant, np.append(effort, 0))[1:]
    response += rng.normal(0, 10 ** rng.uniform(-3, -1.7) * np.ptp(response), len(response))
    rows = np.column_stack([plant.sample_period * np.arange(len(effort)), effort, response])
    np.savetxt(folder / "log.csv", rows, delimiter=",", header="time [s],u,y", comments="")
    result = hil.identify(folder / "log.csv", effort_range=plant.effort_range)
    counts = Counter(plants=1, right=result.model.fit.family.name == kind)
    if counts["right"]:
        for constant in result.model.constants:
            if constant.margin is not None:
                error = abs(constant.value - getattr(plant, constant.name))
                counts.update(constants=1, covered=int(error <= constant.margin))
    peak = None
    if result.suggestion:
        period = result.dry_rig.constants["sample_period"]
        true = PlantResponse(LinearModel.of(plant.model_copy(update={"sample_period": period})))
        margins = Loop(true, Lineariser(Pid, period)(result.suggestion.gains)).margins
        peak = margins.peak_sensitivity if margins else np.inf
    return counts, peak


def main(count=60, seed=1):
    rng, counts, peaks = np.random.default_rng(seed), Counter(), []
    started = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        for number in range(count):
            kind = ("first-order", "second-order", "integrating")[number % 3]
            own, peak = trial(rng, kind, Path(folder))
            counts.update(own)
            peaks += [] if peak is None else [peak]
    print(f"right form: {counts['right']} of {counts['plants']}")
    print(f"true value within the margin: {counts['covered']} of {counts['constants']}")
    print(f"gains for {len(peaks)}; peak sensitivity on the true plant at most {max(peaks):.2f}")
    print(f"{(time.process_time() - started) / count:.1f} s of CPU a log")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
