"""Loopback connections that a test can refuse or cut."""

import select
import socket
import threading
from contextlib import contextmanager, suppress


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
