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
from device.protocol.radio_time import HALF_BITS, HALF_MASK
from device.protocol.tuning import (
    MAX_GAP_US,
    MAX_PATH_TICKS,
    MAX_SPAN_HI,
    MIN_ACQUISITION_SPAN,
    PATIENCE_FRAMES,
    SKEW_AGREEMENT,
    TICK_M_Q16,
    TICK_M_Q16_REST_Q15,
)
from device.radio import RX_FIRST_PATH_LEVEL, RX_LENGTH, RX_LEVEL, RX_STAMP_HI, RX_STAMP_LO
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr8, ptr32

if TYPE_CHECKING:
    from array import array

# What `follow` gives.
SKIPPED = const(0)
FOLLOWED = const(1)
ACQUIRED = const(2)  # the first frame of a new run: SKEW is fresh, SPAN and GAIN mean nothing

# Slots of a time base. A frame is taken when it becomes the one that the next is measured from.
# 2**30 of these are a "clock second" of 1.075 s.
SPAN = const(0)  # [1] 64 ticks, -2^14..2^28; a frame taken
GAIN = const(SPAN + 1)  # [1] m Q16, -2^14..2^14; a frame taken
# The network's clock against the tag's. The filter keeps it up while LOCKED.
SKEW = const(GAIN + 1)  # [1] 4 m per clock second Q16, -2^14..2^14; acquiring
# The arrival, without the wait for the poll.
ARRIVED_US = const(SKEW + 1)  # [1] host us, ticks; a frame taken
# By how much its first path was weaker than its whole signal.
FADE = const(ARRIVED_US + 1)  # [1] dB Q8, -256..256; a frame taken
# Clear it to acquire the clock again.
LOCKED = const(FADE + 1)  # [1] flag; a gap, bad stamps, another reference
# Of the last frame if it was this network's, else -1.
SENDER = const(LOCKED + 1)  # [1] -1..31; each frame
_NETWORK = const(SENDER + 1)  # [1] 0..65535; never
# The reference anchor whose time is followed.
FOLLOWING = const(_NETWORK + 1)  # [1] 0..31; another reference
# Frames on another reference's time, less those on this one's.
_DISSENT = const(FOLLOWING + 1)  # [1] 0..255; another reference
# The sender, or -1, and the arrival and the stamp of the last frame taken.
_ANCHOR = const(_DISSENT + 1)  # [1] -1..31; a frame taken
_RX_HI = const(_ANCHOR + 1)  # [1] 0..1048575; a frame taken
_RX_LO = const(_RX_HI + 1)  # [1] 0..1048575; a frame taken
_TX_HI = const(_RX_LO + 1)  # [1] 0..1048575; a frame taken
_TX_LO = const(_TX_HI + 1)  # [1] 0..1048575; a frame taken
# Implausible stamps in a row.
_REFUSALS = const(_TX_LO + 1)  # [1] 0..255; a frame taken
# The last other network heard, or -1.
NEIGHBOUR = const(_REFUSALS + 1)  # [1] -1..65535; never
# Counters, in the order of the names that `tag_status` gives them.
FOREIGN = const(NEIGHBOUR + 1)  # [1] count; never
_MALFORMED = const(FOREIGN + 1)  # [1] count; never
_OTHER_NETWORK = const(_MALFORMED + 1)  # [1] count; never
_OUT_OF_SYNC = const(_OTHER_NETWORK + 1)  # [1] count; never
_OTHER_REFERENCE = const(_OUT_OF_SYNC + 1)  # [1] count; never
_BAD_STAMPS = const(_OTHER_REFERENCE + 1)  # [1] count; never
_CLOCK_STARTS = const(_BAD_STAMPS + 1)  # [1] count; never
_WORDS = const(_CLOCK_STARTS + 1)  # [end]

_SPAN_SHIFT = const(6)  # from ticks to the unit of SPAN
_MAX_GAIN_HI = const(8)  # more than any plausible gain, and little enough to count in ticks
_MAX_SKEW_SHIFT = const(13 - _SPAN_SHIFT)  # no two crystals differ by 2**-13, or 122 ppm
_NO_SKEW = const(0x3FFFFFFF)  # agrees with no measured skew


def new_timebase(network: int) -> "array[int]":
    base = int32s(_WORDS)
    base[_NETWORK] = network
    base[_ANCHOR] = base[NEIGHBOUR] = -1
    base[SKEW] = _NO_SKEW
    return base


@micropython.viper
def _count(base: ptr32, counter: int) -> int:
    base[counter] = (base[counter] + 1) & int(COUNT_MASK)
    return SKIPPED


@micropython.viper
def follow(base: ptr32, frame: ptr8, rx: ptr32, fields: ptr32, now_us: int) -> int:
    """Decode a received frame into `fields`, and place it in time."""
    base[SENDER] = -1
    if not int(decode(frame, rx[int(RX_LENGTH)], fields)):
        return int(_count(base, _MALFORMED if fields[int(VERSION)] else FOREIGN))
    if fields[int(NETWORK)] != base[_NETWORK]:
        base[NEIGHBOUR] = fields[int(NETWORK)]
        return int(_count(base, _OTHER_NETWORK))
    base[SENDER] = fields[int(ANCHOR)]
    if not fields[int(IN_SYNC)] & fields[int(HAS_POSITION)]:
        return int(_count(base, _OUT_OF_SYNC))
    gap_us = int(elapsed_us(now_us, base[ARRIVED_US]))
    fresh = 1 if gap_us >= 0 and gap_us < int(MAX_GAP_US) and base[_ANCHOR] >= 0 else 0
    # The halves of a split network keep different times. Stay with the larger.
    if fields[int(REFERENCE)] != base[FOLLOWING]:
        base[_DISSENT] += 1
        if fresh and base[_DISSENT] < int(PATIENCE_FRAMES):
            return int(_count(base, _OTHER_REFERENCE))
        base[FOLLOWING] = fields[int(REFERENCE)]
        base[_DISSENT] = 0
        fresh = 0
    elif base[_DISSENT]:
        base[_DISSENT] -= 1

    span_hi = (rx[int(RX_STAMP_HI)] - base[_RX_HI]) & int(HALF_MASK)
    span = 0
    gain = 0
    plausible = 0
    if span_hi > int(MAX_SPAN_HI):
        fresh = 0
    else:
        span_lo = rx[int(RX_STAMP_LO)] - base[_RX_LO]
        span = (span_hi << (int(HALF_BITS) - _SPAN_SHIFT)) + (span_lo >> _SPAN_SHIFT)
        gain = (span_hi - fields[int(TIME_HI)] + base[_TX_HI] + _MAX_GAIN_HI) & int(HALF_MASK)
        if gain < 2 * _MAX_GAIN_HI and span > 0:
            gain = (
                ((gain - _MAX_GAIN_HI) << int(HALF_BITS))
                + span_lo
                - fields[int(TIME_LO)]
                + base[_TX_LO]
            )
            slack = int(MAX_PATH_TICKS) if base[LOCKED] else 0
            if int(magnitude(gain)) <= (span >> _MAX_SKEW_SHIFT) + slack:
                plausible = 1
                gain = gain * int(TICK_M_Q16) + int(mul15(gain, int(TICK_M_Q16_REST_Q15)))

    result = SKIPPED
    if not fresh:
        base[LOCKED] = 0
    elif base[LOCKED]:
        if plausible:
            result = FOLLOWED
        else:
            base[_REFUSALS] += 1
            if base[_REFUSALS] < int(PATIENCE_FRAMES):
                return int(_count(base, _BAD_STAMPS))
            base[LOCKED] = 0
    elif fields[int(ANCHOR)] != base[_ANCHOR]:
        # Only two frames over the same path give the skew. Wait for this anchor's next, for up to
        # a round and a quarter.
        if gap_us < (fields[int(ROUND_SLOTS)] * fields[int(SLOT_US)] * 5) >> 2:
            return SKIPPED
    elif span < int(MIN_ACQUISITION_SPAN):
        return SKIPPED
    elif plausible:
        skew = int(divide(0 - gain, span, 28))
        if int(magnitude((skew >> 1) - (base[SKEW] >> 1))) < int(SKEW_AGREEMENT) >> 1:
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
    base[FADE] = (rx[int(RX_LEVEL)] | -0x10000) - (
        rx[int(RX_FIRST_PATH_LEVEL)] | -0x10000
    )  # both are below 0 dBm
    base[SPAN] = span
    base[GAIN] = gain
    base[_ANCHOR] = fields[int(ANCHOR)]
    base[_RX_HI] = rx[int(RX_STAMP_HI)]
    base[_RX_LO] = rx[int(RX_STAMP_LO)]
    base[_TX_HI] = fields[int(TIME_HI)]
    base[_TX_LO] = fields[int(TIME_LO)]
    base[_REFUSALS] = 0
    return result
