"""Seeded, mostly wrong input for the Python and the C end of the protocol."""

from __future__ import annotations

import math
import random
import subprocess
from collections import Counter
from contextlib import suppress
from dataclasses import is_dataclass, replace
from functools import partial

import numpy as np

from fuzzy_quality import Trace
from hil.devices.emulator.firmware import Firmware
from hil.devices.emulator.rig import WAVEFORM_MEMORY, ServedRig
from hil.devices.native import bodies
from hil.devices.native.codes import SPAN, WINDOW, Capability, Command
from hil.devices.native.framing import ESCAPE, FLAG, MAX_BODY, SEQUENCES, Decoder, Message, encode
from tests.hil.devices.emulator.support import SIGNALS, RampRig, ramp

PARAMETERS = 10
BODIES = [kind for name, kind in vars(bodies).items() if is_dataclass(kind) and name[0] != "_"]
ODD_FLOATS = (math.nan, math.inf, -math.inf, 0.0, 0.04, 5.5, 1e30)


def wobble(setpoint, count):
    """A ramp with swings of several sizes, still on the grid of the 16-bit scales."""
    response, effort = ramp(setpoint, count)
    return response + np.arange(count) ** 2 % 7 * 2.0**-11, effort


class WobblingRig(RampRig):
    def step(self, setpoint, hold):
        count = round(hold / self.period)
        yield Trace(np.arange(count) * self.period, *wobble(setpoint, count))


class FullRig(WobblingRig):
    """With the inputs and signals of the harness."""

    inputs, signals = ("setpoint", "load"), ("current", "heat")

    def step(self, setpoint, hold):
        for block in super().step(setpoint, hold):
            signals = {"current": -block.response, "heat": 2 * block.effort}
            yield Trace(block.time, block.response, block.effort, signals)

    def sine(self, level, amplitude, frequency, duration):
        return self.step(level, duration)

    def play(self, inputs, duration):
        for waveform in inputs.values():
            waveform(np.arange(0, duration, self.period))
        return self.step(inputs["setpoint"].level if "setpoint" in inputs else 0.0, duration)


def damage(generator, data):
    data = bytearray(data)
    for _ in range(generator.randint(1, 3)):
        at = generator.randrange(len(data) + 1)
        junk = generator.choice(
            [b"", FLAG, ESCAPE, ESCAPE * 2, generator.randbytes(generator.randint(1, 9))]
        )
        data[at : at + generator.choice([0, 1, 1, 8])] = junk
    return bytes(data)


def random_number(generator, *usual):
    return generator.choice(ODD_FLOATS if generator.random() < 0.06 else usual)


def random_body(generator, command, token):
    number = partial(random_number, generator)
    if command == Command.OPEN:
        return bodies.Open(token, generator.choice([0, 10**6, 2**32 - 1])).pack()
    if command == Command.DESCRIBE:
        return bytes([generator.randrange(PARAMETERS + 2)])
    if command == Command.WRITE:
        # The gain stays at 1, so that the ramp is the same at both ends.
        chosen = generator.sample(
            range(1, PARAMETERS + (generator.random() < 0.1)), generator.randrange(10)
        )
        values = {index: number(0.05, 5.0, generator.uniform(0.05, 5)) for index in chosen}
        return bodies.pack_write(values, PARAMETERS)
    if command == Command.LIMITS:
        response = (number(-20.0, -1.0), number(1.005, 20.0, math.inf))
        return bodies.LimitsRequest(response, (number(-0.001, -1.0, -1.0), number(1.0))).pack()
    if command == Command.SWINGS:
        swing = number(0.0, 2.0**-11, 2.0**-10, -1.0)
        return bodies.SwingLimit(swing, generator.choice([0, 1, 1, 2, 127, 128])).pack()
    if command == Command.STEP:
        flags, setpoint = (
            generator.choice([0, 1, 2, 3, 3, 3, 4, 255]),
            number(1.0, -2.0, 15.75, 17.0),
        )
        setpoint = 0.0 if setpoint == 0.04 else setpoint  # Between two codes, either may be taken.
        return bodies.StepRequest(
            flags, setpoint, generator.randrange(30), generator.choice([0, 1, 7, 999])
        ).pack()
    if command == Command.SINE:
        step = bodies.StepRequest.unpack(random_body(generator, Command.STEP, token))
        phase_step = generator.choice([0, 1, 10**8, 10**8, 2**31 - 1, 2**31])
        return bodies.SineRequest(step, number(0.5, 0.5, 2.0, -1.0), phase_step).pack()
    return random_body_for_inputs_and_signals(generator, command)


def random_body_for_inputs_and_signals(generator, command):
    number = partial(random_number, generator)
    step = bodies.StepRequest.unpack(random_body(generator, Command.STEP, 0))
    if command in (Command.INPUT, Command.SIGNAL):
        return bytes([generator.randrange(6)])
    if command == Command.PLAY:
        mask = generator.choice([*range(18), 2**31])
        return bodies.PlayRequest(step.flags, mask, step.count, step.block).pack()
    offset = generator.choice([0, 0, 1, 40, WAVEFORM_MEMORY - 64, WAVEFORM_MEMORY - 3, 2**16 - 1])
    if command == Command.POINTS:
        size = generator.choice([0, 3, 4, 64, 64, 65, 255])
        return bodies.Points(offset, generator.randbytes(size)).pack()
    if command == Command.SPLINE:
        index, flags, degree = (generator.randrange(end) for end in (5, 5, 7))
        spans = generator.choice([0, 1, 1, 11, 27, WAVEFORM_MEMORY // 2 - 5, 2**16 - 1])
        pace = generator.choice([0, spans * SPAN // 7, spans * SPAN, spans * SPAN + 1])
        layout = (index, flags, degree, offset, spans)
        return bodies.SplineRequest(*layout, step.setpoint, number(1.0, -1e30), pace).pack()
    if command == Command.MONITOR:
        index, flags = generator.randrange(3), generator.choice([0, 1, 1, 1, 2, 3, 4])
        bounds = number(-1.005, -20.0, -0.002), number(20.0, math.inf)
        return bodies.MonitorRequest(index, flags, *bounds).pack()
    return generator.randbytes(generator.randrange(3))


def random_request(generator, token):
    command = generator.choice(
        [*Command, Command.STEP, Command.STEP, Command.WRITE, 0, 0x3F, 0x40, 0x87]
    )
    body = random_body(generator, command, token if generator.random() < 0.9 else 5)
    if generator.random() < 0.1:
        body = body[: generator.randrange(len(body) + 1)]
    elif generator.random() < 0.1:
        body += generator.randbytes(
            MAX_BODY - len(body) + generator.randrange(2) if generator.random() < 0.1 else 60
        )
    ahead = generator.choice([1] * 12 + [0, 0, -1, WINDOW, WINDOW + 1, 2**31])
    data = encode(Message(command, (token + ahead) % SEQUENCES, body))
    return damage(generator, data) + FLAG if generator.random() < 0.2 else data


def run_script(harness, script, *arguments):
    command = [harness, *map(str, arguments)]
    done = subprocess.run(command, input="\n".join(script) + "\n", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split("\n")[:-1]


def compare_devices(harness, seed, count, *, has_options):
    """The emulator and the C library must send the same bytes. Counts them by kind and result."""
    generator, steps, decoder = random.Random(seed), [], Decoder()
    kind = FullRig if has_options else WobblingRig
    rig = ServedRig(kind(spare_parameters=PARAMETERS - 1), SIGNALS, {"current": SIGNALS[0]})
    if not has_options:
        capabilities = rig.identity.capabilities & ~Capability.HOLD
        rig.identity = replace(rig.identity, capabilities=capabilities)
    firmware = Firmware(rig, paced=False, seed=seed, observe=lambda *event: steps.append(event))
    hello = Message(Command.HELLO, 0, b"\x01")

    def token():
        return bodies.Identity.unpack(firmware.handle(hello, 0.0).body[1:]).token

    first_token, seen = token(), Counter()
    script, expected = [f"r {encode(hello).hex()}", "t 99"], {}
    for _ in range(count):
        data = random_request(generator, token())
        steps.clear()
        sent = [reply for request in decoder.feed(data) if (reply := firmware.handle(request, 0.0))]
        while event := firmware.next_event(0.0, 0.0):
            sent.append(event.message)
        script.append(f"r {data.hex()}")
        for step in (details for kind, details in steps if kind == "step"):
            setpoint = 0.0 if step["setpoint"] is None else step["setpoint"]
            samples = zip(*wobble(setpoint, round(step["hold"] / 1e-4)), strict=True)
            script += [f"s {response} {effort + 0.0}" for response, effort in samples]
        expected[len(script)] = (data, sent)
        script.append("t 9999")
        seen.update((message.kind, message.body[0]) for message in sent)
    output = run_script(harness, script, first_token, 512)
    for line, (data, sent) in expected.items():
        actual = bytes.fromhex(output[line])
        assert actual == b"".join(map(encode, sent)), (seed, data, sent, Decoder().feed(actual))
    return seen


def shake_c_library(harness, seed, count):
    """Requests, interrupts and transmission in any order, under the sanitizers."""
    generator, token = random.Random(seed), 2**32 - 50
    script = [f"r {encode(Message(Command.HELLO, 0)).hex()}"]
    script += [f"r {encode(Message(Command.OPEN, token, bodies.Open(token, 40).pack())).hex()}"]
    for _ in range(count):
        token += 1
        command = generator.choice([*Command, Command.STEP, Command.PLAY, Command.SPLINE])
        # No OPEN takes effect, so the numbers stay in the window and the commands get through.
        body = (
            random_body(generator, command, 5)
            if generator.random() < 0.8
            else generator.randbytes(70)
        )
        request = encode(Message(command, token % SEQUENCES, body))
        script.append(f"r {request.hex()}")
        for _ in range(generator.randrange(20)):
            reading = (
                generator.choice(ODD_FLOATS)
                if generator.random() < 0.02
                else generator.uniform(-1, 1)
            )
            noise = f"r {damage(generator, request).hex()}"
            sample, drain = f"s {reading} {abs(reading) / 2}", f"t {generator.randrange(30)}"
            script.append(generator.choice([sample] * 6 + [drain, drain, "f 8", noise]))
    output = run_script(harness, script, 2**32 - 50, generator.choice([80, 93, 200]))
    sent = "".join(text for line, text in zip(script, output, strict=True) if line[0] in "tf")
    return Counter(message.kind for message in Decoder().feed(bytes.fromhex(sent)))


def shake_python_decoder(seed, count):
    """However a stream is damaged and cut, exactly its undamaged messages must come out."""
    generator, decoder, delivered = random.Random(seed), Decoder(), 0
    for _ in range(count):
        body = bytes(
            generator.choices(b"\x00\x01\x3f\x5d\x5e\x7d\x7e\xff", k=generator.randrange(60))
        )
        message = Message(generator.randrange(256), generator.randrange(SEQUENCES), body)
        data = encode(message)
        received = damage(generator, data) + FLAG if generator.random() < 0.7 else data
        cut = generator.randrange(len(received) + 1)
        found = decoder.feed(received[:cut]) + decoder.feed(received[cut:])
        assert found == [message] * (data in FLAG + received), (seed, received)
        delivered += len(found)
        for kind in BODIES:
            with suppress(bodies.MalformedError):
                kind.unpack(body)
        with suppress(bodies.MalformedError):
            bodies.Status.unpack(bytes([generator.randrange(9)]) + body, generator.randrange(4))
    return delivered
