"""The keys that the `console` and `modbus` drivers share."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import Field, PositiveFloat, PositiveInt

from hil.devices.fieldbus.driver import StockDriver
from hil.devices.transport.serial_line import SerialLine


class SerialStockDriver(StockDriver):
    port: str = Field(min_length=1)
    baud: PositiveInt
    keep_alive_period: PositiveFloat = 0.5

    @contextmanager
    def opening(self, parity: str = "N", stop_bits: int = 1) -> Iterator[SerialLine]:
        """The line stays open unless the block fails."""
        line = SerialLine(self.port, self.baud, self.timeout, parity, stop_bits)
        try:
            # In silence, because some boot loaders stay put for as long as bytes arrive.
            time.sleep(self.boot_wait)
            yield line
        except BaseException:
            line.close()
            raise
