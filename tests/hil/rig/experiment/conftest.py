from itertools import count

import pytest

import hil
from tests.hil import machine


@pytest.fixture
def verify(tmp_path, monkeypatch):
    """One pass of these tables on a device."""
    numbers = count()

    def verify(device, *tables, **options):
        monkeypatch.setattr(machine, "plugged_in", device)
        defaults = {"passes": 1, "out": tmp_path / f"{next(numbers)}.hil", "report": False}
        return hil.verify(machine.write_rig(tmp_path, *tables), **(defaults | options))

    return verify
