from serial.tools.list_ports_common import ListPortInfo

from hil.devices.transport import ports
from hil.devices.transport.ports import Port, list_ports


def test_serial_ports_and_can_interfaces_are_listed(tmp_path, monkeypatch):
    for name, kind in {"can0": "280\n", "eth0": "1\n"}.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "type").write_text(kind)
        (tmp_path / name / "operstate").write_text("down\n")
    (tmp_path / "bonding_masters").touch()
    adapter = ListPortInfo("/dev/ttyUSB0", skip_link_detection=True)
    adapter.description = "FT232R\x1b"
    monkeypatch.setattr(ports, "comports", lambda: [adapter])
    monkeypatch.setattr(ports, "_NETWORK_INTERFACES", tmp_path)
    assert list_ports() == [
        Port("serial", "/dev/ttyUSB0", "FT232R"),
        Port("can", "can0", "socketcan, down"),
    ]
