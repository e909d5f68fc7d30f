"""A tag's view of network time: which frames belong to it, and how far apart they lie.

For each usable frame it gives the span since the one before, on the tag's radio clock, and the
gain: how much longer that span was than the one between their send stamps. The gain is the change
in path length plus what the two clocks drifted apart, and it stays small where stamps do not.
"""

from device.fixed import COUNT_MASK, TICKS_MASK, divide, elapsed_us, magnitude, mul15
from device.protocol.frames import (
    ANCHOR,
    HAS_POSITION,
    IN_SYNC,
    NETWORK,
    REFERENCE,
    ROUND_SLOTS,
    SLOT_US,
    TIME_HI,
    TIME_LO,
    VERSION,
    decode,
)
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr8, ptr32

if TYPE_CHECKING:
    from array import array

# What `follow` gives.
SKIPPED = const(0)
FOLLOWED = const(1)
ACQUIRED = const(2)  # the first frame of a new run: SKEW is fresh, SPAN and GAIN mean nothing

SPAN = const(0)  # in 64 ticks, so that 2**30 are a "clock second" of 1.075 s; below 2**28
GAIN = const(1)  # metres, Q16
SKEW = const(2)  # network clock against the tag's, in 4 m per clock second, Q16
ARRIVED_US = const(3)  # host time of the arrival, without the wait for the poll
LOCKED = const(4)  # clear it to acquire the clock again
SENDER = const(5)  # of the last frame if it was this network's, else -1
_NETWORK = const(6)
FOLLOWING = const(7)  # the reference anchor whose time is followed
_DISSENT = const(8)  # frames on another reference's time, less those on this one's
_ANCHOR = const(9)  # sender of the last frame taken, or -1
_RX_HI = const(10)
_RX_LO = const(11)
_TX_HI = const(12)
_TX_LO = const(13)
_REFUSALS = const(14)  # implausible stamps in a row
NEIGHBOUR = const(15)  # the last other network heard, or -1
# Counters, in the order of the names that `tag_status` gives them.
FOREIGN = const(16)
_MALFORMED = const(17)
_OTHER_NETWORK = const(18)
_OUT_OF_SYNC = const(19)
_OTHER_REFERENCE = const(20)
_BAD_STAMPS = const(21)
_CLOCK_STARTS = const(22)
_WORDS = const(23)

_MAX_SPAN_HI = const(15_000)  # 0.246 s
_MAX_GAP_US = const(400_000)  # on the host's clock, which tells the radio's 17 s wraps apart
_MIN_ACQUISITION_SPAN = const(1_400_000)  # 1.4 ms: less than any round
_MAX_PATH_TICKS = const(1 << 17)  # 600 m
_SKEW_AGREEMENT = const(8 << 16)  # 30 m/s; a path outlier of 0.3 m in one round breaks it
_PATIENCE = const(8)  # frames


def new_timebase(network: int) -> "array[int]":
    base = int32s(_WORDS)
    base[_NETWORK] = network
    base[_ANCHOR] = base[NEIGHBOUR] = -1
    base[SKEW] = 0x3FFFFFFF  # agrees with no measured skew
    return base


@micropython.viper
def _count(base: ptr32, counter: int) -> int:
    base[counter] = (base[counter] + 1) & int(COUNT_MASK)
    return SKIPPED


@micropython.viper
def follow(base: ptr32, frame: ptr8, rx: ptr32, fields: ptr32, now_us: int) -> int:
    """Decode a received frame into `fields`, and place it in time."""
    base[SENDER] = -1
    if not int(decode(frame, rx[0], fields)):
        return int(_count(base, _MALFORMED if fields[int(VERSION)] else FOREIGN))
    if fields[int(NETWORK)] != base[_NETWORK]:
        base[NEIGHBOUR] = fields[int(NETWORK)]
        return int(_count(base, _OTHER_NETWORK))
    base[SENDER] = fields[int(ANCHOR)]
    if not fields[int(IN_SYNC)] & fields[int(HAS_POSITION)]:
        return int(_count(base, _OUT_OF_SYNC))
    gap_us = int(elapsed_us(now_us, base[ARRIVED_US]))
    fresh = 1 if gap_us >= 0 and gap_us < _MAX_GAP_US and base[_ANCHOR] >= 0 else 0
    # The halves of a split network keep different times. Stay with the larger.
    if fields[int(REFERENCE)] != base[FOLLOWING]:
        base[_DISSENT] += 1
        if fresh and base[_DISSENT] < _PATIENCE:
            return int(_count(base, _OTHER_REFERENCE))
        base[FOLLOWING] = fields[int(REFERENCE)]
        base[_DISSENT] = 0
        fresh = 0
    elif base[_DISSENT]:
        base[_DISSENT] -= 1

    span_hi = (rx[1] - base[_RX_HI]) & 0xFFFFF
    span = 0
    gain = 0
    plausible = 0
    if span_hi > _MAX_SPAN_HI:
        fresh = 0
    else:
        span_lo = rx[2] - base[_RX_LO]
        span = (span_hi << 14) + (span_lo >> 6)
        gain = (span_hi - fields[int(TIME_HI)] + base[_TX_HI] + 8) & 0xFFFFF
        if gain < 16 and span > 0:
            gain = ((gain - 8) << 20) + span_lo - fields[int(TIME_LO)] + base[_TX_LO]
            # No two crystals are 122 ppm apart.
            slack = _MAX_PATH_TICKS if base[LOCKED] else 0
            if int(magnitude(gain)) <= (span >> 7) + slack:
                plausible = 1
                gain = gain * 307 + int(mul15(gain, 15_710))  # 4.69176 mm a tick

    result = SKIPPED
    if not fresh:
        base[LOCKED] = 0
    elif base[LOCKED]:
        if plausible:
            result = FOLLOWED
        else:
            base[_REFUSALS] += 1
            if base[_REFUSALS] < _PATIENCE:
                return int(_count(base, _BAD_STAMPS))
            base[LOCKED] = 0
    elif fields[int(ANCHOR)] != base[_ANCHOR]:
        # Only two frames over the same path give the skew. Wait for this anchor's next.
        if gap_us < (fields[int(ROUND_SLOTS)] * fields[int(SLOT_US)] * 5) >> 2:
            return SKIPPED
    elif span < _MIN_ACQUISITION_SPAN:
        return SKIPPED
    elif plausible:
        skew = int(divide(0 - gain, span, 28))
        if int(magnitude((skew >> 1) - (base[SKEW] >> 1))) < _SKEW_AGREEMENT >> 1:
            base[LOCKED] = 1
            _count(base, _CLOCK_STARTS)
            result = ACQUIRED
        base[SKEW] = skew

    # A frame that waited for a stalled host still arrived when the radio says it did.
    if result == FOLLOWED:
        span_us = (span >> 10) + (span >> 14) + 2  # a little long, in case the host runs fast
        if span_us < gap_us:
            now_us = (base[ARRIVED_US] + span_us) & int(TICKS_MASK)
    base[ARRIVED_US] = now_us
    base[SPAN] = span
    base[GAIN] = gain
    base[_ANCHOR] = fields[int(ANCHOR)]
    base[_RX_HI] = rx[1]
    base[_RX_LO] = rx[2]
    base[_TX_HI] = fields[int(TIME_HI)]
    base[_TX_LO] = fields[int(TIME_LO)]
    base[_REFUSALS] = 0
    return result
