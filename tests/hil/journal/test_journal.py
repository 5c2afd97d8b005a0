import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.journal.files import claim
from hil.journal.packing import pack, pack_time, unpack
from tests.hil.toy import Toy
from tests.hil.tuning.test_resume import same

FORMAT_2 = Path(__file__).with_name("format-2.sqlite")
counts = st.integers(-40_000, 40_000).map(lambda count: count / 2048)


@given(st.lists(st.floats()) | st.lists(st.floats(width=32)) | st.lists(counts))
def test_samples_come_back_exactly(samples):
    array = np.array(samples, dtype=float)
    for packed in (pack(array), pack_time(hil.Trace(array, array))):
        assert np.array_equal(unpack(packed), array, equal_nan=True)


def test_converter_counts_and_steady_clocks_take_little_room():
    assert len(pack(np.arange(-500, 500) / 2048)) < 2020
    assert len(pack_time(hil.Trace(np.arange(1000) * 1e-4, np.zeros(1000)))) < 20


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("journal") / "whole.hil"
    return hil.tune("servo", strategy="cma", budget=150, out=path, report=False)


def test_a_finished_run_is_one_file(whole):
    assert [path.name for path in Path(whole.run).parent.iterdir()] == ["whole.hil"]
    with hil.Journal(whole.run) as journal:
        assert next(journal.rows("PRAGMA page_size"))[0] == 8192


def test_an_existing_file_is_never_overwritten(whole):
    content = Path(whole.run).read_bytes()
    with pytest.raises(hil.InputError, match="exists already"):
        hil.tune("servo", out=whole.run)
    assert Path(whole.run).read_bytes() == content


def test_two_runs_cannot_share_a_journal_under_any_name(whole, tmp_path):
    (tmp_path / "alias.hil").symlink_to(whole.run)
    with claim(Path(whole.run)), pytest.raises(hil.InputError, match="another run is using"):
        hil.resume(tmp_path / "alias.hil", 600)


def test_wherever_a_file_is_cut_the_steps_before_are_kept(whole, tmp_path):
    content = Path(whole.run).read_bytes()
    with hil.Journal(whole.run) as journal:
        grades = [step.grade for step in journal.steps()]
    kept = []
    for length in [*range(60_000, len(content), 16_007), len(content) - 1]:
        (tmp_path / "cut.hil").write_bytes(content[:length])
        with hil.Journal(tmp_path / "cut.hil") as journal:
            assert f"cut short; its first {journal.step_count} steps" in journal.damage
            assert [step.grade for step in journal.steps()] == grades[: journal.step_count]
            assert journal.step_count >= len(grades) * (length - 60_000) / len(content) - 3
            kept.append(journal.step_count)
    assert kept == sorted(kept)


@pytest.mark.parametrize("share", [0.3, 0.9, 0.999])
def test_a_cut_run_resumes_and_the_damaged_file_is_kept(whole, tmp_path, share):
    content = Path(whole.run).read_bytes()
    cut = tmp_path / "cut.hil"
    cut.write_bytes(remains := content[: int(share * len(content))])
    assert "cut short" in hil.replay(cut).notices[0]
    resumed = hil.resume(cut, report=False)
    assert "cut short" in resumed.notices[0]
    assert same(resumed, whole)
    assert (tmp_path / "cut.hil.damaged").read_bytes() == remains


def foreign_database(path, whole):
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE TABLE other (x)")


def from_the_future(path, whole):
    shutil.copy(whole, path)
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")


@pytest.mark.parametrize("command", [hil.resume, hil.replay, hil.apply])
@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda path, whole: None, "no such run file"),
        (lambda path, whole: path.write_text(""), "not a run file"),
        (lambda path, whole: path.write_text("time,value\n" * 99), "not a run file"),
        (lambda path, whole: path.write_bytes(whole.read_bytes()[:50]), "damaged|not a run file"),
        (lambda path, whole: path.write_bytes(whole.read_bytes()[:9000]), "cut short before"),
        (foreign_database, "not a run file"),
        (from_the_future, "format 99.*upgrade"),
    ],
)
def test_what_is_no_usable_journal_is_named_and_left_alone(
    whole, tmp_path, command, make, complaint
):
    path = tmp_path / "run.hil"
    make(path, Path(whole.run))
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(hil.InputError, match=complaint):
        command(path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_cut_file_of_format_2_keeps_its_cases_and_no_half_of_a_sine(tmp_path):
    with hil.Journal(FORMAT_2) as journal:
        marks = [(step.case, step.frequency, step.round_end) for step in journal.steps()]
    content = FORMAT_2.read_bytes()
    for length in range(len(content) - 1, 70_000, -8192):
        (tmp_path / "cut.hil").write_bytes(content[:length])
        with hil.Journal(tmp_path / "cut.hil") as journal:
            kept = [(step.case, step.frequency, step.round_end) for step in journal.steps()]
            assert all(write.case for write in journal.writes())
        assert kept == marks[: len(kept)]
        assert kept[-1][2] in (None, len(kept))


def test_a_cut_file_keeps_its_long_segments(tmp_path):
    shutil.copy(FORMAT_2, run := tmp_path / "run.hil")
    hil.resume(run, 300, report=False)
    with hil.Journal(run) as journal:
        marks = [(step.number, step.cost) for step in journal.steps()]
    (tmp_path / "cut.hil").write_bytes(run.read_bytes()[:-20_000])
    with hil.Journal(tmp_path / "cut.hil") as journal:
        kept = [(step.number, step.cost) for step in journal.steps()]
    assert kept == marks[: len(kept)]
    assert max(cost for _, cost in kept) > 1


def test_named_signals_are_stored_with_their_segment(tune_toy, stored_steps):
    class Sensing(Toy):
        def step(self, setpoint, hold):
            for block in super().step(setpoint, hold):
                yield hil.Trace(block.time, block.response, signals={"Strom µA": -block.response})

    tune_toy(Sensing(), budget=40, strategy="cma")
    for step in stored_steps():
        assert np.array_equal(step.played.trace["Strom µA"], -step.played.trace["response"])
        assert step.segment.inputs["setpoint"]([0.0, 1.0]).tolist() == [step.target] * 2
