import json
import os
import signal
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest

import hil
from hil.analysis.campaigns.campaign import campaign
from hil.analysis.campaigns.executor import Executor
from tests.hil import processes
from tests.hil.analysis.campaigns import jobs
from tests.hil.analysis.campaigns.support import RACE, timeless


def attempts():
    return Counter(map(int, Path("log").read_text().split()))


def checkpoints():
    return list(Path().glob("*.unfinished"))


def test_a_lost_worker_costs_only_the_run_that_it_had():
    notices, tasks = [], [(n, "log", n == 2) for n in range(6)]
    found = campaign("c", jobs.square, tasks, Executor(2, notify=notices.append), None)
    assert [record["square"] for record in found] == [0, 1, 4, 9, 16, 25]
    assert attempts() == {0: 1, 1: 1, 2: 2, 3: 1, 4: 1, 5: 1}
    assert len(notices) == 1
    assert checkpoints() == []


def test_a_worker_that_dies_in_the_middle_of_its_answer_is_replaced():
    notices, found = [], {}

    def deliver(key, record):
        Path("busy").touch()
        processes.wait_for(Path("died").exists)
        found[key] = record["size"]

    Executor(2, notify=notices.append).run(jobs.torn_answer, {0: "marker", 1: None}, deliver)
    assert (len(found[0]), found[1], len(notices)) == (5_000_000, 0, 1)


def test_a_workers_error_arrives_with_its_traceback():
    with pytest.raises(hil.InputError, match="no negative") as caught:
        campaign("c", jobs.square, [(-1, "log", 0), (-2, "log", 0)], Executor(2), None)
    assert "in square" in str(caught.value.__cause__)


def test_a_run_that_kills_every_worker_ends_the_campaign():
    with pytest.raises(hil.RigError, match="3 workers were lost"):
        campaign("c", jobs.square, [(1, "log", 0), (2, "log", 99)], Executor(2), None)
    assert attempts()[2] == 3


def test_workers_have_one_thread_and_do_not_run_the_users_script(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    before = dict(os.environ), sys.modules["__main__"], signal.getsignal(signal.SIGINT)
    first, second = campaign("c", jobs.surroundings, [1, 2], Executor(2), None)
    assert len({first.pop("pid"), second["pid"], os.getpid()}) == 3
    assert first == {"threads": "1", "main": None}
    assert (dict(os.environ), sys.modules["__main__"], signal.getsignal(signal.SIGINT)) == before


def test_finished_runs_outlast_an_error_and_a_torn_line():
    tasks = [(n, "log", 0) for n in (1, 2, 3, -1)]
    with pytest.raises(hil.InputError) as caught:
        campaign("c", jobs.square, tasks, Executor(1), None)
    [checkpoint] = checkpoints()
    assert f"3 of 4 runs are kept in {checkpoint}" in caught.value.__notes__[0]
    checkpoint.write_bytes(checkpoint.read_bytes()[:-3])
    for _ in range(2):
        with pytest.raises(hil.InputError):
            campaign("c", jobs.square, tasks, Executor(1), None)
    assert attempts() == {1: 1, 2: 1, 3: 2, -1: 3}
    assert campaign("c", jobs.square, [(5, "log", 0)], Executor(1), None) == [{"square": 25}]


def test_a_folder_that_cannot_be_written_does_not_stop_a_campaign():
    notices, tasks = [], [(2, "log", 0), (3, "log", 0)]
    found = campaign("gone/c", jobs.square, tasks, Executor(1, notify=notices.append), None)
    assert found == [{"square": 4}, {"square": 9}]
    assert ["cannot be written" in notice for notice in notices] == [True]


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
def test_ctrl_c_keeps_the_runs_of_local_workers_and_they_equal_ours(race_in_this_process, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    race = RACE | {"seeds": 1000}
    flags = [f"--{key}={race[key]}" for key in ("strategies", "seeds", "budget")]
    options = {"start_new_session": True, "environment": {"TMPDIR": str(scratch)}}

    def kept():
        return [line for path in checkpoints() for line in path.read_text().splitlines() if line]

    with processes.started(tmp_path, "compare", "servo", *flags, "--workers=2", **options) as hil_:
        wanted = {f"[{index}" for index in range(len(race_in_this_process))}
        processes.wait_for(lambda: wanted <= {line.split(",")[0] for line in kept()}, hil_)
        os.killpg(hil_.pid, signal.SIGINT)
        output, errors = hil_.communicate(timeout=processes.PATIENCE)
    assert (hil_.returncode, output, list(scratch.iterdir())) == (130, "", [])
    assert errors.count("interrupted") == 1
    assert errors.splitlines()[-1].startswith(f"hil: interrupted; {len(kept())} of 2000 runs are")
    assert "Traceback" not in errors
    runs = dict(map(json.loads, kept()))
    assert [runs[i] | {"cpu_seconds": None} for i in range(len(wanted))] == race_in_this_process

    def stop_at_once(done, total):
        raise KeyboardInterrupt(done)

    with pytest.raises(KeyboardInterrupt, match=f"^{len(runs)}$"):
        hil.compare(**race, on_progress=stop_at_once)


def dask(stack, *arguments):
    loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    command = [sys.executable, "-m", "dask", *arguments, *loopback, "--scheduler-file=dask.json"]
    variables = {"PYTHONPATH": str(processes.ROOT), "TMPDIR": str(Path.cwd())}
    process = subprocess.Popen(command, env=os.environ | variables, stderr=subprocess.DEVNULL)
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def test_a_dask_cluster_gives_the_same_runs_although_it_loses_a_worker(race_in_this_process):
    distributed = pytest.importorskip("distributed")
    with ExitStack() as stack:
        dask(stack, "scheduler", "--port=0")
        victim, _ = (dask(stack, "worker", "--nthreads=1", "--no-nanny") for _ in range(2))
        with distributed.Client(scheduler_file="dask.json", timeout=processes.PATIENCE) as client:
            client.wait_for_workers(2, timeout=processes.PATIENCE)
            address = client.scheduler.address

        def on_progress(done, total):
            if done == 1:
                victim.kill()

        found = hil.compare(**RACE, scheduler=address, on_progress=on_progress)
        assert victim.wait(processes.PATIENCE) != 0
    assert timeless(found) == race_in_this_process


def test_without_dask_the_install_command_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(hil.InputError, match=r'pip install "hil-tuner\[dask\]"'):
        hil.compare(**RACE, scheduler="tcp://127.0.0.1:1")
