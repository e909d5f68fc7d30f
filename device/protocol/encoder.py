"""Writes Owl frames. Apart from the decoder, because a tag never sends."""

from device.protocol.frames import (
    ANCHOR,
    FIELD_COUNT,
    FLAGS_AT,
    FORMAT_VERSION,
    HAS_POSITION,
    IN_SYNC,
    LENGTH,
    MAGIC,
    NETWORK,
    NETWORK_AT,
    POSITION_AT,
    POSITION_MM,
    PULSE,
    SLOT_US,
    SLOT_US_AT,
    TIME_AT,
    TIME_HI,
    TIME_LO,
)
from device.viper import micropython, ptr8, ptr32


@micropython.viper
def encode(fields: ptr32, frame: ptr8) -> int:
    """Write the frame that `frames.decode` reads back as `fields`, and give its length."""
    frame[0] = int(MAGIC) & 0xFF
    frame[1] = int(FORMAT_VERSION) & 0xFF
    for field in range(int(ANCHOR), int(IN_SYNC)):
        frame[field + 1] = fields[field] & 0xFF
    flags = fields[int(IN_SYNC)] | (fields[int(PULSE)] << 1) | (fields[int(HAS_POSITION)] << 2)
    frame[int(FLAGS_AT)] = flags & 0xFF
    frame[int(NETWORK_AT)] = fields[int(NETWORK)] & 0xFF
    frame[int(NETWORK_AT) + 1] = (fields[int(NETWORK)] >> 8) & 0xFF
    frame[int(SLOT_US_AT)] = fields[int(SLOT_US)] & 0xFF
    frame[int(SLOT_US_AT) + 1] = (fields[int(SLOT_US)] >> 8) & 0xFF
    hi = fields[int(TIME_HI)]
    lo = fields[int(TIME_LO)]
    frame[int(TIME_AT)] = lo & 0xFF
    frame[int(TIME_AT) + 1] = (lo >> 8) & 0xFF
    frame[int(TIME_AT) + 2] = ((lo >> 16) | (hi << 4)) & 0xFF
    frame[int(TIME_AT) + 3] = (hi >> 4) & 0xFF
    frame[int(TIME_AT) + 4] = (hi >> 12) & 0xFF
    for index in range(int(FIELD_COUNT) - int(POSITION_MM)):
        value = fields[int(POSITION_MM) + index]
        frame[int(POSITION_AT) + 3 * index] = value & 0xFF
        frame[int(POSITION_AT) + 1 + 3 * index] = (value >> 8) & 0xFF
        frame[int(POSITION_AT) + 2 + 3 * index] = (value >> 16) & 0xFF
    return int(LENGTH)
