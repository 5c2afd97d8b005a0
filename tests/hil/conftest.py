import sys

import pytest

import hil
from hil.cli import main
from tests.hil import toy


@pytest.fixture
def tune_toy(tmp_path, monkeypatch, request):
    """Tunes a toy device in this process. The run file is `tmp_path / "run.hil"` by default.

    A module that does not care how it searches sets STRATEGY to one that thinks less than `auto`.
    """

    def tune(device, more="", *, table="", levels=None, **options):
        monkeypatch.setattr(toy, "plugged_in", device)
        rig = toy.write_rig(tmp_path, more, table, *[levels] if levels else [])
        defaults = {"budget": 500, "out": tmp_path / "run.hil", "report": False}
        defaults["strategy"] = getattr(request.module, "STRATEGY", None)
        return hil.tune(rig, **(defaults | options))

    return tune


@pytest.fixture
def stored_steps(tmp_path):
    def read(path=tmp_path / "run.hil"):
        with hil.Journal(path) as journal:
            return list(journal.steps())

    return read


@pytest.fixture
def short_designs(monkeypatch):
    """A search on a model gets fewer generations, where its polish is not the point."""
    monkeypatch.setattr("hil.tuning.methods.twin.simulated.planner.GENERATIONS_PER_PARAMETER", 1)
    monkeypatch.setattr("hil.tuning.methods.twin.simulated.planner.FEWEST_GENERATIONS", 24)
    monkeypatch.setattr("hil.tuning.methods.twin.measured.design.PREDICTIONS_PER_PARAMETER", 20)
    monkeypatch.setattr("plants.design._GENERATIONS", 10)


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Runs `hil` in this process. Gives its status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hil", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return exit_.value.code, *capfd.readouterr()

    return run
