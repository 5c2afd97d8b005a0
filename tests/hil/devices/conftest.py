from types import SimpleNamespace

import pytest


@pytest.fixture(autouse=True)
def _sockets_close_at_once(monkeypatch):
    """pyserial sleeps for 0.3 s after closing a `socket://` port."""
    monkeypatch.setattr("serial.urlhandler.protocol_socket.time", SimpleNamespace(sleep=id))
