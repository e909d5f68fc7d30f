"""Datagrams, good and bad, through the codec, the gate and a socket on loopback."""

import socket
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device.outputs.datagram import MAX_BYTES
from host_tools.errors import OwlError
from host_tools.live.codec import decode, encode
from host_tools.live.gate import Drops, Gate, Limits
from host_tools.live.messages import Anchor, Fix, Health
from host_tools.live.stream import open_stream
from host_tools.live.udp import parse_address

FIX = Fix("rover", 12.000345, 1.5, -2.25, 0.75, 0.5, 0, -0.125, 0.0625, 0.03125, 0.25, 1, 0)
ANCHOR = Anchor(7, 1, -2, 2.5, 100, -81.5, -0.125, 0.004, blocked=True)
HEALTH = Health("Küche <b>", 3.5, (ANCHOR, ANCHOR._replace(id=255, left_out=True)), True, 4, 5)


def gate(**limits):
    drops = Drops()
    return Gate(Limits(**limits), drops), drops


def test_a_fix_has_the_bytes_that_the_manual_gives():
    state = (98304, -147456, 49152, 32768, 0, -8192, 4096, 2048, 16384)
    data = struct.pack("<2sBB3I9iI", b"OW", 1, 1, 9, 12, 345, *state, 0) + b"rover"
    assert encode(FIX, 9) == data
    assert decode(data) == (FIX, 9)


@pytest.mark.parametrize("message", [FIX._replace(valid=0, reason=200), HEALTH, Health("a", 0)])
def test_messages_come_back_whole(message):
    assert decode(encode(message, 3)) == (message, 3)


def test_the_longest_datagram_fits_the_limit_and_one_ethernet_frame():
    assert len(encode(Health("n" * 32, 0, (ANCHOR,) * 32))) == MAX_BYTES < 1400


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "malformed"),
        (b"GET / HTTP/1.1\r\n\r\n", "malformed"),
        (encode(FIX)[:40], "malformed"),
        (encode(HEALTH)[:70], "malformed"),
        (encode(FIX._replace(tag="")), "malformed"),
        (encode(FIX._replace(tag="a\x1b[2J")), "malformed"),
        (encode(FIX._replace(tag="n" * 33)), "malformed"),
        (encode(FIX) + b"\xff", "malformed"),
        (encode(FIX._replace(sx=-1)), "malformed"),
        (encode(Health("a", 0, (ANCHOR,) * 33))[:MAX_BYTES], "malformed"),
        (b"OW\x02" + encode(FIX)[3:], "other_version"),
        (b"OW\x01\x09" + encode(FIX)[4:], "other_version"),
        (encode(FIX) + bytes(MAX_BYTES), "oversized"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_datagram_is_counted_and_dropped(data, cause):
    door, drops = gate()
    assert door.admit(data, 0) is None
    assert drops == Drops(**{cause: 1})


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.sampled_from([FIX, HEALTH]), st.integers(0, 110), st.binary(max_size=8), st.booleans())
def test_a_damaged_datagram_is_either_a_message_or_counted(message, at, damage, cut):
    data = encode(message)
    door, drops = gate()
    admitted = door.admit(data[:at] + damage + (b"" if cut else data[at + len(damage) :]), 0)
    assert (admitted is None) == bool(str(drops))


def test_a_flooding_tag_is_held_to_its_rate_and_costs_the_others_nothing():
    door, drops = gate()
    passed = {"flood": 0, "rover": 0}
    for step in range(4000):  # two seconds
        for name in ("flood", "rover") if step % 40 == 0 else ("flood",):
            passed[name] += bool(door.admit(encode(FIX._replace(tag=name)), step / 2000))
    assert passed == {"flood": 799, "rover": 100}
    assert drops == Drops(flooding=3201)


def test_the_tags_are_limited_and_a_silent_one_gives_up_its_place():
    door, drops = gate()
    admitted = [door.admit(encode(FIX._replace(tag=f"t{n}")), 0) for n in range(100)]
    assert [bool(each) for each in admitted] == [True] * 64 + [False] * 36
    assert door.admit(encode(FIX._replace(tag="t0")), 9)
    assert not door.admit(encode(FIX), 9)
    assert door.admit(encode(FIX), 11)
    assert drops == Drops(too_many_tags=37)


def test_gaps_are_counted_an_overtaken_fix_is_dropped_and_a_restart_is_neither():
    door, drops = gate()
    arrivals = [(100, 0), (103, 0.06), (102, 0.07), (104, 0.08), (0, 0.5), (5, 0.6), (0, 3)]
    passed = [number for number, now_s in arrivals if door.admit(encode(FIX, number), now_s)]
    assert passed == [100, 103, 104, 0, 5, 0]
    assert str(drops) == "1 out of order, 6 lost"


def test_a_socket_gives_messages_and_a_slow_reader_loses_the_oldest():
    with (
        open_stream(udp="127.0.0.1:0", limits=Limits(queued=5)) as stream,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        for number in range(8):
            sender.sendto(encode(FIX._replace(t=number), number), stream.udp_address)
        sender.sendto(bytes(9000), stream.udp_address)
        for _ in range(2000):
            if stream.drops.oversized or stream._stop.wait(0.01):
                break
        assert [fix.t for fix in stream.read()] == [3, 4, 5, 6, 7]
        assert stream.drops == Drops(oversized=1, unread=3)


def test_a_port_in_use_is_one_line():
    with open_stream(udp="127.0.0.1:0") as first:
        address = f"127.0.0.1:{first.udp_address[1]}"
        with pytest.raises(OwlError, match=f"^cannot listen on UDP {address}: .*in use$"):
            open_stream(udp=address).__enter__()


def test_addresses():
    assert parse_address("7450") == ("0.0.0.0", 7450)
    assert parse_address("127.0.0.1:1") == ("127.0.0.1", 1)
    for wrong in ("", "127.0.0.1", "a:65536", "a:-1", "²"):
        with pytest.raises(OwlError, match="expected PORT or HOST:PORT"):
            parse_address(wrong)
