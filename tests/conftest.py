import gc
import os

import pytest
from hypothesis import settings

from hil.core.process import configure_process

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

configure_process()
# Otherwise each of the many processes that the tests start would compile all our source anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, because many tests wait for a device in real time."""
    return (yield) + 1


def pytest_collection_finish():
    """A full collection of garbage would otherwise stall a test that runs in real time."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def state_folder(tmp_path_factory):
    """What the commands remember of devices stays out of the user's own folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HIL_STATE_DIR", str(tmp_path_factory.mktemp("state")))
        yield
