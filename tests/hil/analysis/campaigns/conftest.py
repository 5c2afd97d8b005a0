import pytest

import hil
from tests.hil.analysis.campaigns.support import RACE, timeless


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def race_in_this_process(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("race"))
        return timeless(hil.compare(**RACE, workers=1))
