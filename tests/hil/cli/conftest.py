import sys

import pytest

from hil.cli import main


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
