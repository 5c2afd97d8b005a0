import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.devices.native import framing
from hil.devices.native.framing import FLAG, MAX_BODY, Decoder, Message, encode
from hil.devices.transport.can_keys import frame_bits

AWKWARD = Message(0x7E, 0x7D5E7D5D, b"\x7d\x5e\x7e\x7d\x5d\x00")
messages = st.builds(Message, st.integers(0, 255), st.integers(0, 2**32 - 1), st.binary())


def test_the_crc_is_the_common_crc_32_with_its_low_byte_first():
    check_input = Message(ord("1"), int.from_bytes(b"2345", "little"), b"6789")
    assert encode(check_input) == b"\x7e123456789\x26\x39\xf4\xcb\x7e"


@given(st.lists(messages | st.just(AWKWARD), max_size=5))
def test_messages_arrive_whole_or_byte_by_byte(sent):
    stream, decoder = b"".join(map(encode, sent)), Decoder()
    assert Decoder().feed(stream) == sent
    assert [message for byte in stream for message in decoder.feed(bytes([byte]))] == sent


def test_any_flipped_bit_loses_that_message_and_no_other():
    encoded, follower = encode(AWKWARD), Message(1, 2)
    for bit in range(8 * len(encoded)):
        flipped = (int.from_bytes(encoded) ^ 1 << bit).to_bytes(len(encoded))
        assert Decoder().feed(flipped + encode(follower)) == [follower]


@pytest.mark.parametrize(("size", "passes"), [(MAX_BODY, True), (MAX_BODY + 1, False)])
def test_the_longest_body(size, passes):
    encoded, decoder = encode(Message(1, 1, FLAG * size)), Decoder()
    assert len(decoder.feed(encoded[:-1]) + decoder.feed(FLAG)) == passes


def test_endless_text_takes_no_memory_and_hides_no_message():
    decoder = Decoder()
    tracemalloc.start()
    for _ in range(1000):
        decoder.feed(b"booting..." * 500)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 1_000_000
    assert decoder.feed(encode(AWKWARD)) == [AWKWARD]


@given(messages, st.booleans())
def test_can_frames_have_lengths_that_exist(message, fd):
    frames = framing.split(encode(message), fd=fd)
    assert {len(frame) for frame in frames} <= {*range(1, 9), *[12, 16, 20, 24, 32, 48, 64] * fd}
    assert Decoder().feed(b"".join(frames)) == [message]


def test_a_full_classic_frame_takes_its_known_worst_case():
    assert (frame_bits(8), frame_bits(8, extended=True)) == (135, 160)
