"""The share of wall time in which the rig plays: python -m benchmarks.duty"""

import os
import tempfile
from pathlib import Path

import numpy as np

import hil
from tests.hil import processes
from tests.hil.commands.witness import witnessed

LINKS = {"serial": "Serial, 921,600 baud", "can": "CAN, 1 Mbit/s"}
# The twin would spend this time on its model, with the rig at rest.
SEARCH = ("--strategy", "model-free", "--duration", "20s")


def measure(folder, link):
    """Starts come from the device. Only samples that reached the journal count as playing."""
    with witnessed(folder, "valve", link, paced=True) as witness:
        arguments = ("tune", witness.rig, *SEARCH, "--out", "run.hil", "--no-report")
        done = processes.run(folder, *arguments)
        assert done.returncode == 0, done.stderr
    with hil.Journal(folder / "run.hil") as journal:
        played = [step.played for step in journal.steps()]
    starts = np.array([seen.time for seen in witness.seen("step")])
    seconds = np.array([0.0 if step.fault else step.seconds for step in played])
    assert len(starts) == len(seconds)
    duty = seconds[:-1].sum() / (starts[-1] - starts[0])
    return duty, np.diff(starts) - seconds[:-1]


def main():
    print("| Link | Steps | Playing | Median pause | Longest pause |\n|---|---|---|---|---|")
    for link, name in LINKS.items():
        # Here, because the temporary folder may be in memory, where syncing costs nothing.
        with tempfile.TemporaryDirectory(prefix=".duty-", dir=Path.cwd()) as folder:
            duty, pauses = measure(Path(folder), link)
        median, longest = 1e3 * np.median(pauses), 1e3 * pauses.max()
        print(f"| {name} | {len(pauses) + 1} | {duty:.1%} | {median:.1f} ms | {longest:.0f} ms |")
    print(f"\nLoad average: {os.getloadavg()[0]:.2f}")


if __name__ == "__main__":
    main()
