"""A host that drives the harness call by call."""

from hil.devices.native.bodies import Identity, Open, SineRequest, Status, StepRequest
from hil.devices.native.codes import Command, StepFlag
from hil.devices.native.framing import Decoder, Message, encode

WAKE_INT16 = StepFlag.WAKE | StepFlag.INT16


class Board:
    def __init__(self, process):
        self.process = process
        self.decoder = Decoder()
        self.sequence = 1000

    def call(self, line):
        print(line, file=self.process.stdin, flush=True)
        return self.process.stdout.readline().strip()

    def send(self, command, body=b""):
        self.sequence += 1
        self.call(f"r {encode(Message(command, self.sequence, body)).hex()}")

    def drain(self):
        return self.decoder.feed(bytes.fromhex(self.call("t 99999")))

    def ask(self, command, body=b""):
        self.send(command, body)
        [reply] = [message for message in self.drain() if message.kind == command + 0x80]
        return reply.body

    def sample(self, count=1, response=0.5, effort=0.25):
        """Whether the controller may run, at each interrupt."""
        return [self.call(f"s {response} {effort}")[0] == "1" for _ in range(count)]

    def open(self, watchdog=10**6):
        identity = Identity.unpack(self.ask(Command.HELLO, b"\x01")[1:])
        assert self.ask(Command.OPEN, Open(identity.token, watchdog).pack()) == b"\0"
        return identity

    def step(self, count, block=100, flags=WAKE_INT16, setpoint=0.5):
        return self.ask(Command.STEP, StepRequest(flags, setpoint, count, block).pack())[0]

    def sine(self, count, phase_step, level=0.5, amplitude=0.5):
        step = StepRequest(StepFlag.WAKE, level, count, 100)
        return self.ask(Command.SINE, SineRequest(step, amplitude, phase_step).pack())[0]

    def setpoints(self, count):
        """After each of the next interrupts."""
        return [float(self.call("s 0 0").split()[1]) for _ in range(count)]

    def inputs(self):
        """The set point, its speed and acceleration, the load, and the second set point."""
        return [float(word) for word in self.call("i").split()]

    def watchdog_left(self):
        return int(self.call("d"))

    def status(self):
        return Status.unpack(self.ask(Command.STATUS)[1:])
