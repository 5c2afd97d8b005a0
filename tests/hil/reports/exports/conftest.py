from pathlib import Path

import pytest

from tests.hil.reports import runs


@pytest.fixture(scope="session")
def outcome(tmp_path_factory):
    return runs.tune_hostile(tmp_path_factory.mktemp("run") / "hostile.hil")


@pytest.fixture
def run(outcome):
    return Path(outcome.run)
