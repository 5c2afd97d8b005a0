"""Time and memory of `hil score` on a million rows: python -m benchmarks.large_log

Each figure is of a whole process, start-up included. The peer, `numpy.loadtxt`, only reads the
file, and is told its separator and how to convert its cells. Needs Linux or macOS.
"""

import json
import sys
import tempfile
from itertools import islice
from pathlib import Path

from benchmarks.running import cost_of

ROWS = 1_000_000
HOLD = 50_000
STEPS = ROWS // HOLD - 1
COMMA = "delimiter=';', converters=lambda cell: float(cell.replace(',', '.'))"
STAMPS = "delimiter=',', dtype='datetime64[ms],f8,f8,f8'"
PEER_OPTIONS = {
    "plain": "delimiter=','",
    "decimal comma": COMMA,
    "date stamps": STAMPS,
    "empty cells": "delimiter=',', converters=lambda cell: float(cell or 'nan')",
    "long format": "delimiter=',', dtype='f8,U8,f8'",
    "named values, stamps": "usecols=(1, 2, 3), converters=lambda c: float(c.partition('=')[2])",
    "named values": "converters=lambda cell: float(cell.partition('=')[2])",
}


def write(path: str, form: str) -> None:
    import numpy as np

    row = np.arange(ROWS)
    setpoint, since = row // HOLD % 2, row % HOLD / 1000
    decay = np.exp(-since) * np.cos(2 * since) * (row >= HOLD)
    response = (
        setpoint + (1 - 2 * setpoint) * decay + np.random.default_rng(1).normal(0, 0.002, ROWS)
    )
    stamps = np.datetime64("2024-05-06T23:50:00.000") + row
    times = (
        np.datetime_as_string(stamps)
        if form.endswith("stamps")
        else (f"{i / 1000:.3f}" for i in row.tolist())
    )
    lines = (
        f"{t},{r:.1f},{y:.5f},{'' if form == 'empty cells' and i % 1000 == 7 else f'{r - y:.5f}'}\n"
        for i, (t, r, y) in enumerate(zip(times, setpoint.tolist(), response.tolist(), strict=True))
    )
    if form.startswith("named values"):
        lines = ("t={} setpoint={} position={} pwm={}".format(*line.split(",")) for line in lines)
    if form == "long format":  # two rows for each sample, so every second sample is left out
        cells = (line.split(",") for line in islice(lines, 0, None, 2))
        lines = (f"{t},setpoint,{r}\n{t},position,{y}\n" for t, r, y, _ in cells)
    header = "time,tag,value" if form == "long format" else "time,setpoint,position,pwm"
    text = header + "\n" + "".join(lines)
    Path(path).write_text(
        text.replace(",", ";").replace(".", ",") if form == "decimal comma" else text
    )


def measure(*arguments: str) -> tuple[str, bytes]:
    wall, cpu, megabytes, output = cost_of(sys.executable, *arguments)
    return f"{wall:.1f} s, {cpu:.1f} s, {megabytes:.0f} MB", output


if __name__ == "__main__":
    print("| File | `hil score`: wall, CPU, memory | `numpy.loadtxt` |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        log = str(Path(folder, "log.csv"))
        for form, options in PEER_OPTIONS.items():
            # In a process of its own, as a child's peak memory starts from its parent's.
            measure("-c", f"from benchmarks.large_log import write; write({log!r}, {form!r})")
            ours, document = measure("-m", "hil", "score", log, "--json")
            if len(json.loads(document)["steps"]) != STEPS:
                raise SystemExit(f"{form}: not the {STEPS} steps that were written")
            peer, _ = measure("-c", f"import numpy; numpy.loadtxt({log!r}, skiprows=1, {options})")
            print(f"| {form}, {Path(log).stat().st_size / 1e6:.0f} MB | {ours} | {peer} |")
