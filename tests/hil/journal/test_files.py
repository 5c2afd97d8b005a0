"""What the journal assumes of SQLite and of the file system, tried for real."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

import hil
from hil.journal import store
from hil.journal.files import claim

FORMAT_1 = Path(__file__).with_name("format-1.sqlite")
NOBODY = 65534


@pytest.fixture
def run():
    # Not under `tmp_path`, which other users cannot enter.
    with tempfile.TemporaryDirectory() as folder:
        yield Path(shutil.copyfile(FORMAT_1, Path(folder, "run.hil")))


@contextmanager
def permitted(folder, folder_mode=0o555, file_mode=0o444):
    if os.name != "posix":
        pytest.skip("needs POSIX permissions")
    for file in folder.iterdir():
        file.chmod(file_mode)
    folder.chmod(folder_mode)
    user = os.geteuid()
    os.seteuid(user or NOBODY)  # permissions do not bind root
    try:
        yield
    finally:
        os.seteuid(user)
        folder.chmod(0o700)


@contextmanager
def going(run):
    with hil.Journal(run) as journal:
        journal.begin_appending(durable=True)
        journal.add_event("first", {})
        journal.add_event("newest", {})
        yield journal


def copied(run, *suffixes):
    copy = run.parent / "copy" / run.name
    copy.parent.mkdir()
    run.parent.chmod(0o755)
    for suffix in ("", *suffixes):
        shutil.copyfile(f"{run}{suffix}", f"{copy}{suffix}")
    return copy


def added(run):
    with hil.Journal(run) as journal:
        assert (len(list(journal.steps())), journal.damage) == (106, None)
        return [event.kind for event in journal.events("first", "newest", "later")]


def test_a_finished_run_opens_in_a_read_only_folder(run):
    with permitted(run.parent):
        assert added(run) == []


@pytest.mark.parametrize("folder_mode", [0o555, 0o777])
@pytest.mark.parametrize("suffixes", [(), ("-wal",), ("-wal", "-shm")])
def test_a_read_only_copy_of_a_going_run_opens_and_is_left_alone(
    run, suffixes, folder_mode, monkeypatch
):
    monkeypatch.setattr(store, "SECONDS_PER_CHECKPOINT", 1e6)
    with going(run):
        copy = copied(run, *suffixes)
    before = {file: file.read_bytes() for file in copy.parent.iterdir()}
    with permitted(copy.parent, folder_mode):
        assert added(copy) == (["first", "newest"] if suffixes else ["first"])
    assert {file: file.read_bytes() for file in copy.parent.iterdir()} == before


def test_a_copy_without_the_log_lags_by_seconds_only(run, monkeypatch):
    with going(run) as journal:
        monkeypatch.setattr(store, "SECONDS_PER_CHECKPOINT", 0.0)
        journal.add_event("later", {})
        assert added(copied(run)) == ["first", "newest", "later"]


def test_a_run_that_ends_while_it_is_watched_is_whole_without_its_log(run):
    with hil.Journal(run) as watcher:
        with going(run):
            assert watcher.events("newest")
        assert added(copied(run)) == ["first", "newest"]


@pytest.mark.parametrize("is_own", [False, True])
def test_a_reader_in_mid_query_does_not_hold_up_the_run(run, monkeypatch, is_own):
    monkeypatch.setattr(store, "BUSY_SECONDS", 0.0)
    monkeypatch.setattr(store, "SECONDS_PER_CHECKPOINT", 0.0)
    with going(run) as journal, hil.Journal(run) as reader:
        rows = (journal if is_own else reader).rows("SELECT id FROM steps")
        next(rows)
        journal.add_event("later", {})
        assert len(list(rows)) == 105
    assert added(run) == ["first", "newest", "later"]


def test_missing_permissions_are_not_called_damage(run):
    with permitted(run.parent, file_mode=0), pytest.raises(hil.InputError, match=r"permissions$"):
        hil.Journal(run)
    with permitted(run.parent), pytest.raises(hil.InputError, match="a folder of your own"):
        claim(run).__enter__()
    with (
        permitted(run.parent, 0o777),
        hil.Journal(run) as journal,
        pytest.raises(hil.HilError, match=r"cannot be written.*permissions"),
    ):
        journal.begin_appending(durable=True)


def test_nothing_is_appended_to_a_scratch_copy(run):
    run.write_bytes(run.read_bytes()[:-20_000])
    with hil.Journal(run) as journal, pytest.raises(hil.HilError, match=r"cut short.*hil resume"):
        journal.begin_appending(durable=True)


def test_another_programs_lock_is_named(run, monkeypatch):
    monkeypatch.setattr(store, "BUSY_SECONDS", 0.0)
    with closing(sqlite3.connect(run, isolation_level=None)) as browser:
        with going(run) as journal:
            browser.execute("BEGIN IMMEDIATE")
            with pytest.raises(hil.HilError, match="close the program"):
                journal.add_event("later", {})
            browser.execute("ROLLBACK")
        browser.execute("PRAGMA journal_mode = DELETE")
        browser.execute("BEGIN EXCLUSIVE")
        with pytest.raises(hil.InputError, match="close the program"):
            hil.Journal(run)


@pytest.mark.skipif(os.name != "posix", reason="needs SQLite's Unix back ends")
def test_without_shared_memory_every_record_is_synced(run, monkeypatch):
    """This back end, which is meant for network folders, cannot keep a write-ahead log."""
    connect = sqlite3.connect

    def remote(path, *arguments, **options):
        return connect(f"{path.as_uri()}?vfs=unix-dotfile", *arguments, **options, uri=True)

    monkeypatch.setattr(sqlite3, "connect", remote)
    with going(run) as journal:
        assert next(journal.rows("PRAGMA journal_mode"))[0] == "delete"
        assert next(journal.rows("PRAGMA synchronous"))[0] == 2
    assert added(run) == ["first", "newest"]


def test_what_a_deleted_run_left_behind_does_not_enter_a_new_one(run):
    with hil.Journal(run) as journal:
        header = journal.header
    with closing(sqlite3.connect(run)) as database:
        database.execute("PRAGMA cache_size = 1")  # so that the rollback journal is written out
        database.execute("DELETE FROM steps WHERE id > 0")
        left = Path(f"{run}-journal").read_bytes()
    run.unlink()
    Path(f"{run}-journal").write_bytes(left)
    with hil.Journal.create(run, header) as journal:
        assert (journal.step_count, journal.damage) == (0, None)


@pytest.mark.skipif(os.name != "posix", reason="no such name on Windows")
def test_a_name_is_not_taken_for_a_uri(run, monkeypatch):
    monkeypatch.chdir(run.parent)
    with hil.Journal(run) as journal:
        hil.Journal.create(Path("file:a.hil"), journal.header).close()
    assert sorted(file.name for file in run.parent.iterdir()) == ["file:a.hil", "run.hil"]
