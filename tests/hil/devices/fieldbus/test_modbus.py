"""Registers, and what a Modbus device may do wrong. test_processes.py has a pymodbus server."""

import sys
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.client.mixin import ModbusClientMixin
from pymodbus.framer import FramerRTU

from hil.devices.driver import Context
from hil.devices.modbus.client import Client
from hil.devices.modbus.driver import Register
from hil.devices.registry import driver_from
from hil.errors import InputError, LinkError, LinkLostError

KEYS = {
    "driver": "modbus",
    "port": "unused",
    "timeout": 0.01,
    "setpoint": {"address": 1},
    "response": {"address": 0},
    "stop": {"address": 2, "value": 0},
}
WORDS = st.lists(st.integers(0, 0xFFFF), min_size=2, max_size=2)
TYPES = st.sampled_from(["int16", "uint16", "int32", "uint32", "float32"])


def frame(text):
    return (body := bytes.fromhex(text)) + FramerRTU.compute_CRC(body).to_bytes(2)


class Transcript:
    address = "paper"

    def __init__(self, *replies):
        self.replies, self.sent, self.waiting = list(replies), [], b""

    def send(self, encoded):
        self.sent.append(encoded)
        self.waiting += self.replies.pop(0)

    def receive(self, timeout):
        data, self.waiting = self.waiting, b""
        return data or time.sleep(timeout) or b""


def client(transcript, **keys):
    return Client(driver_from(KEYS | keys), transcript)


@settings(max_examples=150, derandomize=True)
@given(WORDS, TYPES, st.sampled_from(["big", "little"]), st.sampled_from([1, 0.1, -0.003, 25]))
def test_words_mean_what_pymodbus_says_and_are_restored_exactly(words, kind, order, scale):
    register = Register(address=0, type=kind, scale=scale)
    words, ours = words[: register.width], "high-first" if order == "big" else "low-first"
    theirs = ModbusClientMixin.DATATYPE[kind.upper()]
    number = ModbusClientMixin.convert_from_registers(words, theirs, word_order=order)
    if abs(number) < 1e38 and (number == 0 or abs(number) > 1e-37):
        value = register.decode(words, ours)
        assert value == pytest.approx(number * scale, rel=1e-7)
        assert register.encode(value, ours) == tuple(words) or number == 0


def test_scale_offset_and_bounds():
    register = Register(address=0, type="uint16", scale=0.1, offset=-40)
    assert register.decode([403], "high-first") == 0.3
    assert register.encode(0.04, "high-first", (0.04, 9.0)) == (401,)
    assert register.span == (-40, 6513.5)
    with pytest.raises(ValueError, match="-41 does not fit holding register 0, of type uint16"):
        register.encode(-41, "high-first")


@pytest.mark.parametrize(
    ("keys", "register", "request_", "reply"),
    [
        ({}, {}, "01 06 0005 0001", "01 06 0005 0001"),
        ({"write_function": 16}, {}, "01 10 0005 0001 02 0001", "01 10 0005 0001"),
        ({"unit": 3}, {"table": "coil"}, "03 05 0005 ff00", "03 05 0005 ff00"),
    ],
)
@pytest.mark.parametrize("echo", [False, True])
def test_a_write_is_this_frame(keys, register, request_, reply, echo):
    transcript = Transcript(echo * frame(request_) + frame(reply))
    client(transcript, echo=echo, **keys).write("it", Register(address=5, **register), (1,))
    assert transcript.sent == [frame(request_)]


@pytest.mark.parametrize(
    ("reply", "error", "words"),
    [
        (b"", LinkLostError, "unit 1 on paper did not answer .* the unit id"),
        (frame("01 03 02 0007")[:-1] + b"?", LinkError, r"garbled reply .*\(01 03 02 00 07"),
        (frame("01 03 02 0007")[:4], LinkError, "garbled reply"),
        (frame("02 03 02 0007"), LinkError, "share a unit id"),
        (frame("01 83 05"), LinkError, "it is busy"),
        (frame("01 83 06"), LinkError, "it is busy"),
        (frame("01 83 0b"), LinkLostError, "did not answer"),
    ],
)
def test_a_passing_failure_is_named(reply, error, words):
    with pytest.raises(error, match=words):
        client(Transcript(reply)).read("kp", Register(address=5), 1)


@pytest.mark.parametrize("echo", [False, True])
def test_a_late_reply_does_not_pass_for_the_next(echo):
    first, second = (echo * frame(f"01 03 000{address} 0001") for address in (5, 0))
    late = Transcript(first, second + frame("01 03 02 0007") + frame("01 03 02 0008"))
    asking = client(late, echo=echo)
    with pytest.raises(LinkLostError):
        asking.read("kp", Register(address=5), 1)
    assert asking.read("a sample", Register(address=0), 1) == (8,)


def test_on_tcp_a_reply_is_told_by_its_transaction():
    def packet(transaction, body):
        return bytes.fromhex(f"{transaction:04x} 0000 {len(bytes.fromhex(body)):04x} {body}")

    transcript = Transcript(b"", packet(1, "00 03 02 0007") + packet(2, "ff 03 02 0008"))
    asking = client(transcript, host="plc", port=502, unit=0)
    with pytest.raises(LinkLostError):
        asking.read("kp", Register(address=5), 1)
    assert asking.read("a sample", Register(address=0), 1) == (8,)
    assert transcript.sent[1] == packet(2, "00 03 0000 0001")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "minimalmodbus", None)
    with pytest.raises(InputError, match=r'pip install "hil-tuner\[modbus\]"'):
        driver_from(KEYS).open(Context())


HOST = {"setpoint": None, "sample_period": 1.0, "host_controller": {"effort_range": [0, 9]}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"unit": 0}, "unit 0 is a broadcast"),
        ({"port": 502}, "give host for a network"),
        ({"host": "plc"}, "with a host, port is a number"),
        ({"host": "plc:502", "port": 502}, "host is a bare name"),
        ({"host": "plc", "port": 502, "baud": 9600}, "baud is for a serial line"),
        ({"setpoint": {"adress": 1}}, "did you mean 'address'"),
        ({"stop": {"adress": 1}}, "did you mean 'address'"),
        ({"setpoint": {"address": 1, "table": "input"}}, "must be a holding register"),
        ({"stop": {"address": 1, "value": 2, "table": "coil"}}, "0 or 1"),
        ({"stop": {"address": 1, "value": 40000}}, "does not fit"),
        ({"parameters": {"kp": {"address": 0, "type": "int32"}}}, "share register 1"),
        (HOST | {"actuator": {"address": 1}}, "would wear an EEPROM out"),
        (HOST | {"actuator": {"address": 1, "scale": 1e-4, "ram": True}}, "9 does not fit"),
        (HOST | {"host_controller": {"effort_range": [4, 20]}}, "off .* must lie in effort_range"),
    ],
)
def test_bad_keys_are_named(keys, words):
    with pytest.raises(InputError, match=words):
        driver_from(KEYS | keys)
