"""Loopback connections that a test can refuse or cut."""

import select
import socket
import threading
from contextlib import contextmanager, suppress

import pytest

import hil


@contextmanager
def refusing_port():
    """A port of our own on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@contextmanager
def relayed(port):
    """Yields another port that leads to `port`, and a function that cuts its connections."""
    partners, is_over, must_cut = {}, threading.Event(), threading.Event()

    def hang_up(*ends):
        for end in ends:
            del partners[end]
            end.close()

    def relay():
        while not is_over.is_set():
            if must_cut.is_set():
                must_cut.clear()
                hang_up(*partners)
            for end in select.select([listener, *partners], [], [], 0.01)[0][:1]:
                if end is listener:
                    near, far = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                    partners.update({near: far, far: near})
                    continue
                with suppress(ConnectionError):
                    if data := end.recv(65536):
                        partners[end].sendall(data)
                        continue
                hang_up(end, partners[end])
        hang_up(*partners)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=relay)
        thread.start()
        try:
            yield listener.getsockname()[1], must_cut.set
        finally:
            is_over.set()
            thread.join()


def faults_of_a_run(rig, folder, disturb):
    """Calls `disturb` after the first step, and ends the run by Ctrl-C after two more."""
    faults, whole = [], []

    def listen(record):
        if not (played := getattr(record, "played", None)):
            faults.append(record.data.get("message"))
        elif played.fault:
            faults.append(played.fault)
        else:
            whole.append(played)
            if len(whole) == 1:
                disturb()
            elif len(whole) == 3:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hil.tune(rig, "model-free", 40, out=folder / "run.hil", report=False, listener=listen)
    return str(faults)
