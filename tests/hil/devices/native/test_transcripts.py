"""The host against scripted bytes. These are the released protocol: they must never change."""

import zlib
from collections import deque

import pytest

from hil.core.device import Description, DeviceTripError, start_segment
from hil.core.segments import Segment
from hil.core.waveforms import Sine, Table
from hil.devices.native.device import NativeDevice
from hil.devices.native.session import Timing
from hil.errors import LinkError, LinkLostError, RigError
from tests.hil.devices.emulator.support import play

# Each line is a direction, then kind, sequence number and body. Flags and CRC are added below.
HANDSHAKE = """
    > 01 00000000 01
    < 81 00000000 00 01 fbfbffff 07000000 02 0000003f 0000803e 0000803f 0000003f 00000000 03726967
    > 02 fcffffff fbfbffff 79000000
    < 82 fcffffff 00
    > 03 fdffffff 00
    < 83 fdffffff 00 00000000 00002041 02 6b70
    > 03 feffffff 01
    < 83 feffffff 00 00000000 0000803f 02 6b69
    > 04 ffffffff
    < 84 ffffffff 00 0000803f cdcccc3d
"""
NO_LIMITS = """
    > 06 00000000 000080ff 0000807f 000080ff 0000807f
    < 86 00000000 00
"""
STEP = "> 07 01000000 03 00000040 02000000 0100\n"
STARTED = NO_LIMITS + STEP + "< 87 01000000 00\n"
FIRST = "< 40 01000000 00000000 0200 ffff\n"
SECOND = "< 40 01000000 01000000 0400 0100\n"
END = "< 41 01000000 00 00 02000000 00000000 00000000\n"


def framed(text):
    content = bytes.fromhex(text)
    content += zlib.crc32(content).to_bytes(4, "little")
    escaped = (bytes([0x7D, b ^ 0x20]) if b in (0x7D, 0x7E) else bytes([b]) for b in content)
    return b"\x7e" + b"".join(escaped) + b"\x7e"


class Script:
    """A transport that delivers one byte at a time, with a clock that moves only in silence."""

    address, advice, bytes_per_second = "the script", "check it", 1000.0

    def __init__(self):
        self.lines, self.incoming, self.now = deque(), deque(), 0.0

    def send(self, encoded):
        line = self.lines.popleft()
        assert (line[0], encoded.hex()) == (">", framed(line[1:]).hex())
        while self.lines and self.lines[0][0] == "<":
            self.incoming.extend(framed(self.lines.popleft()[1:]))

    def receive(self, timeout):
        if self.incoming:
            return bytes([self.incoming.popleft()])
        self.now += timeout + 1e-9
        return b""

    def monotonic(self):
        return self.now


@pytest.fixture
def scripted(monkeypatch):
    script = Script()
    monkeypatch.setattr("hil.devices.native.session.secrets.randbelow", lambda _: 0)
    monkeypatch.setattr("hil.devices.native.session.time", script)
    monkeypatch.setattr("hil.devices.native.session.time", script)

    def scripted(text="", handshake=HANDSHAKE, int16=True):
        script.lines.extend(filter(None, map(str.strip, (handshake + text).splitlines())))
        return NativeDevice(
            script, Timing(timeout=4, retry_interval=1, watchdog=60), {}, int16=int16
        )

    yield scripted
    assert not script.lines
    # The host does not wait for a step's remaining events once it has every sample.
    unread = [frame for frame in bytes(script.incoming).split(b"\x7e") if frame]
    assert all(frame[0] in (0x40, 0x41) for frame in unread)


def test_a_sine(scripted):
    device = scripted(
        NO_LIMITS
        + "> 0c 01000000 03 00000040 02000000 0100 0000003f 00000040\n< 8c 01000000 00\n"
        + FIRST
        + SECOND,
        handshake=HANDSHAKE.replace("07000000", "17000000"),
    )
    blocks = list(start_segment(device, Segment({"setpoint": Sine(2.0, 0.5, 0.5)}, 1.0)))
    assert [block.response[0] for block in blocks] == [1.5, 2.0]


def test_firmware_without_the_sine_is_told_apart_before_anything_is_sent(scripted):
    device = scripted()
    for asking in (device.check_sine, lambda: next(device.sine(2.0, 0.5, 0.5, 1.0))):
        with pytest.raises(RigError, match=r"cannot play a sine.*HIL_SINE=1"):
            asking()


WITH_INPUTS = (
    HANDSHAKE.replace("07000000", "67000000").split("> 04")[0]
    + """
    > 0d ffffffff 00
    < 8d ffffffff 00 01 40000000 03 000020c1 00002041 08 736574706f696e74
    > 11 00000000 00
    < 91 00000000 00 01 00000000 00000000 01 69
    > 04 01000000
    < 84 01000000 00 0000803f cdcccc3d
"""
)


def test_a_ramp_that_trips_on_a_signal(scripted):
    device = scripted(
        """
        > 06 02000000 000080ff 0000807f 000080ff 0000807f
        < 86 02000000 00
        > 12 03000000 00 03 000080bf 0000803f
        < 92 03000000 00
        > 0e 04000000 0000 04 0180 0000
        < 8e 04000000 00
        > 0f 05000000 00 02 01 0000 0100 00000040 00018038 0200000000800000
        < 8f 05000000 00
        > 10 06000000 03 01000000 02000000 0100
        < 90 06000000 00
        < 40 06000000 00000000 0200 ffff 0000003f
        < 41 06000000 07 00 01000000 00000040 00000000 00 00004040
        """,
        handshake=WITH_INPUTS,
    )
    device.set_signal_limits({"i": (-1.0, 1.0)})
    blocks = []
    with pytest.raises(DeviceTripError) as trip:
        blocks.extend(device.play({"setpoint": Table((0.0, 1.0), (0.0, 2.0))}, 1.0))
    assert (trip.value.signal, trip.value.reading, trip.value.time) == ("i", 3.0, 0.5)
    assert [block["i"][0] for block in blocks] == [0.5, 3.0]


@pytest.mark.parametrize(
    ("good", "bad", "complaint"),
    [
        ("08 736574706f696e74", "01 78", "a first that is not setpoint"),
        ("000020c1 00002041 08", "00002041 000020c1 08", "an input 'setpoint' that ranges"),
        ("00000000 01 69", "00000000 04 74696d65", "a further signal with the name 'time'"),
        ("01 00000000 00000000 01", "01 000080bf 00000000 01", "a scale for i"),
    ],
)
def test_inputs_and_signals_that_make_no_sense_are_blamed_on_the_firmware(
    scripted, good, bad, complaint
):
    lines = WITH_INPUTS.replace(good, bad).strip().splitlines()
    if "first" not in complaint:  # which shows only in the whole list
        lines = lines[: 1 + next(n for n, line in enumerate(lines) if bad in line)]
    with pytest.raises(RigError, match=f"sent .*{complaint}.*check its firmware"):
        scripted(handshake="\n".join(lines))


def test_opening_only_asks(scripted):
    ranges = {"kp": (0.0, 10.0), "ki": (0.0, 1.0)}
    description = scripted().describe()
    assert description == Description("rig", ranges, 0.5, link_load=0.038)
    assert description.identity == "rig with kp, ki"


def test_read_write_limits_save_and_stop(scripted):
    device = scripted("""
        > 04 00000000
        < 84 00000000 00 00000040 cdcccc3d
        > 05 01000000 02 0000003f
        < 85 01000000 00
        > 05 02000000 03 0000803f 00000000
        < 85 02000000 00
        > 06 03000000 000080bf 00000040 000080ff 0000807f
        < 86 03000000 00
        > 0a 04000000
        < 8a 04000000 00
        > 09 05000000
        < 89 05000000 00
    """)
    assert device.read_parameters() == {"kp": 2.0, "ki": 0.1}
    device.write_parameters({"ki": 0.5})
    device.write_parameters({"ki": 0.0, "kp": 1.0})
    device.set_limits((-1.0, 2.0), None)
    device.save_parameters()
    device.stop()


@pytest.mark.parametrize(
    "transcript",
    [
        pytest.param(STARTED + FIRST + SECOND + END, id="undisturbed"),
        pytest.param(STARTED + FIRST + FIRST + SECOND + FIRST + END, id="repeated blocks"),
        pytest.param(
            NO_LIMITS + STEP + FIRST + STEP + "< 87 01000000 00\n" + SECOND + END, id="lost reply"
        ),
        pytest.param(
            STARTED + FIRST + "< 40 00000000 01000000 0900 0900\n< 55 01000000\n" + SECOND + END,
            id="an older step's block and an unknown event",
        ),
        pytest.param(
            STARTED + FIRST + "> 08 02000000\n" * 2 + SECOND,
            id="late block, lost polls and lost end",
        ),
    ],
)
def test_a_step(scripted, transcript):
    trace = play(scripted(transcript), 2.0, hold=1.0)
    assert list(trace.time) == [0.0, 0.5]
    assert list(trace.response) == [1.5, 2.0]
    assert list(trace.effort) == [-0.5, 0.5]


def test_a_step_in_float32(scripted):
    transcript = """
        > 07 01000000 01 00000040 02000000 0100
        < 87 01000000 00
        < 40 01000000 00000000 0000803f 00000040 00004040 00008040
    """
    trace = play(scripted(NO_LIMITS + transcript + END, int16=False), 2.0, hold=1.0)
    assert (list(trace.response), list(trace.effort)) == ([1.0, 3.0], [2.0, 4.0])


def test_a_trip_comes_after_its_sample(scripted):
    device = scripted(STARTED + FIRST + "< 41 01000000 05 00 01000000 00004040 0000c842")
    blocks = []
    with pytest.raises(DeviceTripError) as trip:
        blocks.extend(device.step(2.0, 1.0))
    assert (trip.value.signal, trip.value.reading, trip.value.time) == ("effort", 100.0, 0.5)
    assert (blocks[-1].time[0], blocks[-1].response[0], blocks[-1].effort[0]) == (0.5, 3.0, 100.0)


@pytest.mark.parametrize(
    ("mode", "error", "words"),
    [("04", DeviceTripError, "response of 3"), ("03", LinkError, "watchdog")],
)
def test_the_safe_state_between_steps_surfaces_once(scripted, mode, error, words):
    device = scripted(f"""{STARTED + FIRST + SECOND + END}
        > 07 02000000 02 00000040 02000000 0100
        < 87 02000000 05
        > 08 03000000
        < 88 03000000 00 {mode} 00 02000000 00004040 00000000
        > 07 04000000 03 00000040 01000000 0100
        < 87 04000000 00
        < 40 04000000 00000000 0200 ffff
        < 41 04000000 00 00 01000000 00000000 00000000
    """)
    play(device, 2.0, hold=1.0)
    with pytest.raises(error, match=words):
        play(device, 2.0, hold=1.0)
    assert len(play(device, 2.0, hold=0.5)) == 1


STALLED = "".join(
    f"> 08 0{number}000000\n< 88 0{number}000000 00 00 01 00000000 00000000 00000000\n"
    for number in range(2, 8)
)


@pytest.mark.parametrize(
    ("events", "error", "words"),
    [
        (SECOND, LinkError, "from 0 s on were lost"),
        (FIRST + END, LinkError, "from 0.5 s on were lost"),
        (FIRST + "< 41 01000000 00 02 01000000 00000000 00000000", LinkError, "overran"),
        (FIRST + "< 41 01000000 03 00 01000000 00000000 00000000", LinkError, "watchdog"),
        ("< 40 01000000 00000000 ff7f 0000", LinkError, "16-bit"),
        (FIRST + "> 08 02000000\n< 88 02000000 01", LinkError, "rebooted"),
        (STALLED[: STALLED.index("> 08 07")], LinkError, "sends no samples"),
        (FIRST + "> 08 02000000\n" * 4, LinkLostError, "no answer"),
        ("< 40 01000000 00000000 0200 ff", RigError, "do not fit"),
        ("< 40 01000000 00000000" + " 0200 ffff" * 3, RigError, "do not fit"),
    ],
)
def test_a_spoilt_step_is_never_passed_off_as_whole(scripted, events, error, words):
    with pytest.raises(error, match=words) as raised:
        play(scripted(STARTED + events), 2.0, hold=1.0)
    assert isinstance(raised.value, LinkLostError) == (error is LinkLostError)


def test_a_late_reply_is_not_taken_for_the_read_back(scripted):
    device = scripted("""
        > 04 00000000
        < 84 ffffffff 00 0000803f cdcccc3d
        < 84 00000000 00 00000040 00000000
    """)
    assert device.read_parameters() == {"kp": 2.0, "ki": 0.0}


def test_silence_is_a_lost_link(scripted):
    with pytest.raises(LinkLostError, match="no answer on the script within 4 s; check it"):
        scripted("> 09 00000000\n" * 4).stop()


@pytest.mark.parametrize(
    ("result", "words"), [("06", "tried and failed"), ("63", "reason 99"), ("", "without a result")]
)
def test_refusals_are_put_into_words(scripted, result, words):
    with pytest.raises(RigError, match=words):
        scripted(f"> 0a 00000000\n< 8a 00000000 {result}").save_parameters()


def test_another_version_is_refused(scripted):
    with pytest.raises(RigError, match="protocol version 2"):
        scripted(handshake="> 01 00000000 01\n< 81 00000000 00 02")


def test_stop_gets_through_a_reboot_and_the_next_step_reports_it(scripted):
    rebooted = "> 09 00000000\n< 89 00000000 01\n"
    device = scripted(rebooted + HANDSHAKE + "> 09 00000000\n< 89 00000000 00")
    device.stop()
    with pytest.raises(LinkError, match="rebooted"):
        play(device, 2.0)


def test_other_firmware_after_a_reboot_is_refused(scripted):
    device = scripted("> 04 00000000\n< 84 00000000 01\n" + HANDSHAKE.replace("6b69", "6b64"))
    with pytest.raises(LinkError, match="rebooted"):
        device.read_parameters()
    with pytest.raises(RigError, match="another device or firmware"):
        device.write_parameters({"ki": 0.5})
