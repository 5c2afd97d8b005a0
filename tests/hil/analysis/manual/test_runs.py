import signal
from pathlib import Path

import pytest

import hil
from tests.hil.analysis.manual.operator import Operator, Oven, values_in, write_export
from tests.hil.reports.html import reading

START = {"Kc": 1.5, "Ti": 150.0}
TUNE = ("tune", "rig.toml", "--out", "run.hil", "--no-report")


def write_rig(folder, *changes):
    text = (path := hil.init(folder / "rig.toml", like="manual")).read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)
    return path


def left_with(operator):
    return values_in(operator.said.rpartition("Leave these values")[2].splitlines()[0])


class Clumsy(Operator):
    """Gives every wrong file before the second export, and goes home at the third."""

    def answers(self, start, target):
        if len(self.exports) == 1:
            yield self.folder / "nothing.csv"
            (junk := self.folder / "junk.csv").write_bytes(bytes(range(256)))
            yield junk
            yield self.exports[0]
            yield write_export(junk, self.oven.step(start, start))
            yield write_export(junk, self.oven.step(start, start + 3))
            yield write_export(junk, self.oven.step(start, target, 60.0))
            yield write_export(junk, self.oven.step(start, target), columns=3)
        if len(self.exports) < 2:
            yield f"'{self.export(self.oven.step(start, target))}'"


def test_a_run_survives_wrong_files_and_a_night_and_suits_the_true_plant(tmp_path):
    levels = ("[50.0, 55.0, 50.0]", "[50.0, 54.0, 58.0, 62.0]")
    in_minutes = ("150.0", "2.5"), ('"s"', '"min"'), ("# Td", "Td")
    write_rig(tmp_path, levels, *in_minutes, ('"balanced"', '"load"'))
    oven = Oven(own := {"Kc": 1.5, "Ti": 2.5, "Td": 0.0}, seconds_per_unit=60.0)
    _, load_error = oven.peak_and_load_error()

    monday = Clumsy(tmp_path, oven)
    assert monday.work(*TUNE) == (3, "")
    complaints = [line for line in monday.said.splitlines() if "cannot be used" in line]
    words = ["no such file", "junk", "export 1 again", "no step", "54 to 57", "too short", "output"]
    assert all(word in line for word, line in zip(words, complaints, strict=True))
    assert (monday.said.count("Export 2"), left_with(monday)) == (1, own)
    assert "cannot watch the limits" in monday.said
    assert "hil resume run.hil" in monday.said

    tuesday = Operator(tmp_path, oven, exports=monday.exports)
    status, result = tuesday.work("resume", "run.hil")
    assert status == 0, tuesday.said
    assert ("Export 2" in tuesday.said, "Export 3" in tuesday.said) == (False, True)
    assert result["steps"] == len(tuesday.exports) <= 4
    assert result["parameters"] == left_with(tuesday) == oven.values
    assert "minutes" in result["prediction"]["law"]
    peak, error = oven.peak_and_load_error()
    assert peak <= 1.7
    assert error < load_error / 4
    assert result["robustness"]["peak_sensitivity"] == pytest.approx(peak, abs=0.1)
    assert hil.replay(tmp_path / "run.hil").parameters == result["parameters"]


def test_an_export_that_broke_a_limit_is_a_trip_and_ctrl_c_leaves(tmp_path):
    class Unlucky(Operator):
        def answers(self, start, target):
            if self.said.count("a trip") == 2:
                self.process.send_signal(signal.SIGINT)
                yield ""
            if len(self.exports) == 2:
                yield "trip"
            rows = self.oven.step(start, target, 70.0 if self.exports else 900.0)
            if self.exports:  # the step is taken back, and the limit is passed only afterwards
                rows += self.oven.run(start, 30.0)
                rows[-8:] = [(time, level, 52.0, 100.0) for time, level, _, _ in rows[-8:]]
            yield self.export(rows)

    write_rig(tmp_path, ("response = [20.0, 70.0]", "response = [20, 70]\neffort = [0, 90]"))
    operator = Unlucky(tmp_path, Oven(START))
    assert operator.work(*TUNE) == (130, "")
    assert "counts as a trip: effort 100" in operator.said
    assert "Until the next step, use: Kc = 1.5 %/K, Ti = 150 s" in operator.said
    assert left_with(operator) == START
    with hil.Journal(tmp_path / "run.hil") as journal:
        first, bold, calmer = journal.steps()
    assert [bool(step.played.trip) for step in (first, bold, calmer)] == [False, True, True]
    assert first.parameters[0] < calmer.parameters[0] < bold.parameters[0]


def test_a_step_under_the_old_values_is_asked_for_again(tmp_path, monkeypatch):
    class Forgetful(Operator):
        def answers(self, start, target):
            if len(self.exports) == 1:
                self.oven.values = START
            return super().answers(start, target)

    (operator := Forgetful(tmp_path, Oven(START))).attend(monkeypatch)
    outcome = hil.tune(write_rig(tmp_path), out=tmp_path / "run.hil")
    assert operator.said.count("does not follow from") == 1
    assert len(operator.exports) <= 4
    peak, error = operator.oven.peak_and_load_error()
    assert (outcome.improved, peak <= 1.7, error < 60) == (True, True, True)
    assert "hil export run.hil The controller has no link" in reading.words(Path(outcome.report))
    with pytest.raises(hil.InputError, match="must be typed"):
        hil.apply(outcome.run)


def test_check_and_verify_ask_only_for_the_steps_that_they_grade(tmp_path, monkeypatch):
    rig = write_rig(tmp_path, ('unit = "degC"', "hold = 900.0"))
    (operator := Operator(tmp_path, Oven(START))).attend(monkeypatch)
    checked = hil.check(rig)
    assert (checked.ok, len(operator.exports)) == (True, 1)
    assert checked.proposed["parameters"].keys() == START.keys()

    outcome = hil.verify(rig, passes=1, out=tmp_path / "run.hil", report=False)
    assert (len(operator.exports), outcome.grade_source) == (3, "measured")
    assert "Type these values" not in operator.said
    peak, _ = operator.oven.peak_and_load_error()
    assert outcome.robustness["peak_sensitivity"] == pytest.approx(peak, abs=0.05)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("start = 1.5, ", ""), "parameters.Kc: .* give the value that it holds as start"),
        (("# setpoint", 'time_unit = "moons"\n#'), "device.time_unit must be one of"),
        (("[limits]", "[cases.a]\n[limits]"), "cannot be a case"),
        (("[limits]", "[search]\nbudget = 1\n[limits]"), "give at least 2"),
    ],
)
def test_a_rig_file_that_an_operator_cannot_serve_is_refused(tmp_path, capsys, change, words):
    with pytest.raises(hil.InputError, match=words):
        hil.tune(write_rig(tmp_path, change), out=tmp_path / "run.hil")
    assert capsys.readouterr().err == ""


def test_a_search_without_a_model_is_refused(tmp_path):
    ranges = ("{ start", "{ min = 0, max = 500, start"), ('unit = "degC"', "hold = 900.0")
    with pytest.raises(hil.InputError, match="hundreds of steps"):
        hil.tune(write_rig(tmp_path, *ranges), "cma", out=tmp_path / "run.hil")
