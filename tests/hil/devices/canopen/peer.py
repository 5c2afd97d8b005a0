"""A valve or drive on durand, an independent CANopen stack, as a process of its own.

It imitates the quick rig. Each line on standard input calls a method; each answer is a line too.
"""

import json
import os
import select
import subprocess
import sys
import threading
import time
import tty
from contextlib import contextmanager
from pathlib import Path

from canopen.profiles.p402 import State402
from durand import CANBusNetwork, MinimalNode, Record, Variable, set_scheduler
from durand import DatatypeEnum as Type
from durand.scheduler import AbstractScheduler
from durand.services.nmt import StateEnum
from durand.services.sdo.server import SDODomainAbort

from hil.devices.transport.can_port import BulkSlcanBus

WITHOUT_MDF = "import sys; sys.modules['asammdf'] = None"
"""python-can would spend a second on importing that."""
NODE = 9
SCALE = 0.001
TIME_CONSTANT = 0.025
KP, KI = (0x2100, 1), (0x2100, 2)
SETTINGS = [(0x1016, 1), (0x1017, 0), (0x1400, 1), (0x1400, 2), (0x1800, 1), (0x1800, 2)]
SETTINGS += [(0x1006, 0), (0x100C, 0), (0x100D, 0), (0x1019, 0)]


class Timers(AbstractScheduler):
    lock = threading.Lock()

    def add(self, delay, callback, args=(), kwargs=None):
        timer = threading.Timer(delay, callback, args, kwargs)
        timer.daemon = True
        timer.start()
        return timer

    def cancel(self, entry):
        entry.cancel()


def record(name, **members):
    made = Record(name=name)
    for sub, (member, variable) in enumerate(members.items(), 1):
        made[sub], variable.name = variable, member
    return made


class Device:
    def __init__(self, bus):
        self.network = CANBusNetwork(bus)
        self.node = MinimalNode(self.network, NODE)
        self.od = od = self.node.object_dictionary
        self.node.eds.device_info.VendorNumber = 0x1234
        od.write(0x1018, 1, 0x1234)
        od[0x1010] = record("Store", All=Variable(Type.UNSIGNED32, "rw", 1))
        od[0x1016] = record("Consumer heartbeat", First=Variable(Type.UNSIGNED32, "rw", 0))
        od.write(0x1018, 4, 0xBEEF)
        od[0x1006] = Variable(Type.UNSIGNED32, "rw", 0, name="Cycle period")
        od[0x100C] = Variable(Type.UNSIGNED16, "rw", 0, name="Guard time")
        od[0x100D] = Variable(Type.UNSIGNED8, "rw", 0, name="Life time factor")
        od[0x1019] = Variable(Type.UNSIGNED8, "rw", 0, name="SYNC counter")
        od.validate_callbacks[0x1019, 0].add(self.refuse_with_a_period)
        self.network._notifier.add_listener(self.answer_guarding)
        self.network.add_subscription(0x700 + NODE, lambda *_: None)
        od[0x2000] = Variable(Type.REAL32, "ro", 0.0, name="Output")
        od[0x2001] = Variable(Type.INTEGER16, "rw", 7, name="Dither")
        od[0x2100] = record(
            "Loop",
            P=Variable(Type.UNSIGNED16, "rw", 2500, minimum=625, maximum=10000),
            I=Variable(self.ki_type, "rw", 16.0, minimum=12.0, maximum=40.0),
        )
        od[0x6040] = Variable(Type.UNSIGNED16, "rw", 0, name="Controlword")
        od[0x6041] = Variable(Type.UNSIGNED16, "ro", 0, name="Statusword")
        self.describe()
        od.download_callbacks[0x6040, 0].add(self.control)
        od.download_callbacks[0x1010, 1].add(lambda _: self.saved.append(self.settings()))
        self.node.sync.callbacks.add(self.advance)
        self.node.rpdo[0].mapping = [(0x2001, 0)]
        self.node.tpdo[0].mapping = [(0x2001, 0)]
        self.send, self.network.send = self.network.send, self.send_unless_told
        self.reset()

    def reset(self):
        self.saved, self.states, self.trouble, self.is_allowed = [], [], None, True
        self.word, self.rival, self.guardings = 0, None, 0
        for address in ((0x1006, 0), (0x1019, 0), (0x1016, 1), (0x1017, 0)):
            self.od.write(*address, 0)
        self.node.nmt.set_state(StateEnum.PRE_OPERATIONAL)
        self.od.write(*KP, 2500)
        self.od.write(*KI, 16.0)
        self.enter(self.first_state)

    def enter(self, state):
        if state != (self.states or [None])[-1]:
            self.states.append(state)
            self.state, self.moment = state, time.monotonic()
            self.response = self.integral = self.target = 0.0
            self.od.write(0x6041, 0, self.status())

    def advance(self):
        kp, ki, effort = self.od.read(*KP) / 10_000, self.od.read(*KI), 0.0
        while self.state == self.running and self.moment < time.monotonic():
            self.moment += 0.001
            self.integral += 0.001 * ki * (self.target - self.response)
            effort = kp * (self.target - self.response) + self.integral
            effort = self.target if self.is_open_loop() else effort
            self.response += 0.001 / TIME_CONSTANT * (effort - self.response)
        self.take_setpoint()
        self.od.write(*self.actual, round(self.response / SCALE))
        self.od.write(0x2000, 0, effort)

    def is_open_loop(self):
        return False

    def refuse_with_a_period(self, _):
        """As CANopenNode does."""
        if self.od.read(0x1006, 0):
            raise SDODomainAbort(0x08000022)

    def answer_guarding(self, frame):
        """durand has no guarding. By CiA 301, a node that sends heartbeats ignores it."""
        is_request = frame.is_remote_frame and frame.arbitration_id == 0x700 + NODE
        if is_request and not self.od.read(0x1017, 0):
            self.guardings += 1
            self.send(0x700 + NODE, bytes([self.node.nmt.state | (self.guardings % 2) << 7]))

    def put(self, index, sub, value):
        self.od.write(index, sub, value)

    def get(self, name):
        return getattr(self, name)

    def send_unless_told(self, identifier, data):
        if self.trouble == "short replies" and identifier == 0x580 + NODE:
            data = data[:3]
        elif self.trouble == "wrong replies" and identifier == 0x580 + NODE:
            data = bytes([data[0], data[1] ^ 1, *data[2:]])
        elif self.trouble == "short samples" and identifier == 0x180 + NODE:
            data = data[:1]
        elif self.trouble == "silence" or (self.trouble == "no heartbeat" and identifier > 0x700):
            return
        if self.rival is not None:
            self.say(self.rival)
        self.send(identifier, data)

    def settings(self):
        held = {
            f"{index:x}:{sub}": self.od.read(index, sub) for index, sub in SETTINGS + self.modes
        }
        mappings = [self.node.rpdo[0].mapping, self.node.tpdo[0].mapping, self.node.tpdo[1].mapping]
        return held | {"mappings": mappings}

    def report(self):
        gains = [self.od.read(*KP), self.od.read(*KI)]
        return {"states": self.states, "saved": self.saved, "gains": gains}

    def nmt(self, state=None):
        if state:
            self.node.nmt.set_state(StateEnum[state])
        return self.node.nmt.state.name

    def held(self, index, sub):
        return self.od.read(index, sub)

    def set(self, name, value):
        setattr(self, name, value)

    def emergency(self, code):
        self.node.emcy.set(code, 0x09, b"\x2a")

    def beat(self, milliseconds):
        self.od.write(0x1017, 0, milliseconds)

    def restart(self):
        self.enter(self.first_state)
        self.node.nmt.reset()

    def say(self, identifier):
        self.send(identifier, b"")


class Valve(Device):
    ki_type, first_state, running = Type.REAL32, "INIT", "ACTIVE"
    actual, modes = (0x6301, 1), [(0x6042, 0), (0x6043, 0)]

    def describe(self):
        self.od.write(0x1000, 0, 408)
        self.od[0x6042] = Variable(Type.UNSIGNED8, "rw", 2, name="Device mode")
        self.od[0x6043] = Variable(Type.INTEGER8, "rw", 5, name="Control mode")
        limited = Variable(Type.INTEGER16, "rw", 0, minimum=-16384, maximum=16384)
        self.od[0x6300] = record("Spool set point", Value=limited)
        self.od[0x6301] = record("Spool position", Value=Variable(Type.INTEGER16, "ro", 0))

    def status(self):
        return {"INIT": 8, "DISABLED": 9, "HOLD": 0xB, "ACTIVE": 0xF, "FAULT": 1}[self.state]

    def control(self, word):
        is_reset, self.word = word & ~self.word & 8, word
        if self.state != "FAULT" or is_reset:
            states = {0: "INIT", 1: "DISABLED", 3: "HOLD", 7: "ACTIVE"}
            self.enter(states[word & (7 if self.is_allowed else 1)])

    def take_setpoint(self):
        self.target = SCALE * self.od.read(0x6300, 1) * (self.od.read(0x6042, 0) == 1)

    def is_open_loop(self):
        return self.od.read(0x6043, 0) == 1


class Drive(Device):
    """Its states and transitions come from the canopen library's tables."""

    ki_type, first_state, running = Type.REAL64, "SWITCH ON DISABLED", "OPERATION ENABLED"
    actual, modes = (0x6064, 0), [(0x6007, 0), (0x6060, 0), (0x60C2, 1), (0x60C2, 2)]

    def describe(self):
        od = self.od
        od.write(0x1000, 0, 0x00020192)
        od[0x6007] = Variable(Type.INTEGER16, "rw", 0, name="Abort connection option code")
        od[0x6060] = Variable(Type.INTEGER8, "rw", 3, name="Modes of operation")
        od[0x6061] = Variable(Type.INTEGER8, "ro", name="Modes of operation display")
        od.set_read_callback(0x6061, 0, lambda: od.read(0x6060, 0))
        od[0x6064] = Variable(Type.INTEGER32, "ro", 0, name="Position actual value")
        od[0x607A] = Variable(Type.INTEGER32, "rw", 4000, name="Target position")
        value, power = Variable(Type.UNSIGNED8, "rw", 1), Variable(Type.INTEGER8, "rw", -2)
        od[0x60C2] = record("Interpolation time period", Value=value, Index=power)

    def status(self):
        return State402.SW_MASK[self.state][1] | 0x400

    def control(self, word):
        self.word = word
        for (source, target), command in State402.TRANSITIONTABLE.items():
            if (source, command) == (self.state, word & 0x8F):
                if target == self.running:
                    self.enabled_at = self.od.read(0x607A, 0)
                self.enter(target)
                break

    def take_setpoint(self):
        is_announced, status = self.word & 0x10, self.od.read(0x6041, 0)
        if self.od.read(0x6060, 0) == 8 or (is_announced and not status & 0x1000):
            self.target = SCALE * self.od.read(0x607A, 0)
        self.od.write(0x6041, 0, self.status() | (0x1000 if is_announced else 0))

    def report(self):
        return super().report() | {"enabled_at": getattr(self, "enabled_at", None)}


def relay(one, other):
    """What one slcan host writes, the other reads. Unread bytes are lost, as on a bus."""
    while True:
        for end in select.select([one, other], [], [])[0]:
            data = os.read(end, 4096)
            if select.select([], [one + other - end], [], 0)[1]:
                os.write(one + other - end, data)


def serve(kind, eds):
    set_scheduler(Timers())
    (near, hosts), (far, ours) = os.openpty(), os.openpty()
    tty.setraw(hosts)
    tty.setraw(ours)
    threading.Thread(target=relay, args=(near, far), daemon=True).start()
    device = {"valve": Valve, "drive": Drive}[kind](
        BulkSlcanBus(os.ttyname(ours), sleep_after_open=0)
    )
    Path(eds).write_text(device.node.eds.content)
    print(json.dumps(os.ttyname(hosts)), flush=True)
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        print(json.dumps(getattr(device, method)(*arguments)), flush=True)
    os._exit(0)


@contextmanager
def running(kind, folder):
    """Yields a function that calls the device's methods, and the `[device]` table for it."""
    program = f"{WITHOUT_MDF}; from {__name__} import serve; serve(*sys.argv[1:])"
    command = [sys.executable, "-c", program, kind, str(folder / f"{kind}.eds")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=Path(__file__).parents[4], **pipes) as process:

        def tell(*call):
            print(json.dumps(call), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        setpoint, response = ("0x6300:1", "0x6301:1") if kind == "valve" else (0x607A, 0x6064)
        try:
            table = {
                "driver": "canopen",
                "interface": "slcan",
                "channel": json.loads(process.stdout.readline()),
                "node": NODE,
                "eds": f"{kind}.eds",
                "timeout": 20.0,
                "sample_period": 0.005,
                "setpoint": {"entry": setpoint, "scale": SCALE},
                "response": {"entry": response, "scale": SCALE},
                "effort": "Output",
                "parameters": {"kp": {"entry": "Loop.P", "scale": 1e-4}, "ki": "0x2100:2"},
            }
            yield tell, table
        finally:
            process.kill()
