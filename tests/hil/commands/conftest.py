import pytest

from hil.devices.emulator.faults import FaultInjector


@pytest.fixture(params=["serial", "can"])
def link(request):
    return request.param


@pytest.fixture
def coming_faults(monkeypatch):
    """A list of what befalls the next messages of an emulator in this process. None is nothing."""
    faults = []
    monkeypatch.setattr(FaultInjector, "fault", lambda _: faults.pop(0) if faults else None)
    return faults
