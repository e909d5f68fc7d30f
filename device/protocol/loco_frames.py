"""Decodes the TDoA2 and TDoA3 broadcasts of Bitcraze's Loco Positioning anchors.

Their timestamps are the low 32 bits of the sender's counter: `hi` is bits 20..31, `lo` 0..19.
"""

from device.viper import const, inline, micropython, ptr8, ptr32

# Slots of a remote: what the sender last heard of another anchor.
REMOTE_ID = const(0)  # [1] 0..255; each frame
REMOTE_SEQUENCE = const(REMOTE_ID + 1)  # [1] 0..127; each frame
HEARD_HI = const(REMOTE_SEQUENCE + 1)  # [1] 0..4095; each frame
HEARD_LO = const(HEARD_HI + 1)  # [1] 0..1048575; each frame
# From it to the sender, antenna delays included. One with 0 is not kept.
FLIGHT_TICKS = const(HEARD_LO + 1)  # [1] ticks, 0..65535; each frame
REMOTE_WORDS = const(FLIGHT_TICKS + 1)  # [end]

_MAX_REMOTES = const(16)  # all that the longest frame has room for

# Slots of the decoded fields.
SENDER = const(0)  # [1] 0..255; each frame
# TDoA3 has only these 7 bits.
SEQUENCE = const(SENDER + 1)  # [1] 0..127; each frame
SEND_HI = const(SEQUENCE + 1)  # [1] 0..4095; each frame
SEND_LO = const(SEND_HI + 1)  # [1] 0..1048575; each frame
HAS_POSITION = const(SEND_LO + 1)  # [1] flag; each frame
# Within 1024 m if HAS_POSITION.
POSITION_MM = const(HAS_POSITION + 1)  # [3] mm, -2^20..2^29; a frame with a position
# The slot after the last remote.
REMOTES_END = const(POSITION_MM + 3)  # [1] 0..89; each frame
REMOTES = const(REMOTES_END + 1)  # [_MAX_REMOTES x REMOTE_WORDS]
FIELD_COUNT = const(REMOTES + _MAX_REMOTES * REMOTE_WORDS)  # [end]

ANTENNA_DELAYS_TICKS = const(32951)  # the nominal part of a flight time that is no flight

_MAX_FRAME_BYTES = const(127)
# Places in a frame, after its 802.15.4 header, and the first bytes of the two payloads.
_SOURCE = const(13)
_PAYLOAD = const(21)
_TDOA2 = const(0x22)
_TDOA2_ANCHORS = const(8)
_TDOA2_SEQUENCES = const(_PAYLOAD + 1)
_TDOA2_STAMPS = const(_TDOA2_SEQUENCES + _TDOA2_ANCHORS)
_TDOA2_FLIGHTS = const(_TDOA2_STAMPS + 4 * _TDOA2_ANCHORS)
_TDOA2_END = const(_TDOA2_FLIGHTS + 2 * _TDOA2_ANCHORS)
_TDOA3 = const(0x30)
_TDOA3_SEQUENCE = const(_PAYLOAD + 1)
_TDOA3_STAMP = const(_TDOA3_SEQUENCE + 1)
_TDOA3_COUNT = const(_TDOA3_STAMP + 4)
_TDOA3_REMOTES = const(_TDOA3_COUNT + 1)
_HAS_FLIGHT = const(0x80)  # in the sequence byte of a TDoA3 remote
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
        sequence = frame[_TDOA3_SEQUENCE]
        sent = _TDOA3_STAMP
        left = frame[_TDOA3_COUNT]
        at = _TDOA3_REMOTES
        while left > 0:
            if at + 6 > length:
                return 0
            if frame[at + 1] & _HAS_FLIGHT:
                if at + 8 > length:
                    return 0
                _add_remote(frame, fields, frame[at], frame[at + 1], at + 2, at + 6)
                at += 2
            at += 6
            left -= 1
    elif frame[_PAYLOAD] == _TDOA2 and length >= _TDOA2_END and sender < _TDOA2_ANCHORS:
        sequence = frame[_TDOA2_SEQUENCES + sender]
        sent = _TDOA2_STAMPS + 4 * sender
        anchor = 0
        while anchor < _TDOA2_ANCHORS:  # one that the sender missed has a flight time of 0
            heard = _TDOA2_STAMPS + 4 * anchor
            at = _TDOA2_FLIGHTS + 2 * anchor
            _add_remote(frame, fields, anchor, frame[_TDOA2_SEQUENCES + anchor], heard, at)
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
