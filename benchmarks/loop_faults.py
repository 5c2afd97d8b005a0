"""The fault campaign's second part: faults of the device, its driver and its user.

Each is injected at a random step into `hil tune`, run as a process, on a device whose log outlives
it. What came of it is judged from that log, the exit status and the last line.
"""

import os
import random
import signal
import tempfile
import time
from pathlib import Path

import hil
from tests.hil import processes, toy
from tests.hil.toy import ORIGINALS

TUNE = ("tune", "toy.toml", "--strategy", "cma", "--budget", 100, "--no-report", "--out")
FATAL_SIGNALS = ("SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU", "SIGABRT")
STRANGER = {"speed": 21.0, "damping": 0.2}
HANDED_BACK = [("stop", None), ("write", ORIGINALS)]


class Faulty(toy.LastingToy):
    """The fault FAULT begins with step AT."""

    def __init__(self):
        super().__init__("toy.log")
        self.fault, self.at = os.environ.get("FAULT", ""), int(os.environ.get("AT", 0))
        if ("swapped", None) in toy.logged(self.log):
            self.parameters = dict(STRANGER)

    def has(self, fault):
        return self.fault == fault and self.steps >= self.at

    def note(self, name, detail=None):
        if self.has(f"hang in {name}"):
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(processes.PATIENCE)
        super().note(name, detail)
        if name == "step" and self.steps == self.at:
            self.strike()

    def strike(self):
        if self.fault.startswith("SIG"):
            os.kill(os.getpid(), getattr(signal, self.fault))
        elif self.fault == "swap":
            self.note("swapped")
            raise hil.LinkLostError("the port is gone")
        elif self.fault == "rival":
            rival = processes.run(".", *TUNE, "rival.hil", environment={"FAULT": ""})
            self.note("rival", rival.returncode)

    def respond(self, times, setpoint):
        if self.has("meddle") and self.steps % 7 == 0:
            self.parameters.update(STRANGER)
            self.note("meddled", self.steps)
        if self.has("freeze"):
            return 0 * times + self.position
        return super().respond(times, setpoint)


class Bench:
    """A folder with a rig file, a device's log and a state folder."""

    def __init__(self, folder, at):
        self.folder, self.at = Path(folder), at
        rig = toy.write_rig(folder, device="stop_timeout = 1.0", levels=(0.0, 1.0, 0.0))
        rig.write_text(rig.read_text().replace("tests.hil.toy:connect", f"{__name__}:Faulty"))

    def run(self, *arguments, fault=""):
        """The exit status and the last line."""
        state = str(self.folder / "state")
        environment = {"FAULT": fault, "AT": str(self.at), "HIL_STATE_DIR": state}
        ended = processes.run(self.folder, *arguments, environment=environment)
        return ended.returncode, ended.stderr.splitlines()[-1]

    def tune(self, fault="", out="run.hil"):
        return self.run(*TUNE, out, fault=fault)

    @property
    def calls(self):
        return [call for call in toy.logged(self.folder / "toy.log") if call[0] != "close"]

    def result(self, run="run.hil"):
        return hil.replay(self.folder / run)


def fatal_signal(bench):
    status, _ = bench.tune(FATAL_SIGNALS[bench.at % len(FATAL_SIGNALS)])
    return status == 130 and bench.calls[-2:] == HANDED_BACK


def hung_stop(bench):
    status, line = bench.tune("hang in stop")
    return status == 3 and "safe by hand" in line and bench.calls[-1] == ("write", ORIGINALS)


def hung_write(bench):
    status, line = bench.tune("hang in write")
    return status == 3 and "trial parameters" in line and bench.calls[-1] == ("stop", None)


def frozen_sensor(bench):
    status, line = bench.tune("freeze")
    steps = sum(name == "step" for name, _ in bench.calls)
    return (
        (status, bench.calls[-2:]) == (3, HANDED_BACK) and "frozen" in line and steps < bench.at + 5
    )


def foreign_writes(bench):
    status, _ = bench.tune("meddle")
    meddled, counted = (
        {n for name, n in bench.calls if name == "meddled"},
        bench.result().pass_numbers,
    )
    with hil.Journal(bench.folder / "run.hil") as journal:
        graded = {s.number for s in journal.steps() if s.pass_number in counted and s.grade}
    return status == 0 and graded and meddled and not graded & meddled


def swapped_device(bench):
    statuses = bench.tune("swap")[0], bench.run("resume", "run.hil")[0]
    return statuses == (3, 2) and bench.calls[-1] == ("swapped", None)


def second_run_at_once(bench):
    status, _ = bench.tune("rival")
    return status == 0 and ("rival", 2) in bench.calls and bench.calls[-2:] == HANDED_BACK


def new_run_after_a_kill(bench):
    bench.tune("SIGKILL")
    is_owed = [values for name, values in bench.calls if name == "write"][-1] != ORIGINALS
    is_told = ("never gave" in bench.tune(out="new.hil")[1]) == is_owed
    new = bench.result("new.hil")
    statuses = bench.run("apply", "new.hil")[0], bench.run("resume", "run.hil", "--no-report")[0]
    is_kept = bench.calls[-1] == ("write", new.parameters)
    return is_told and new.start == ORIGINALS and statuses == (0, 0) and is_kept


KINDS = (
    *(fatal_signal, hung_stop, hung_write, frozen_sensor),
    *(foreign_writes, swapped_device, second_run_at_once, new_run_after_a_kill),
)


def campaign(repeats=3):
    """Prints a table, and returns the number of faults that were handled wrongly."""
    dice, wrong = random.Random(1), 0
    print("| Fault | Injected | Handled rightly |\n|---|---|---|")
    for kind in KINDS:
        right = 0
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as folder:
                right += bool(kind(Bench(folder, dice.randint(1, 60))))
        wrong += repeats - right
        name = kind.__name__.replace("_", " ").capitalize()
        print(f"| {name} | {repeats} | {right} |", flush=True)
    return wrong
