"""Decodes the TDoA2 and TDoA3 broadcasts of Bitcraze's Loco Positioning anchors.

Their timestamps are the low 32 bits of the sender's counter: `hi` is bits 20..31, `lo` 0..19.
"""

from device.viper import const, inline, micropython, ptr8, ptr32

# Slots of the decoded fields.
SENDER = const(0)  # 0..255
SEQUENCE = const(1)  # 7 bits, which is all that TDoA3 has
SEND_HI = const(2)
SEND_LO = const(3)
HAS_POSITION = const(4)
POSITION_MM = const(5)  # three, each within +-1024 m
REMOTES_END = const(8)  # the slot after the last remote
REMOTES = const(9)  # what the sender last heard of other anchors, REMOTE_WORDS for each
FIELD_COUNT = const(89)  # the longest frame has room for 16 remotes

# Slots of a remote.
REMOTE_ID = const(0)
REMOTE_SEQUENCE = const(1)
HEARD_HI = const(2)
HEARD_LO = const(3)
FLIGHT_TICKS = const(4)  # from it to the sender, antenna delays included; never 0
REMOTE_WORDS = const(5)

ANTENNA_DELAYS_TICKS = const(32951)  # the nominal part of a flight time that is no flight

_MAX_FRAME_BYTES = const(127)
_SOURCE = const(13)
_PAYLOAD = const(21)
_TDOA2 = const(0x22)
_TDOA2_END = const(78)
_TDOA3 = const(0x30)
_TDOA3_REMOTES = const(28)
_POSITION_BYTES = const(14)
_NOT_A_POSITION = const(1 << 29)


@inline
@micropython.viper
def _hi(frame: ptr8, at: int) -> int:
    return (frame[at + 3] << 4) | (frame[at + 2] >> 4)


@inline
@micropython.viper
def _lo(frame: ptr8, at: int) -> int:
    return ((frame[at + 2] & 0xF) << 16) | (frame[at + 1] << 8) | frame[at]


@micropython.viper
def _millimetres(frame: ptr8, at: int) -> int:
    """A float32 in metres, rounded. NaN and anything from 1024 m up give _NOT_A_POSITION."""
    exponent = ((frame[at + 3] & 0x7F) << 1) | (frame[at + 2] >> 7)
    if exponent > 136:
        return _NOT_A_POSITION
    if exponent < 116:  # under half a millimetre
        return 0
    mantissa = 0x800000 | (frame[at + 2] << 16) | (frame[at + 1] << 8) | frame[at]
    size = (((mantissa * 125) >> (146 - exponent)) + 1) >> 1
    if frame[at + 3] & 0x80:
        return 0 - size
    return size


@micropython.viper
def _add_remote(frame: ptr8, fields: ptr32, anchor: int, sequence: int, heard: int, at: int) -> int:
    """Keep a remote whose stamp is at `heard` and flight time at `at`, if that time is known."""
    flight_ticks = frame[at] | (frame[at + 1] << 8)
    if flight_ticks == 0 or anchor == fields[SENDER]:
        return 0
    remote = fields[REMOTES_END]
    fields[remote + REMOTE_ID] = anchor
    fields[remote + REMOTE_SEQUENCE] = sequence & 0x7F
    fields[remote + HEARD_HI] = int(_hi(frame, heard))
    fields[remote + HEARD_LO] = int(_lo(frame, heard))
    fields[remote + FLIGHT_TICKS] = flight_ticks
    fields[REMOTES_END] = remote + REMOTE_WORDS
    return 1


@micropython.viper
def decode(frame: ptr8, length: int, fields: ptr32) -> int:
    """Fill `fields` from a frame without its CRC. Gives 0 if it is no whole Loco broadcast."""
    if length < _TDOA3_REMOTES or length > _MAX_FRAME_BYTES:
        return 0
    if frame[0] != 0x41 or frame[1] != 0xDC or frame[19] != 0xCF or frame[20] != 0xBC:
        return 0
    sender = frame[_SOURCE]
    fields[SENDER] = sender
    fields[REMOTES_END] = REMOTES
    if frame[_PAYLOAD] == _TDOA3:
        sequence = frame[_PAYLOAD + 1]
        sent = _PAYLOAD + 2
        left = frame[_PAYLOAD + 6]
        at = _TDOA3_REMOTES
        while left > 0:
            if at + 6 > length:
                return 0
            if frame[at + 1] & 0x80:
                if at + 8 > length:
                    return 0
                _add_remote(frame, fields, frame[at], frame[at + 1], at + 2, at + 6)
                at += 2
            at += 6
            left -= 1
    elif frame[_PAYLOAD] == _TDOA2 and length >= _TDOA2_END and sender < 8:
        sequence = frame[_PAYLOAD + 1 + sender]
        sent = _PAYLOAD + 9 + 4 * sender
        anchor = 0
        while anchor < 8:  # one that the sender missed has a flight time of 0
            heard = _PAYLOAD + 9 + 4 * anchor
            at = _PAYLOAD + 41 + 2 * anchor
            _add_remote(frame, fields, anchor, frame[_PAYLOAD + 1 + anchor], heard, at)
            anchor += 1
        at = _TDOA2_END
    else:
        return 0
    fields[SEQUENCE] = sequence & 0x7F
    fields[SEND_HI] = int(_hi(frame, sent))
    fields[SEND_LO] = int(_lo(frame, sent))
    fields[HAS_POSITION] = 0
    if at + _POSITION_BYTES <= length and frame[at] == 0xF0 and frame[at + 1] == 0x01:
        fields[HAS_POSITION] = 1
        axis = 0
        while axis < 3:
            value = int(_millimetres(frame, at + 2 + 4 * axis))
            fields[POSITION_MM + axis] = value
            if value == _NOT_A_POSITION:
                fields[HAS_POSITION] = 0
            axis += 1
    return 1
