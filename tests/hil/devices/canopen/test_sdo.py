"""Where the canopen library's transfers need minding."""

import gc
from types import SimpleNamespace

import pytest

from hil.devices.canopen.entries import standard
from hil.devices.canopen.node import Sdo, SdoAbortError

LONG = standard(0x2100, 1, "float64", "gain")
OPENED = bytes.fromhex("60 0021 01 00000000")
READ_ONLY = bytes.fromhex("80 0021 01 02000106")


@pytest.mark.parametrize("replies", [[READ_ONLY], [OPENED, READ_ONLY]])
def test_nothing_more_is_sent_after_a_segmented_write_is_refused(replies):
    sent = []

    def send(identifier, request):
        node.replies = replies[len(sent) :][:1]
        sent.append(request)

    listener = SimpleNamespace(catch_up=list, garbled=0, wait=lambda is_over, _: True)
    node = SimpleNamespace(number=9, name="node 9", timeout=1.0, listener=listener, send=send)
    with pytest.raises(SdoAbortError, match="read-only"):
        Sdo(node).write(LONG, 1.0)
    gc.collect()
    assert len(sent) == len(replies)
