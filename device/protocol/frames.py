"""The fields of an Owl frame, and its decoder. docs/protocol.md draws the bytes."""

from device.viper import const, inline, micropython, ptr8, ptr32

MAGIC = const(0x4F)  # no IEEE 802.15.4 beacon, data or command frame starts so
FORMAT_VERSION = const(1)

# Slots of `fields`. A refused frame leaves its raw bytes in them, so a range here can be wider
# than what `decode` accepts. Those up to ECHO_TOKEN are the frame's bytes 1 to 14.
VERSION = const(0)  # [1] 0..255; each frame
# The sender, the anchor that keeps the network's time, and the hops between: below MAX_ANCHORS.
ANCHOR = const(VERSION + 1)  # [1] 0..255; each frame
REFERENCE = const(ANCHOR + 1)  # [1] 0..255; each frame
HOPS = const(REFERENCE + 1)  # [1] 0..255; each frame
# SLOT < ROUND_SLOTS <= WANTED_SLOTS, the longest round that anyone asks for.
SLOT = const(HOPS + 1)  # [1] 0..255; each frame
ROUND_SLOTS = const(SLOT + 1)  # [1] 0..255; each frame
WANTED_SLOTS = const(ROUND_SLOTS + 1)  # [1] 0..255; each frame
# The reference's count of rounds, which comes round.
BEAT = const(WANTED_SLOTS + 1)  # [1] 0..255; each frame
# The standard deviation of the stamp against network time.
SIGMA_MM = const(BEAT + 1)  # [1] mm, 0..255; each frame
# Tells two anchors with one id apart. An anchor's own is -1 until it is drawn.
TOKEN = const(SIGMA_MM + 1)  # [1] -1..255; each frame
# The senders of the two echoed frames, or NO_ECHO, and the tokens in those frames.
ECHO_ANCHOR = const(TOKEN + 1)  # [2] 0..255; each frame
ECHO_TOKEN = const(ECHO_ANCHOR + 2)  # [2] 0..255; each frame
# Only with 1 is the stamp fit for positioning.
IN_SYNC = const(ECHO_TOKEN + 2)  # [1] flag; each frame
# 1 in the reference's extra frame, in slot 0.
PULSE = const(IN_SYNC + 1)  # [1] flag; each frame
# 0 or 1 in a frame that is accepted.
HAS_POSITION = const(PULSE + 1)  # [1] 0..63; each frame
NETWORK = const(HAS_POSITION + 1)  # [1] 0..65535; each frame
SLOT_US = const(NETWORK + 1)  # [1] us, 0..65535; each frame
# When the frame left, in network time.
TIME_HI = const(SLOT_US + 1)  # [1] 0..1048575; each frame
TIME_LO = const(TIME_HI + 1)  # [1] 0..1048575; each frame
POSITION_MM = const(TIME_LO + 1)  # [3] mm, -1000000..1000000; each frame
# For each echo, its arrival in network time minus its stamp.
ECHO_TICKS = const(POSITION_MM + 3)  # [2] ticks, -2^23..2^23; each frame
FIELD_COUNT = const(ECHO_TICKS + 2)  # [end]

# Where the other fields lie in the frame. Those from POSITION_MM on take three bytes each.
FLAGS_AT = const(1 + IN_SYNC)
NETWORK_AT = const(FLAGS_AT + 1)
SLOT_US_AT = const(NETWORK_AT + 2)
TIME_AT = const(SLOT_US_AT + 2)
POSITION_AT = const(TIME_AT + 5)
LENGTH = const(POSITION_AT + 3 * (FIELD_COUNT - POSITION_MM))  # bytes, without the CRC

MAX_ANCHORS = const(32)  # a power of two
LAST_ANCHOR = const(MAX_ANCHORS - 1)
NO_ECHO = const(255)
MIN_ROUND_SLOTS = const(3)  # the pulse, one anchor and the spare
MAX_ROUND_SLOTS = const(100)
MIN_SLOT_US = const(500)
DEFAULT_SLOT_US = const(1000)
MAX_SLOT_US = const(10_000)
MAX_ROUND_US = const(200_000)
MAX_POSITION_MM = const(1_000_000)


@inline
@micropython.viper
def decode(frame: ptr8, length: int, fields: ptr32) -> int:
    """Fill `fields` and give 1 if the bytes are a well-formed frame of this version.

    Otherwise give 0. Then only VERSION means anything: it is 0 unless the frame is Owl's.
    """
    fields[VERSION] = 0
    if length < 2 or frame[0] != MAGIC:
        return 0
    fields[VERSION] = frame[1]
    if length != LENGTH or frame[1] != FORMAT_VERSION:
        return 0
    for field in range(ANCHOR, IN_SYNC):
        fields[field] = frame[field + 1]
    flags = frame[FLAGS_AT]
    fields[IN_SYNC] = flags & 1
    fields[PULSE] = (flags >> 1) & 1
    fields[HAS_POSITION] = flags >> 2
    fields[NETWORK] = frame[NETWORK_AT] | (frame[NETWORK_AT + 1] << 8)
    slot_us = frame[SLOT_US_AT] | (frame[SLOT_US_AT + 1] << 8)
    fields[SLOT_US] = slot_us
    fields[TIME_LO] = frame[TIME_AT] | (frame[TIME_AT + 1] << 8) | ((frame[TIME_AT + 2] & 15) << 16)
    fields[TIME_HI] = (
        (frame[TIME_AT + 2] >> 4) | (frame[TIME_AT + 3] << 4) | (frame[TIME_AT + 4] << 12)
    )
    index = POSITION_MM
    byte = POSITION_AT
    while index < FIELD_COUNT:
        value = frame[byte] | (frame[byte + 1] << 8) | (((frame[byte + 2] ^ 128) - 128) << 16)
        if index < ECHO_TICKS and (value > MAX_POSITION_MM or value + MAX_POSITION_MM < 0):
            break
        fields[index] = value
        index += 1
        byte += 3
    slots = fields[ROUND_SLOTS]
    if (
        index < FIELD_COUNT
        or flags > 7
        or (fields[ANCHOR] | fields[REFERENCE] | fields[HOPS]) > LAST_ANCHOR
        or slots < MIN_ROUND_SLOTS
        or slots <= fields[SLOT]
        or slots > fields[WANTED_SLOTS]
        or fields[WANTED_SLOTS] > MAX_ROUND_SLOTS
        or slot_us < MIN_SLOT_US
        or slot_us > MAX_SLOT_US
        # Adding 1 turns NO_ECHO into 0.
        or ((fields[ECHO_ANCHOR] + 1) & 255) > MAX_ANCHORS
        or ((fields[ECHO_ANCHOR + 1] + 1) & 255) > MAX_ANCHORS
    ):
        return 0
    return 1
