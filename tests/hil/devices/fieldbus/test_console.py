"""Templates, patterns, and what a console may do wrong."""

import math
import time
from contextlib import contextmanager

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from hil.devices.console.dialogue import Dialogue, LineSettings, Pattern, Template
from hil.devices.registry import driver_from
from hil.errors import InputError, LinkError, LinkLostError
from tests.hil.devices.fieldbus import mocks
from tests.hil.devices.fieldbus.support import PATIENCE, changed, opened, quick_rig

KEYS = {
    "driver": "console",
    "port": "unused",
    "timeout": PATIENCE,
    "errors": "no: {...}",
    "banner": "boot",
    "setpoint": "go {value}",
    "stop": ["off", "brake"],
    "poll": "?",
    "sample": "y {response}",
    "parameters": {"kp": {"write": "kp {value}", "read": "kp", "reply": "kp={value}"}},
}
ANSWERS = {"kp": ("kp=0.25",), "?": ("y 0",)}


@contextmanager
def talking(folder, answers, **keys):
    with mocks.serving(mock := mocks.Scripted(ANSWERS | answers), folder) as port:
        rig = quick_rig(folder, KEYS | {"port": port})
        with opened(changed(rig, device=keys, parameters={"ki": None})) as device:
            yield device, mock


class Transcript:
    """Hands over the next chunks, one a call, after each line that is sent."""

    address = "paper"

    def __init__(self, *turns):
        self.turns, self.chunks = list(turns), []

    def send(self, encoded):
        self.chunks += self.turns.pop(0)

    def receive(self, timeout):
        return self.chunks.pop(0) if self.chunks else time.sleep(timeout) or b""


def dialogue(*turns, timeout=PATIENCE):
    stream = Pattern("{response},{effort}", ["response", "effort"])
    return Dialogue(Transcript(*turns), LineSettings("\n", timeout, None, (), None, stream))


@pytest.mark.parametrize(
    ("text", "value", "line"),
    [
        ("P{value}", 1e-7, "P0.0000001"),
        ("P{value}", 2.5e12, "P2500000000000"),
        ("P{value}", 200.0, "P200"),
        ("P{value}", -0.0, "P0"),
        ("P{value}", 1 / 3, "P0.3333333333"),
        ("S{value:.0f}", 199.6, "S200"),
        ('{{"q": {value:.2f}}}', -0.001, '{"q": 0.00}'),
    ],
)
def test_numbers_are_spelt_plainly(text, value, line):
    assert Template(text).fill(value) == line


@settings(max_examples=100, derandomize=True)
@given(st.floats(1e-9, 1e15), st.sampled_from([-1, 1]))
def test_a_number_comes_back_from_its_own_line(size, sign):
    line = Template("k = {value};").fill(sign * size)
    assert Pattern("k ={value};", ["value"]).match(line)["value"] == pytest.approx(
        sign * size, rel=1e-9, abs=0
    )


def test_rounding_stays_within_the_bounds():
    assert Template("{value:.3f}").fill(0.0004, (0.0004, 1.0)) == "0.001"
    assert Template("{value:.1f}").fill(0.96, (0.0, 0.96)) == "0.9"
    assert Template("{value:.1f}").fill(0.3, (0.3, 0.7)) == "0.3"


@pytest.mark.parametrize(
    "text", ["{value.real}", "{value*2}", "{0}", "{}", "{value!r}", "{value:>99}", "{value", "a\nb"]
)
def test_a_template_evaluates_nothing(text):
    with pytest.raises(ValueError, match=r"cannot be filled in|lone \{|one line"):
        Template(text)


@pytest.mark.parametrize(
    ("text", "line", "value"),
    [
        ("a {value}", "a\t -1.5e-3", -0.0015),
        ("a={value}", "a= +.5", 0.5),
        ("{}, {value}", "1, 2.", 2.0),
        ("{...}T:{value} {...}", "ok T:20.5 /0 B:7", 20.5),
        ("(x|y)* {value}", "(x|y)* 3", 3.0),
        ("{value}", "-INF", -math.inf),
        ("{value}", "1,5", None),
        ("{value}", "1.5x", None),
        ("{value}", "\N{ARABIC-INDIC DIGIT THREE}", None),
        ("{} {value}", "12", None),
        ("a.c {value}", "abc 1", None),
    ],
)
def test_patterns(text, line, value):
    assert Pattern(text, ["value"]).match(line) == (None if value is None else {"value": value})


def test_an_overflow_is_no_number_and_no_line_takes_long():
    assert math.isnan(Pattern("{value}", ["value"]).match("ovf")["value"])
    assert Pattern("{...}a" * 12 + "{...}b").match("a" * 1024) is None


@pytest.mark.parametrize("size", [1, 7, 5000])
def test_a_reply_is_found_among_samples_echo_and_chatter(size):
    text = b"1,2\r\nkp?\r\n\x1b[32mhello\x1b[0m\r\n\xff\xfe\n" + b"9" * 2000 + b",1\n3,4\rkp=5\n6,"
    exchange = dialogue([text[at : at + size] for at in range(0, len(text), size)])
    assert exchange.ask("kp?", Pattern("kp={value}", ["value"])) == {"value": 5}
    assert [numbers["response"] for _, numbers in exchange.streamed] == [1, 3]


def test_a_late_reply_does_not_pass_for_the_next():
    exchange, bare = dialogue([], [b"50.0\n21.5\n"], timeout=0.01), Pattern("{value}", ["value"])
    with pytest.raises(LinkLostError):
        exchange.ask("Q1 50", bare)
    assert exchange.ask("T1", bare) == {"value": 21.5}


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((), r"did not answer 'kp' within 0.02 s; check the baud rate"),
        (("k\xf0=0.2",), r"garbled .*'k\\ufffd=0.2' is not a line like 'kp=\{value\}'"),
        ([(f"kp={n}",) for n in range(9)], "kp reads as 0.0, 1.0, 2.0, 3.0 in turn"),
    ],
)
def test_silence_and_garbage_are_named(tmp_path, answer, words):
    timeout = 0.3 if answer else 0.02
    with pytest.raises(LinkError, match=words), talking(tmp_path, {"kp": answer}, timeout=timeout):
        pass


def test_one_wrong_digit_does_not_become_the_original(tmp_path):
    answers = {"kp": [("kp=0.25",), ("kp=0.65",), ("kp=0.25",), ("kp=0.25",)]}
    with talking(tmp_path, answers) as (_, mock):
        assert mock.heard == ["kp"] * 3


def test_the_refusal_of_a_silent_write_is_heard(tmp_path):
    with talking(tmp_path, {"kp 0.5": ("no: locked",)}) as (device, _):
        with pytest.raises(hil.RigError, match=r"refused 'kp 0.5'.* with 'no: locked'"):
            device.write_parameters({"kp": 0.5})
        assert device.read_parameters() == {"kp": 0.25}


@pytest.mark.parametrize(
    ("answer", "identity"), [(("v2", "sn 17"), "sn 17"), (("no: what?",), None), ((), None)]
)
def test_the_identity_is_the_line_that_matches_if_there_is_one(tmp_path, answer, identity):
    keys = {"identity": {"send": "id", "reply": "sn {...}"}, "timeout": PATIENCE if answer else 0.3}
    with talking(tmp_path, {"id": answer}, **keys) as (device, _):
        assert device.describe().identity == identity


def test_a_long_line_loses_digits_or_is_not_sent(tmp_path):
    with talking(tmp_path, {}, longest_line=12) as (device, mock):
        device.write_parameters({"kp": 1 / 3})
        with pytest.raises(InputError, match="longest_line"):
            device.write_parameters({"kp": 1 / 3000})
        assert [line for line in mock.heard if line != "kp"] == ["kp 0.333333"]


def test_a_restart_ends_the_step_and_the_setup_is_repeated(tmp_path):
    answers = {"?": [("y 0",), ("boot",), ("y 0",)]}
    with talking(tmp_path, answers, setup="terse") as (device, mock):
        with pytest.raises(LinkError, match="has restarted"):
            list(device.step(1.0, PATIENCE))
        device.read_parameters()
        assert mock.heard[-4:] == ["off", "brake", "terse", "kp"]


def test_a_board_that_is_still_booting_is_waited_for(tmp_path):
    answers = {"terse": [("boot",), ("ok",)]}
    with talking(tmp_path, answers, setup={"send": "terse", "reply": "ok"}) as (device, mock):
        assert device.read_parameters() == {"kp": 0.25}
        assert mock.heard[:3] == ["terse", "terse", "kp"]


def test_samples_of_another_shape_are_quoted(tmp_path):
    with (
        talking(tmp_path, {"?": ("y 1 2",)}, timeout=0.3) as (device, _),
        pytest.raises(LinkError, match=r"no sample .* 'y 1 2' is not a line like 'y \{response"),
    ):
        list(device.step(1.0, PATIENCE))


def test_every_stop_command_is_sent_although_one_fails(tmp_path):
    stop = [{"send": "off", "reply": "ok"}, {"send": "brake", "reply": "ok"}]
    with talking(tmp_path, {"off": ("no: busy",), "brake": ("ok",)}, stop=stop) as (device, mock):
        with pytest.raises(hil.RigError, match="no: busy"):
            device.stop()
        assert mock.heard[mock.heard.index("off") + 1] == "brake"
        mock.answers["off"] = ("ok",)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"setpoint": "go"}, r"device.setpoint: needs \{value\}"),
        ({"setpoint": {"snd": "go"}}, "did you mean 'send'"),
        ({"stop": ["off {value}"]}, r"device.stop\[0\]: has no \{value\}"),
        ({"stop": []}, "stop is missing"),
        ({"longest_line": 5}, "'brake' exceeds longest_line, so it could not stop"),
        ({"sample": "{}"}, r"device.sample: needs \{response\}"),
        ({"sample": "{response} {speed}"}, r"\{speed\} means nothing here; choose from"),
        ({"signals": "speed"}, r"device.sample: needs \{speed\}"),
        ({"signals": ["effort"]}, "device.signals: 'effort' is no name for a further signal"),
        ({"identity": "id"}, "identity needs the line to keep"),
        ({"sample": 3}, "must be text"),
        ({"poll": None, "sample": "kp={response}"}, "would pass for the reply"),
        ({"actuator": "q {value}"}, "host_controller"),
        ({"confirm": "state"}, "confirm needs the answer"),
    ],
)
def test_bad_keys_are_named(keys, words):
    with pytest.raises(InputError, match=words):
        driver_from(KEYS | keys)
