"""The C library around the C valve, in a process of its own, through the real drivers."""

import numpy as np
import pytest

from hil.core.device import DeviceTripError
from hil.errors import RigError
from tests.firmware.toolchain import running_valve
from tests.hil.devices.emulator.support import open_table, play

LINKS = pytest.mark.parametrize("link", ["serial", "can"])


@LINKS
def test_the_valve_follows_a_step_and_its_gains_matter(valve, link):
    with running_valve(valve, link) as table, open_table(table) as device:
        assert len(device.describe().ranges) == 24
        assert device.read_parameters()["ka"] == 5e-8
        slow = play(device, 2.0, hold=0.3)
        device.stop()
        device.write_parameters({"kp_pos_mid": 0.2, "kv": 1e-3})
        fast = play(device, 2.0)
    assert len(slow) == 3000
    assert slow.response[-1] == pytest.approx(2.0, abs=0.1)
    assert np.argmax(fast.response > 1.5) < 0.8 * np.argmax(slow.response > 1.5)


@LINKS
def test_a_trip_ends_the_step_and_the_next_one_starts_from_rest(valve, link):
    with running_valve(valve, link) as table, open_table(table) as device:
        device.set_limits((-3.0, 3.0), None)
        blocks = []
        with pytest.raises(DeviceTripError) as trip:
            blocks.extend(device.step(8.0, 0.05))
        assert blocks[-1].response[-1] == trip.value.reading > 3.0
        assert abs(play(device, 0.0).response).max() < 0.5


def test_the_firmware_has_the_last_word_on_set_points_and_saving(valve):
    with running_valve(valve, "serial") as table, open_table(table) as device:
        with pytest.raises(RigError, match="outside its range"):
            play(device, 10.5)
        with pytest.raises(RigError, match="cannot save"):
            device.save_parameters()
