from types import SimpleNamespace

import pytest


@pytest.fixture(autouse=True)
def _sockets_close_at_once(monkeypatch):
    """pyserial sleeps for 0.3 s after closing a `socket://` port."""
    no_waiting = SimpleNamespace(sleep=lambda seconds: None)
    monkeypatch.setattr("serial.urlhandler.protocol_socket.time", no_waiting)
