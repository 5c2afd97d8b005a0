"""python-can's slcan interface, reading its port in bulk.

As it comes, it makes several system calls for each byte and cannot keep up with a busy bus. It
also never recovers from a byte that is not text. The slcan protocol stays python-can's.
"""

from __future__ import annotations

import re
from collections import deque
from functools import cached_property

from can.interfaces.slcan import slcanBus

from hil.devices.transport.serial_line import BulkReader, shorten_latency

_LINE_END = re.compile("[\r\n\a]")
_LONGEST_LINE = 160
# python-can takes any other line, such as an acknowledgement, for the end of all input.
_FRAME_LETTERS = tuple("tTxrRdDbB")


class BulkSlcanBus(slcanBus):
    @cached_property
    def _lines(self) -> _LineReader:
        shorten_latency(self.serialPortOrig)
        return _LineReader(BulkReader(self.serialPortOrig))

    def _read(self, timeout: float | None) -> str | None:
        return self._lines.next(timeout or 0.0)

    def _write(self, string: str) -> None:
        # Without the base class's wait for the port to drain, which no timeout can end.
        self.serialPortOrig.write(string.encode() + self.LINE_TERMINATOR)


class _LineReader:
    def __init__(self, reader: BulkReader):
        self._reader = reader
        self._finished: deque[str] = deque()
        self._unfinished = ""

    def next(self, timeout: float) -> str | None:
        if not self._finished:
            text = self._unfinished + self._reader.read(timeout).decode("latin-1")
            *finished, unfinished = _LINE_END.split(text)
            self._unfinished = unfinished[:_LONGEST_LINE]
            self._finished.extend(line for line in finished if line.startswith(_FRAME_LETTERS))
        return self._finished.popleft() if self._finished else None
