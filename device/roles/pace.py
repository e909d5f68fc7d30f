"""A tag's pace: whether it keeps up with the slots, and how often it hears each anchor."""

from device.fixed import COUNT_MASK, TICKS_MASK, elapsed_us
from device.radio import RX_LEVEL, RX_STAMP_HI, RX_STAMP_LO
from device.viper import const, inline, micropython, ptr32

SILENCE_US = const(2_000_000)
OLDEST_US = const(600_000_000)  # an age stops here, since the clock comes round in 18 minutes
NOT_COMPARABLE = const(-(1 << 29))  # as LATE_US, it makes the next frame count as on time

# A row, for each anchor id modulo _ROW_COUNT.
_ROW_COUNT = const(32)
# The id plus 1, so that 0 is an empty row.
ROW_ID = const(0)  # [1] 0..256; another id in the row
ROW_HEARD_US = const(ROW_ID + 1)  # [1] us, ticks; each frame
# The running mean from frame to frame, or 0 before there are two.
ROW_INTERVAL_US = const(ROW_HEARD_US + 1)  # [1] us, 0..2000000; a silence, or another id
ROW_LEVEL = const(ROW_INTERVAL_US + 1)  # [1] dBm Q8, -256..128; each frame
ROW_WORDS = const(ROW_LEVEL + 1)  # [end]

# When the tag last polled, gave the locator a frame, and read a frame.
NOW_US = const(0)  # [1] us, ticks; each poll
FRAME_US = const(NOW_US + 1)  # [1] us, ticks; each frame used, or a silence
_READ_US = const(FRAME_US + 1)  # [1] us, ticks; each frame
# That frame's radio time, and how long it had waited in the radio.
_STAMP = const(_READ_US + 1)  # [1] 2^16 radio ticks of 1.026 us together, 0..2^24; each frame
LATE_US = const(_STAMP + 1)  # [1] us, -2^29..2560000; a frame on time, or a radio reset
# The running mean of the time that a frame takes, measured only while the tag is behind.
COST_US = const(LATE_US + 1)  # [1] us, 0..65535; never
SLOT_US = const(COST_US + 1)  # [1] us, 500..10000; never
_DICE = const(SLOT_US + 1)  # [1] 0..65536; never
# Slots missed or skipped for want of time.
SHED = const(_DICE + 1)  # [1] count; never
# When the trace last got a fix.
FIX_US = const(SHED + 1)  # [1] us, ticks; each fix
ROWS = const(FIX_US + 1)  # [_ROW_COUNT x ROW_WORDS]
WORDS = const(ROWS + _ROW_COUNT * ROW_WORDS)  # [end]

_STAMP_MASK = const((1 << 24) - 1)
_COMPARABLE_US = const(16_000_000)  # the radio's clock comes round after 17.2 s
_ROW_TURN_BITS = const(22)  # each row has its age capped in turn, for 2**22 us or 4 s


@inline
@micropython.viper
def _toss_coin(pace: ptr32) -> int:
    """0 or 1, from a linear congruential generator."""
    pace[_DICE] = (pace[_DICE] * 75 + 74) % 65537
    return (pace[_DICE] >> 8) & 1


@inline
@micropython.viper
def keeps_up(pace: ptr32, rx: ptr32, now_us: int) -> int:
    """Count the slots that passed while this frame waited. 0 if it is to be skipped too.

    A tag that is slower than the slots would lose the same anchors in every round. Skipping frames
    at random instead spreads the loss.
    """
    stamp = (rx[int(RX_STAMP_HI)] << 4) | (rx[int(RX_STAMP_LO)] >> 16)
    radio_us = (stamp - pace[_STAMP]) & _STAMP_MASK
    radio_us += radio_us >> 4  # a little long, in case the host's clock runs fast
    late_us = pace[LATE_US] + int(elapsed_us(now_us, pace[_READ_US])) - radio_us
    if late_us < 0 or late_us > _COMPARABLE_US:
        late_us = 0
    pace[_STAMP] = stamp
    pace[_READ_US] = now_us
    pace[LATE_US] = late_us if late_us < pace[SLOT_US] << 8 else 0
    shed = late_us // pace[SLOT_US]
    keep = 1
    if pace[COST_US] > pace[SLOT_US]:
        keep = int(_toss_coin(pace))
    pace[SHED] = (pace[SHED] + shed + 1 - keep) & int(COUNT_MASK)
    return keep


@inline
@micropython.viper
def note_heard(pace: ptr32, rx: ptr32, anchor: int) -> int:
    row = ROWS + (anchor & (_ROW_COUNT - 1)) * ROW_WORDS
    interval_us = (pace[NOW_US] - pace[row + ROW_HEARD_US]) & int(TICKS_MASK)
    if pace[row + ROW_ID] != anchor + 1 or interval_us > SILENCE_US:
        pace[row + ROW_INTERVAL_US] = 0
    elif pace[row + ROW_INTERVAL_US]:
        pace[row + ROW_INTERVAL_US] += (interval_us - pace[row + ROW_INTERVAL_US] + 8) >> 4
    else:
        pace[row + ROW_INTERVAL_US] = interval_us
    pace[row + ROW_ID] = anchor + 1
    pace[row + ROW_HEARD_US] = pace[NOW_US]
    pace[row + ROW_LEVEL] = rx[int(RX_LEVEL)]
    return 0


@inline
@micropython.viper
def cap_one_age(pace: ptr32, now_us: int) -> int:
    """Keep a silent anchor from looking fresh when the clock comes round."""
    heard = ROWS + ROW_HEARD_US + ((now_us >> _ROW_TURN_BITS) & (_ROW_COUNT - 1)) * ROW_WORDS
    if (now_us - pace[heard]) & int(TICKS_MASK) > OLDEST_US:
        pace[heard] = (now_us - OLDEST_US) & int(TICKS_MASK)
    return 0
