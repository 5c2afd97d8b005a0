"""The keys that the `serial` and `can` drivers share."""

from __future__ import annotations

import time
from abc import abstractmethod
from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from hil.devices.driver import Context, Driver
from hil.links.device import WireDevice
from hil.links.session import Timing
from hil.links.transport import Transport


class WireDriver(Driver):
    timeout: PositiveFloat = 3.0
    retry_interval: PositiveFloat = 0.05
    boot_wait: NonNegativeFloat = 0.0
    watchdog: PositiveFloat = 5.0
    samples: Literal["int16", "float32"] = "int16"

    def open(self, context: Context) -> WireDevice:
        timing = Timing(self.timeout, self.retry_interval, self.watchdog)
        transport = self.open_transport()
        try:
            # In silence, because some boot loaders stay put for as long as bytes arrive.
            time.sleep(self.boot_wait)
            return WireDevice(transport, timing, context.bounds, int16=self.samples == "int16")
        except BaseException:
            transport.close()
            raise

    @abstractmethod
    def open_transport(self) -> Transport: ...
