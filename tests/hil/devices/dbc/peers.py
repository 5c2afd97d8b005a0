"""Devices on python-can's virtual bus. They pack their frames by hand, and know no DBC."""

import math
import struct
import threading
import time
import uuid
from contextlib import contextmanager

import can


class Peer:
    def __init__(self):
        self.heard = []
        self.is_silent = False
        self.cut_to = 8

    def say(self, identifier, data):
        if not self.is_silent:
            cut, is_extended = data[: self.cut_to], identifier > 0x7FF
            self.bus.send(
                can.Message(arbitration_id=identifier, is_extended_id=is_extended, data=cut)
            )

    def frames(self, identifier):
        return [data for heard, data in self.heard if heard == identifier]

    @contextmanager
    def running(self):
        """Yields the keys of its bus."""
        channel, is_over = uuid.uuid4().hex, threading.Event()

        def serve():
            due = 0
            while not is_over.is_set():
                if frame := self.bus.recv(0.002):
                    self.heard.append((frame.arbitration_id, bytes(frame.data)))
                    self.hear(frame.arbitration_id, bytes(frame.data))
                if time.monotonic() > due:
                    due = time.monotonic() + 0.004
                    self.tick()

        with can.Bus(channel, "virtual", ignore_config=True) as self.bus:
            thread = threading.Thread(target=serve)
            thread.start()
            try:
                yield {"interface": "virtual", "channel": channel}
            finally:
                is_over.set()
                thread.join()


class Odrive(Peer):
    """Node 3, as ODrive's table of CAN messages has it. It is at its set point at once."""

    base = 3 << 5

    def __init__(self):
        super().__init__()
        self.state, self.error, self.position, self.is_calibrated = 1, 0, 0.5, True
        self.gains = [20.0, 0.25, 0.5]
        self.has_gain_messages, self.droop = True, 0.0
        self.watchdog, self.fed = math.inf, time.monotonic()

    def hear(self, identifier, data):
        command = identifier - self.base
        self.fed = time.monotonic()
        if command == 0x07 and self.is_calibrated:
            (self.state,) = (1,) if self.error else struct.unpack("<I", data)
        elif command == 0x18:
            self.error = 0
        elif command == 0x0C and self.state == 8:
            self.position = struct.unpack("<fhh", data)[0] * (1 - self.droop / self.gains[0])
        elif command == 0x1A and self.has_gain_messages:  # from firmware 0.5.4 on
            self.gains[:1] = struct.unpack("<f", data)
        elif command == 0x1B and self.has_gain_messages:
            self.gains[1:] = struct.unpack("<ff", data)

    def tick(self):
        if time.monotonic() > self.fed + self.watchdog:  # while it is idle too
            self.state, self.error = 1, self.error | 0x800
        self.say(self.base + 0x01, struct.pack("<IB3x", self.error, self.state))
        self.say(self.base + 0x09, struct.pack("<ff", self.position, 0.0))


PUMP_DBC = """\
VERSION ""
BS_:
BU_: Host Pump
BO_ 2566844673 Drive: 4 Host
 SG_ Demand : 7|16@0- (0.01,0) [-50|50] "" Pump
 SG_ On : 16|1@1+ (1,0) [0|1] "" Pump
 SG_ Ramp : 17|7@1+ (1,0) [0|100] "" Pump
 SG_ Alive : 24|2@1+ (1,0) [0|3] "" Pump
BO_ 16 Setup: 5 Host
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" Pump
 SG_ P m1 : 8|16@1+ (0.0625,0) [0|2] "" Pump
 SG_ I m1 : 24|16@1+ (0.5,10) [10|60] "" Pump
 SG_ Store m2 : 8|8@1+ (1,0) [0|0] "" Pump
BO_ 17 Echo: 4 Pump
 SG_ P : 0|16@1+ (0.0625,0) [0|0] "" Host
 SG_ I : 16|16@1+ (0.5,10) [0|0] "" Host
BO_ 18 Flow: 3 Pump
 SG_ Actual : 7|16@0- (0.01,0) [0|0] "" Host
 SG_ Count : 16|3@1+ (1,0) [0|0] "" Host
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 1000;
BA_ "GenMsgCycleTime" BO_ 2566844673 10;
"""
PUMP_DRIVE = 0x18FEF101
PUMP_KEYS = {
    "driver": "dbc",
    "dbc_text": PUMP_DBC,
    "timeout": 20.0,
    "sample_period": 0.005,
    "setpoint": "Demand",
    "response": "Actual",
    "fixed": {"Drive": {"Ramp": 100}},
    "counters": ["Alive"],
    "requests": {"Flow": "remote"},
    "wake": {"On": 1},
    "stop": [{"On": 0, "Demand": 0}],
    "save": [{"Store": 0xA5}],
    "parameters": {
        "kp": {"signal": "Setup.P", "read": "Echo.P"},
        "ki": {"signal": "Setup.I", "read": "Echo.I"},
    },
}


class Pump(Peer):
    """It shows its gains all the time, and its flow on request. It takes no P above 12 counts."""

    def __init__(self):
        super().__init__()
        self.gains, self.flow, self.count, self.streams = (4, 12), 0, 0, False

    def hear(self, identifier, data):
        if identifier == PUMP_DRIVE:
            self.flow = struct.unpack(">h", data[:2])[0] * (data[2] & 1)
        elif identifier == 16 and data[0] == 1 and data[1] <= 12:
            self.gains = struct.unpack("<HH", data[1:])
        elif identifier == 18:
            self.tell_flow()

    def tick(self):
        self.say(17, struct.pack("<HH", *self.gains))
        if self.streams:
            self.tell_flow()

    def tell_flow(self):
        self.count += 1
        self.say(18, struct.pack(">hB", self.flow, self.count % 8))
