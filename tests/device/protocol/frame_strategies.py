"""Hypothesis strategies for Owl frames, well-formed and damaged."""

from array import array

from hypothesis import strategies as st

from device.protocol import frames
from device.protocol.encoder import encode

_ID, _BYTE, _FLAG = (0, 31), (0, 255), (0, 1)
RANGES = {
    frames.VERSION: (1, 1), frames.ANCHOR: _ID, frames.REFERENCE: _ID, frames.HOPS: _ID,
    frames.BEAT: _BYTE, frames.SIGMA_MM: _BYTE, frames.TOKEN: _BYTE,
    frames.ECHO_TOKEN: _BYTE, frames.ECHO_TOKEN + 1: _BYTE,
    frames.IN_SYNC: _FLAG, frames.PULSE: _FLAG, frames.HAS_POSITION: _FLAG,
    frames.NETWORK: (0, 0xFFFF), frames.SLOT_US: (500, 10_000),
    frames.TIME_HI: (0, 0xFFFFF), frames.TIME_LO: (0, 0xFFFFF),
    **{frames.POSITION_MM + axis: (-1_000_000, 1_000_000) for axis in range(3)},
    **{frames.ECHO_TICKS + echo: (-(2**23), 2**23 - 1) for echo in range(2)},
}  # fmt: skip


@st.composite
def fields(draw):
    values = array("i", [0] * frames.FIELD_COUNT)
    for index, (low, high) in RANGES.items():
        values[index] = draw(st.integers(low, high))
    values[frames.ROUND_SLOTS] = slots = draw(st.integers(3, 100))
    values[frames.SLOT] = draw(st.integers(0, slots - 1))
    values[frames.WANTED_SLOTS] = draw(st.integers(slots, 100))
    for echo in range(2):
        values[frames.ECHO_ANCHOR + echo] = draw(st.integers(0, 31) | st.just(frames.NO_ECHO))
    return values


def encoded(values):
    frame = bytearray(frames.LENGTH)
    encode(values, frame)
    return bytes(frame)


@st.composite
def mutated(draw):
    frame = bytearray(encoded(draw(fields())))
    for _ in range(draw(st.integers(1, 3))):
        frame[draw(st.integers(0, len(frame) - 1))] = draw(st.integers(0, 255))
    return bytes(frame[: draw(st.just(len(frame)) | st.integers(0, len(frame)))])
