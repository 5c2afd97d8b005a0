"""The `serial` driver: our wire protocol on a serial line."""

from pydantic import Field, PositiveInt

from hil.links.driver import WireDriver
from hil.links.serial_line import SerialLine


class SerialDriver(WireDriver):
    driver: str = "serial"
    port: str = Field(min_length=1)
    baud: PositiveInt = 115200

    def open_transport(self) -> SerialLine:
        return SerialLine(self.port, self.baud, self.timeout)
