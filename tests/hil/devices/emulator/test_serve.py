import time

import pytest

from hil.devices.emulator import serve
from hil.devices.emulator.adapters import PacedLine, Slcan, Uart
from hil.errors import InputError, LinkError
from tests.hil.devices.emulator.support import SIGNALS, RampRig, emulating, play

LINKS = pytest.mark.parametrize("link", ["serial", "can"])


@LINKS
@pytest.mark.parametrize("has_terminals", [True, False])
def test_one_host_after_another(link, has_terminals, monkeypatch):
    if not has_terminals:
        monkeypatch.delattr("os.openpty")
    with emulating(link) as emulation:
        assert ("socket://127.0.0.1:" in str(emulation.table)) != has_terminals
        with emulation.open() as first:
            first.write_parameters({"gain": 2.0})
            next(first.step(1.0, 10.0))
        with emulation.open() as second:
            assert play(second, 3.0).response[0] == 6.0


def test_a_keyboard_interrupt_leaves_nothing_behind(tmp_path):
    port = tmp_path / "port"

    def interrupt():
        assert list(tmp_path.iterdir())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        serve(RampRig(), "serial", ready=id, signals=SIGNALS, port=port, should_stop=interrupt)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("adapter", "seconds"), [(Uart(9600), 0.1), (Slcan(10_000), 0.162)])
def test_a_line_takes_the_time_of_its_bits(adapter, seconds):
    line = PacedLine(adapter.bit_rate)
    line.put(adapter.to_host(bytes(96)), 5.0, 5.0)
    line.take(5.0 + 0.999 * seconds)
    assert line.take(6.0)[1] == pytest.approx(5.0 + seconds)


@pytest.mark.parametrize(("link", "bits_per_byte"), [("serial", 10), ("can", 135 / 8)])
def test_pacing_slows_both_directions_and_a_slow_link_overruns(link, bits_per_byte):
    served = emulating(link, RampRig(spare_parameters=23), paced=True, bit_rate=125_000)
    with served as emulation, emulation.open() as device:
        started = time.monotonic()
        device.write_parameters(device.read_parameters())
        assert time.monotonic() - started > 2 * 96 * bits_per_byte / 125_000
        assert device.describe().link_load > 1
        with pytest.raises(LinkError, match="overran"):
            play(device, 1.0, hold=1.0)


@pytest.mark.parametrize(
    ("device", "link", "options"),
    [(RampRig(), "usb", {}), (object(), "can", {}), (RampRig(), "can", {"bit_rate": 0})],
)
def test_bad_arguments(device, link, options):
    with pytest.raises(InputError):
        serve(device, link, ready=id, signals=SIGNALS, **options)
