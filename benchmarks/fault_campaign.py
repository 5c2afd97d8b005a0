"""Faults and kills against the real commands: python -m benchmarks.fault_campaign [links|loop]"""

from __future__ import annotations

import itertools
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import hil
from benchmarks import loop_faults
from hil.devices.emulator.faults import KINDS
from hil.tuning.budget import smallest_budget
from tests.hil import processes
from tests.hil.commands import audit
from tests.hil.commands.witness import edit_rig, witnessed
from tests.hil.devices.emulator.support import wait_until

FAULTS = (
    "drop=0.012,corrupt=0.012,duplicate=0.012,delay=0.012,"
    "reboot=0.0015,silence=0.0015,vanish=0.0015,delay_time=0.05,outage_time=0.4"
)
# Outages are shorter than the timeout, longer than it, and longer than the watchdog too.
DEVICE_KEYS = {"timeout": 0.2, "retry_interval": 0.02, "watchdog": 0.3}
# The twin would think anew after each kill, and play few steps for the faults to hit.
SEARCH = {"strategy": "cma", "method": "plain"}
LATEST_MESSAGE = 0.1
SAFE_WITHIN = 5.0
KILLS = ("SIGKILL",) * 5
PLAN = (*KILLS, "SIGINT", *KILLS, "SIGTERM", *KILLS, "SIGINT", *KILLS, "SIGTERM", *KILLS, "finish")
FEWEST_FAULTS, FEWEST_KILLS = 1000, 100
MOST_FAILED_STARTS = 10


@dataclass
class Run:
    """One journal through all its sittings."""

    sittings: list[audit.Sitting] = field(default_factory=list)
    steps: list = field(default_factory=list)
    faults: Counter = field(default_factory=Counter)
    violations: Counter = field(default_factory=Counter)
    watchdog_times: list[float] = field(default_factory=list)


def torment(folder, link, seed, plan=PLAN, longest_sitting=1.2, **tables):
    """Tunes the valve in real time, and ends one sitting after another as `plan` says."""
    run, dice, journal = Run(), random.Random(seed), folder / "run.hil"
    with witnessed(folder, "valve", link, paced=True, faults=FAULTS, seed=seed) as witness:
        edit_rig(witness.rig, device=DEVICE_KEYS, **tables)
        for ending in plan:
            pause = dice.uniform(0, longest_sitting)
            for _ in range(MOST_FAILED_STARTS):
                if _sit(run, witness, journal, ending, pause, seed) == ending:
                    break
            else:
                raise AssertionError(f"{MOST_FAILED_STARTS} sittings in a row ended with exit 3")
    with hil.Journal(journal) as stored:
        run.steps = list(stored.steps())
        results, restarts = stored.events("result"), stored.events("restart")
    run.violations += audit.audit(run.sittings, run.steps)
    replayed, result = hil.replay(journal), results[-1].data
    is_alike = (replayed.grade, replayed.parameters) == (result["grade"], result["parameters"])
    run.violations[audit.UNREPLAYED] += bool(restarts) or not is_alike
    return run


def _sit(run, witness, journal, ending, pause, seed):
    """Returns how the sitting did end: a fault may have ended it first, with exit 3."""
    since, stored = len(witness.record), processes.steps_in(journal)
    arguments = ["resume", journal]
    if not journal.exists():
        arguments = ["tune", witness.rig, "--out", journal, "--seed", seed, "--budget", 2000]
    elif ending == "finish":
        arguments += ["--budget", stored + smallest_budget(audit.VALVE)]
    environment = {"TMPDIR": str(journal.parent)}
    with processes.started(
        journal.parent, *arguments, "--no-report", environment=environment
    ) as process:
        if ending != "finish":
            wait_until(lambda: witness.seen("step", since=since) or process.poll() is not None)
            time.sleep(pause)
            process.send_signal(getattr(signal, ending))
        _, complaint = process.communicate(timeout=processes.PATIENCE)
        ended = time.monotonic()
    run.faults.update(seen.details["fault"] for seen in witness.seen("fault", since=since))
    if process.returncode == 3:
        print(f"exit 3: {complaint.strip().splitlines()[-1]}", file=sys.stderr)
        ending = "exit 3"
    else:
        expected = {"SIGKILL": -signal.SIGKILL, "finish": 0}.get(ending, 130)
        assert process.returncode == expected, complaint
    time.sleep(LATEST_MESSAGE)
    if ending == "SIGKILL":
        _await_safe_state(run, witness, ended)
    steps = range(stored, processes.steps_in(journal))
    run.violations[audit.LOST] += max(stored - steps.stop, 0)
    run.sittings.append(audit.Sitting(ending, witness.record[since:], steps))
    return ending


def _await_safe_state(run, witness, killed):
    while witness.is_running and time.monotonic() < killed + SAFE_WITHIN:
        time.sleep(0.005)
    run.violations[audit.UNSAFE] += witness.is_running
    last = witness.seen("step", "safe")[-1]
    if last.details.get("cause") == "watchdog" and last.time > killed:
        run.watchdog_times.append(last.time - killed)


def figures(runs):
    faults = sum((run.faults for run in runs), Counter())
    endings = Counter(sitting.ending for run in runs for sitting in run.sittings)
    steps = [step for run in runs for step in run.steps]
    waits = [wait for run in runs for wait in run.watchdog_times]
    return {
        "Faults": faults.total(),
        ", ".join(KINDS): ", ".join(str(faults[kind]) for kind in KINDS),
        "Kills": endings["SIGKILL"],
        "Of these, made safe by the watchdog": len(waits),
        "Longest time from kill to watchdog": f"{max(waits, default=0):.2f} s",
        "Ends by Ctrl-C, SIGTERM, finishing, exit 3": ", ".join(
            str(endings[ending]) for ending in ("SIGINT", "SIGTERM", "finish", "exit 3")
        ),
        "Exits with 3 after a write or a step": sum(
            sitting.ending == "exit 3" and bool(sitting.seen("write", "step"))
            for run in runs
            for sitting in run.sittings
        ),
        "Steps stored": len(steps),
        "Of these, graded": sum(step.grade is not None for step in steps),
        "Of these, discarded for a fault": sum(step.played.fault is not None for step in steps),
        **{name: sum(run.violations[name] for run in runs) for name in audit.VIOLATIONS},
    }


def link_campaign():
    runs, seeds, begun = {"serial": [], "can": []}, itertools.count(1), time.monotonic()
    total = figures([])
    while total["Faults"] < FEWEST_FAULTS or total["Kills"] < FEWEST_KILLS:
        for link, done in runs.items():
            with tempfile.TemporaryDirectory() as folder:
                done.append(torment(Path(folder), link, next(seeds), search=SEARCH))
        total = figures([*runs["serial"], *runs["can"]])
    columns = [figures(runs["serial"]), figures(runs["can"]), total]
    print("| | Serial | CAN | Both |\n|---|---|---|---|")
    for name in total:
        print(f"| {name} | {' | '.join(str(column[name]) for column in columns)} |")
    print(f"\n{time.monotonic() - begun:.0f} s")
    return any(total[name] for name in audit.VIOLATIONS)


def main(*parts):
    campaigns = {"links": link_campaign, "loop": loop_faults.campaign}
    failures = [campaigns[part]() for part in parts or campaigns]
    return any(failures)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
