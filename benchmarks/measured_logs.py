"""Checks `hil score` and `hil identify` on measured logs: python -m benchmarks.measured_logs FOLDER

The logs belong to their authors and stay outside the project. The folder's manifest.json says what
each one holds; logs.md describes it. The exit status is 1 if any log is read otherwise.
"""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np

import hil


def steps_match(result: dict, listed: list[dict]) -> bool:
    found = np.array([[step["time"], step["from"], step["to"]] for step in result["steps"]])
    wanted = np.array([[step["time_s"], step["from"], step["to"]] for step in listed])
    height = np.abs(wanted[:, 2] - wanted[:, 1]).min()
    return (
        found.shape == wanted.shape
        and np.allclose(found[:, 0], wanted[:, 0], rtol=1e-5, atol=1e-9)
        and np.allclose(found[:, 1:], wanted[:, 1:], rtol=0, atol=0.01 * height)
    )


def check(path: Path, log: dict) -> tuple[list[str], str]:
    """What differs from the manifest, and the table's cells about the fit."""
    columns = log["columns"]
    dt = None if "start_s" in columns["time"] else columns["time"].get("sample_period_s")
    result, model = hil.score(path, dt=dt).as_dict(), hil.identify(path, dt=dt).as_dict()
    agrees = {
        "checksum": hashlib.sha256(path.read_bytes()).hexdigest() == log["sha256"],
        "rows": result["samples"] == log["data_rows"],
        "kind of loop": result["steps_in"] == log["steps_in"],
        "response": result["columns"]["response"]["name"] == columns["response"]["name"],
        "steps": steps_match(result, log["steps"]),
        "effort": (
            columns["input"]["name"] in model["signals"]["effort"]
            if columns["input"]
            else not model["suggestion"]
        ),
    }
    if second := log.get("second_channel"):
        other = hil.score(path, dt=dt, setpoint=second["command"]["index"]).as_dict()
        is_paired = other["columns"]["response"]["index"] == second["response"]["index"]
        agrees["second channel"] = is_paired and steps_match(other, second["steps"])
    fit = f"{model['fit']['held_out_percent']:.0f} % | {'yes' if model['suggestion'] else 'no'}"
    return [name for name, is_right in agrees.items() if not is_right], fit


def main(folder: Path) -> int:
    print("| Log | Differs in | Held-out fit | Gains |\n|---|---|---|---|")
    status = 0
    for log in json.loads((folder / "manifest.json").read_text("utf-8"))["files"]:
        try:
            faults, fit = check(folder / log["file"], log)
        except hil.InputError as error:
            faults, fit = [f"refused: {error}"], "- | -"
        print(f"| {log['file']} | {', '.join(faults) or 'nothing'} | {fit} |", flush=True)
        status |= bool(faults)
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
