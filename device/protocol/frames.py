"""The fields of an Owl frame, and its decoder. docs/protocol.md draws the bytes."""

from device.viper import const, micropython, ptr8, ptr32

MAGIC = const(0x4F)  # no IEEE 802.15.4 beacon, data or command frame starts so
FORMAT_VERSION = const(1)
LENGTH = const(40)  # bytes, without the CRC

# Indices into the `fields` buffer. Those up to ECHO_TOKEN are the frame's bytes 1 to 14.
VERSION = const(0)
ANCHOR = const(1)  # the sender, 0..31
REFERENCE = const(2)  # the anchor that keeps the network's time, 0..31
HOPS = const(3)  # from the reference, 0..31
SLOT = const(4)  # 0..ROUND_SLOTS - 1
ROUND_SLOTS = const(5)  # 3..MAX_ROUND_SLOTS
WANTED_SLOTS = const(6)  # the longest round that anyone asks for, ROUND_SLOTS..MAX_ROUND_SLOTS
BEAT = const(7)  # the reference's count of rounds, modulo 256
SIGMA_MM = const(8)  # standard deviation of the stamp against network time, 0..255
TOKEN = const(9)  # drawn at boot, 0..255: tells two anchors with one id apart
ECHO_ANCHOR = const(10)  # two entries: 0..31, or NO_ECHO
ECHO_TOKEN = const(12)  # two entries: the token in the echoed frame
IN_SYNC = const(14)  # 0 or 1; only with 1 is the stamp fit for positioning
PULSE = const(15)  # 0 or 1: the reference's extra frame, in slot 0
HAS_POSITION = const(16)  # 0 or 1
NETWORK = const(17)  # 0..65535
SLOT_US = const(18)  # MIN_SLOT_US..MAX_SLOT_US
TIME_HI = const(19)  # when the frame left, in network time
TIME_LO = const(20)
POSITION_MM = const(21)  # x, y, z, each within MAX_POSITION_MM
ECHO_TICKS = const(24)  # two entries: arrival in network time minus the echoed stamp, +-2**23
FIELD_COUNT = const(26)

NO_ECHO = const(255)
MAX_ROUND_SLOTS = const(100)
MIN_SLOT_US = const(500)
MAX_SLOT_US = const(10_000)
MAX_POSITION_MM = const(1_000_000)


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
    flags = frame[15]
    fields[IN_SYNC] = flags & 1
    fields[PULSE] = (flags >> 1) & 1
    fields[HAS_POSITION] = flags >> 2
    fields[NETWORK] = frame[16] | (frame[17] << 8)
    slot_us = frame[18] | (frame[19] << 8)
    fields[SLOT_US] = slot_us
    fields[TIME_LO] = frame[20] | (frame[21] << 8) | ((frame[22] & 15) << 16)
    fields[TIME_HI] = (frame[22] >> 4) | (frame[23] << 4) | (frame[24] << 12)
    index = POSITION_MM
    byte = 25
    while index < FIELD_COUNT:
        value = frame[byte] | (frame[byte + 1] << 8) | (((frame[byte + 2] ^ 128) - 128) << 16)
        if index < ECHO_TICKS and (value > MAX_POSITION_MM or value + MAX_POSITION_MM < 0):
            return 0
        fields[index] = value
        index += 1
        byte += 3
    slots = fields[ROUND_SLOTS]
    if (
        flags > 7
        or (fields[ANCHOR] | fields[REFERENCE] | fields[HOPS]) > 31
        or slots < 3
        or slots <= fields[SLOT]
        or slots > fields[WANTED_SLOTS]
        or fields[WANTED_SLOTS] > MAX_ROUND_SLOTS
        or slot_us < MIN_SLOT_US
        or slot_us > MAX_SLOT_US
        or ((fields[ECHO_ANCHOR] + 1) & 255) > 32
        or ((fields[ECHO_ANCHOR + 1] + 1) & 255) > 32
    ):
        return 0
    return 1
