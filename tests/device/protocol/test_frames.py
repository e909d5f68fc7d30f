import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device.protocol import frames
from device.viper import int32s
from tests.device.protocol import frame_strategies
from tests.runtimes import COPIES, device_on

# Put together from the table in docs/protocol.md, not by the encoder.
EXAMPLE = bytes.fromhex(
    "4f 01 03 00 01 04 0a 0c 2a 11 9c 05ff 7700 05 0102 e803 9a78563412"
    "a00f00 98efff 881300 f40700 ffffff"
)


def decode(data, runtime="checked"):
    fields = int32s(frames.FIELD_COUNT)
    module = device_on(runtime).module("device.protocol.frames")
    return module.decode(bytearray(data or b"\0"), len(data), fields), fields


@pytest.mark.parametrize("runtime", COPIES)
def test_the_documented_layout_is_read_and_written(runtime):
    accepted, fields = decode(EXAMPLE, runtime)
    expected = {
        "ANCHOR": [3], "REFERENCE": [0], "HOPS": [1], "SLOT": [4], "ROUND_SLOTS": [10],
        "WANTED_SLOTS": [12], "BEAT": [42], "SIGMA_MM": [17], "TOKEN": [156],
        "ECHO_ANCHOR": [5, 255], "ECHO_TOKEN": [119, 0], "ECHO_TICKS": [2036, -1],
        "IN_SYNC": [1], "PULSE": [0], "HAS_POSITION": [1], "NETWORK": [513], "SLOT_US": [1000],
        "TIME_HI": [0x12345], "TIME_LO": [0x6789A], "POSITION_MM": [4000, -4200, 5000],
    }  # fmt: skip
    assert accepted
    for name, values in expected.items():
        assert list(fields[getattr(frames, name) :][: len(values)]) == values, name
    frame = bytearray(frames.LENGTH)
    assert device_on(runtime).module("device.protocol.encoder").encode(fields, frame) == 40
    assert frame == EXAMPLE


@given(frame_strategies.fields())
def test_every_field_survives_the_air(fields):
    assert decode(frame_strategies.encoded(fields)) == (1, fields)


@pytest.mark.parametrize(
    ("byte", "value"),
    [(0, 0x41), (2, 32), (3, 32), (4, 32), (5, 10), (6, 2), (7, 9), (7, 101), (11, 32), (12, 254),
     (15, 8), (19, 0), (19, 0x28), (27, 0x10), (33, 0xF0)],
)  # fmt: skip
def test_a_field_out_of_range_is_refused(byte, value):
    assert not decode(EXAMPLE[:byte] + bytes([value]) + EXAMPLE[byte + 1 :])[0]


def test_a_newer_version_is_refused_and_named():
    accepted, fields = decode(b"\x4f\x02" + EXAMPLE[2:] + b"more")
    assert (accepted, fields[frames.VERSION]) == (0, 2)


@settings(max_examples=300)
@given(st.binary(max_size=125) | frame_strategies.mutated())
def test_any_bytes_are_refused_or_mean_exactly_a_legal_frame(data):
    accepted, fields = decode(data)
    if accepted:
        assert frame_strategies.encoded(fields) == data
        for index, (low, high) in frame_strategies.RANGES.items():
            assert low <= fields[index] <= high
        assert fields[frames.SLOT] < fields[frames.ROUND_SLOTS] <= fields[frames.WANTED_SLOTS]
