"""A pymodbus server with a PI loop on the quick rig's plant. It prints its port, and serves.

Its argument is the link: serial, tcp, or rtu for RTU frames over TCP.
It shares no code with the project, and its numbers are of other types than the emulator's.
"""

import asyncio
import os
import struct
import sys
import time

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

UNIT = 7
RESPONSE, EFFORT, SETPOINT, MODE, MANUAL, KP, KI, KP_WRITES, LOCKED = 0, 1, 2, 3, 4, 5, 6, 8, 9
OFF, AUTOMATIC, BY_HAND = 0, 1, 2
TICK, TIME_CONSTANT = 0.001, 0.025


def signed(word):
    return word - 0x10000 if word & 0x8000 else word


class Loop:
    def __init__(self):
        self.output = self.integral = self.effort = 0.0
        self.time = time.monotonic()

    def catch_up(self, words):
        ticks = int((time.monotonic() - self.time) / TICK)
        self.time += ticks * TICK
        kp = words[KP] / 10_000
        (ki,) = struct.unpack("<f", struct.pack("<HH", *words[KI : KI + 2]))
        if words[MODE] == OFF:
            self.output = self.integral = self.effort = ticks = 0
        for _ in range(min(ticks, 2000)):
            error = signed(words[SETPOINT]) / 1000 - self.output
            self.integral += ki * error * TICK
            is_manual = words[MODE] == BY_HAND
            demand = signed(words[MANUAL]) / 1000 if is_manual else kp * error + self.integral
            self.effort = min(max(demand, -10), 10)
            self.output += (self.effort - self.output) * TICK / TIME_CONSTANT
        words[RESPONSE] = round(1000 * self.output) & 0xFFFF
        words[EFFORT] = round(1000 * self.effort) & 0xFFFF


def cable():
    """Two pseudo-terminals, joined."""
    import tty

    (left, left_end), (right, right_end) = os.openpty(), os.openpty()
    for source, sink, end in ((left, right, left_end), (right, left, right_end)):
        tty.setraw(end)
        asyncio.get_running_loop().add_reader(
            source, lambda a, b: os.write(b, os.read(a, 4096)), source, sink
        )
    return os.ttyname(left_end), os.ttyname(right_end)


async def main(link):
    loop = Loop()

    async def on_access(function, first, address, count, words, written):
        loop.catch_up(words)
        if written and address == KP:
            if written[0] > 10_000:
                return ExcCodes.ILLEGAL_VALUE
            words[KP_WRITES] += 1
        return None

    ki = struct.unpack("<HH", struct.pack("<f", 16.0))
    registers = [
        SimData(0, values=[0, 0, 0, OFF, 0, 2500, *ki, 0], datatype=DataType.REGISTERS),
        SimData(LOCKED, values=2500, datatype=DataType.REGISTERS, readonly=True),
    ]
    device = SimDevice(UNIT, registers, action=on_access)
    if link == "serial":
        ours, port = cable()
        server = ModbusSerialServer(device, port=ours, baudrate=115200, ignore_missing_devices=True)
        await server.serve_forever(background=True)
    else:
        framer = FramerType.SOCKET if link == "tcp" else FramerType.RTU
        server = ModbusTcpServer(device, framer=framer, address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        port = server.transport.sockets[0].getsockname()[1]
    print(port, flush=True)
    await server.serving


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
