import json
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

import hil
from hil.journal.files import claim
from hil.reports.html import check_target
from tests.hil import processes
from tests.hil.reports import runs
from tests.hil.reports.html.reading import words


def test_only_our_own_pages_are_overwritten(run, tmp_path):
    page = tmp_path / "page.html"
    hil.report(run, page)
    hil.report([run, run], page)
    assert "2 runs side by side" in words(page)
    (foreign := tmp_path / "mine.html").write_text("<!doctype html>\n<p>mine")
    for target in (foreign, run):
        before = target.read_bytes()
        with pytest.raises(hil.InputError, match="not a report page"):
            hil.report(run, target)
        assert target.read_bytes() == before
    assert sorted(tmp_path.iterdir()) == [foreign, page]


@pytest.mark.parametrize(
    ("name", "cause"), [(".", "folder"), ("no/p.html", "no folder"), ("n" * 300, "be written")]
)
def test_a_target_that_cannot_be_written_is_bad_input(tmp_path, name, cause):
    with pytest.raises(hil.InputError, match=cause):
        check_target(tmp_path / name)


def test_a_senseless_record_is_bad_input_and_the_former_page_stays(run, tmp_path):
    copy = shutil.copy(run, tmp_path / "r.hil")
    hil.report(copy)
    runs.change(copy, "UPDATE events SET data = '{}' WHERE kind = 'result'")
    with pytest.raises(hil.InputError, match="may be damaged"):
        hil.report(copy)
    assert "improved" in words(tmp_path / "r.html")


def test_damage_is_shown_in_the_page_and_the_terminal(command, run, tmp_path):
    runs.cut_short(run, tmp_path / "cut.hil")
    status, out, err = command("report", "cut.hil", "--json")
    assert (status, json.loads(out)["report"]) == (0, "cut.html")
    assert "warning: cut.hil is cut short" in err
    assert "The run file is damaged. cut.hil is cut short" in words(tmp_path / "cut.html")


def test_watching_follows_a_run_and_ends_with_its_final_page(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.reports.html.run_page.SHORTEST_PAUSE", 0.0)
    path, page = tmp_path / "r.hil", tmp_path / "r.html"
    is_live, watchers, seen = Event(), [], []

    def listen(record):
        if getattr(record, "number", None) == 50:
            watchers.append(
                pool.submit(hil.report, path, watch=True, on_live=lambda _: is_live.set())
            )
            assert is_live.wait(60)
            seen.append(words(page))
        if getattr(record, "number", None) == 150:
            while "150 steps" not in words(page):
                assert not watchers[0].done()

    with ThreadPoolExecutor() as pool:
        outcome = runs.tune(path, listener=listen)
        watchers[0].result(60)
    assert "reloads itself" in seen[0]
    assert "no verified result yet" in seen[0]
    assert "reloads itself" not in words(page)
    assert f"to {outcome.grade:.2f}." in words(page)


def test_the_lock_file_of_a_killed_run_is_not_waited_for(tmp_path):
    path = runs.tune_until(tmp_path / "r.hil", 20)
    (tmp_path / "r.hil.lock").touch()
    hil.report(path, watch=True, on_live=lambda page: pytest.fail("it took the run for going"))
    assert "reloads itself" not in words(tmp_path / "r.html")


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGHUP"])
def test_a_watcher_that_is_ended_leaves_a_page_that_no_longer_reloads(tmp_path, name):
    path = runs.tune_until(tmp_path / "r.hil", 20)
    # Under nohup, or in a shell's background, the watcher would inherit that it is ignored.
    heeding = {"preexec_fn": lambda: signal.signal(signal.Signals[name], signal.SIG_DFL)}
    with claim(path), processes.started(tmp_path, "report", path, "--watch", **heeding) as watcher:
        assert "kept fresh" in watcher.stderr.readline()
        assert "reloads itself" in words(tmp_path / "r.html")
        watcher.send_signal(signal.Signals[name])
        assert watcher.wait(60) == 0
    assert "reloads itself" not in words(tmp_path / "r.html")
