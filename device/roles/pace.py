"""A tag's pace: whether it keeps up with the slots, and how often it hears each anchor."""

from device.fixed import COUNT_MASK, TICKS_MASK, elapsed_us
from device.protocol import frames
from device.radio import RX_LEVEL, RX_STAMP_HI, RX_STAMP_LO
from device.viper import const, inline, micropython, ptr32, rare

SILENCE_US = const(2_000_000)
OLDEST_US = const(600_000_000)  # an age stops here, since the clock comes round in 18 minutes
NOT_COMPARABLE = const(-(1 << 29))  # as LATE_US, it makes the next frame count as on time
# Of a slot, fetching a frame and the next one's time on the air need about this much.
TURNAROUND_US = const(600)
_DOUBT_US = const(200)  # and on a slow board so much more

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
LATE_US = const(_STAMP + 1)  # [1] us, -2^29..16000000; a frame on time, or a radio reset
# The running mean of the time that a frame takes, measured only while the tag is behind.
COST_US = const(LATE_US + 1)  # [1] us, 0..65535; never
# The network's schedule. The round is 0 until an anchor has told it, as a Loco anchor never does.
SLOT_US = const(COST_US + 1)  # [1] us, 500..10000; each frame in sync
ROUND_SLOTS = const(SLOT_US + 1)  # [1] 0..100; each frame in sync
# The last frame that told it: its slot, radio time and host time. And when slot 0 last had a frame.
KNOWN_SLOT = const(ROUND_SLOTS + 1)  # [1] 0..99; each frame in sync
_KNOWN_STAMP = const(KNOWN_SLOT + 1)  # [1] as _STAMP, 0..2^24; each frame in sync
ARRIVED_US = const(_KNOWN_STAMP + 1)  # [1] us, ticks; each frame in sync
_PULSE_US = const(ARRIVED_US + 1)  # [1] us, ticks; each pulse
_DICE = const(_PULSE_US + 1)  # [1] 0..65536; never
# Frames missed or skipped for want of time.
SHED = const(_DICE + 1)  # [1] count; never
# When the trace last got a fix.
FIX_US = const(SHED + 1)  # [1] us, ticks; each fix
# When the sensors and outputs were last served, and how long after that the next is due.
WIRES_US = const(FIX_US + 1)  # [1] us, ticks; each serving
WIRES_WAIT_US = const(WIRES_US + 1)  # [1] us, -2^29..1000000; each serving
# One of them waits for a gap, so each frame is another chance.
WIRES_HELD = const(WIRES_WAIT_US + 1)  # [1] flag; each serving
ROWS = const(WIRES_HELD + 1)  # [_ROW_COUNT x ROW_WORDS]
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
def _to_us(radio_span: int) -> int:
    """Times 1.02564."""
    return radio_span + ((radio_span * 105) >> 12)


@inline
@micropython.viper
def _slots_between(pace: ptr32, earlier: int, later: int) -> int:
    """From one radio time to another, rounded."""
    return (int(_to_us((later - earlier) & _STAMP_MASK)) + (pace[SLOT_US] >> 1)) // pace[SLOT_US]


@micropython.viper
def is_in_use(pace: ptr32, slot: int, now_us: int) -> int:
    """1 if a frame has lately come in that slot, which is counted on over the rounds."""
    anchor = slot % pace[ROUND_SLOTS] - 1
    heard_us = pace[_PULSE_US]
    if anchor >= 0:
        row = ROWS + (anchor & (_ROW_COUNT - 1)) * ROW_WORDS
        if pace[row + ROW_ID] != anchor + 1:
            return 0
        heard_us = pace[row + ROW_HEARD_US]
    return 1 if (now_us - heard_us) & int(TICKS_MASK) < SILENCE_US else 0


@rare
@micropython.viper
def _frames_missed(pace: ptr32, stamp: int) -> int:
    """The frames since the last one that began while the radio was still holding that.

    A later gap is the radio's loss and not the tag's, and a slot that nobody uses is none at all.
    """
    slot = int(_slots_between(pace, pace[_KNOWN_STAMP], pace[_STAMP]))
    empty = int(_slots_between(pace, pace[_KNOWN_STAMP], stamp)) - slot - 1
    deaf = (pace[LATE_US] + TURNAROUND_US + _DOUBT_US) // pace[SLOT_US]
    if empty > deaf:
        empty = deaf
    round_slots = pace[ROUND_SLOTS]
    slot += pace[KNOWN_SLOT]
    missed = 0
    step = 0
    while step < empty and step < round_slots:
        step += 1
        if int(is_in_use(pace, slot + step, pace[_READ_US])):
            missed += 1 + (empty - step) // round_slots
    return missed


@inline
@micropython.viper
def keeps_up(pace: ptr32, rx: ptr32, now_us: int, pace_array: object) -> int:
    """Count the frames that were lost while the last one waited. 0 if this is to be skipped too.

    A tag that is slower than the slots would lose the same anchors in every round. Skipping frames
    at random instead spreads the loss.
    """
    stamp = (rx[int(RX_STAMP_HI)] << 4) | (rx[int(RX_STAMP_LO)] >> 16)
    radio_us = int(_to_us((stamp - pace[_STAMP]) & _STAMP_MASK))
    radio_us += (radio_us >> 9) + 1  # a little long, in case the host's clock runs fast
    late_us = pace[LATE_US] + int(elapsed_us(now_us, pace[_READ_US])) - radio_us
    if late_us < 0 or late_us > _COMPARABLE_US:
        late_us = 0
    # It was not there at the poll before.
    unpolled_us = (now_us - pace[NOW_US]) & int(TICKS_MASK)
    if late_us > unpolled_us:
        late_us = unpolled_us
    shed = 0
    if not pace[ROUND_SLOTS]:
        shed = late_us // pace[SLOT_US]
    elif radio_us > pace[SLOT_US] + (pace[SLOT_US] >> 1):
        if pace[LATE_US] + TURNAROUND_US + _DOUBT_US >= pace[SLOT_US]:
            shed = int(_frames_missed(pace_array, stamp))
    pace[_STAMP] = stamp
    pace[_READ_US] = now_us
    pace[LATE_US] = late_us
    keep = 1
    if pace[COST_US] > pace[SLOT_US]:
        keep = int(_toss_coin(pace))
    pace[SHED] = (pace[SHED] + shed + 1 - keep) & int(COUNT_MASK)
    return keep


@inline
@micropython.viper
def note_heard(pace: ptr32, rx: ptr32, anchor: int, now_us: int) -> int:
    row = ROWS + (anchor & (_ROW_COUNT - 1)) * ROW_WORDS
    interval_us = (now_us - pace[row + ROW_HEARD_US]) & int(TICKS_MASK)
    if pace[row + ROW_ID] != anchor + 1 or interval_us > SILENCE_US:
        pace[row + ROW_INTERVAL_US] = 0
    elif pace[row + ROW_INTERVAL_US]:
        pace[row + ROW_INTERVAL_US] += (interval_us - pace[row + ROW_INTERVAL_US] + 8) >> 4
    else:
        pace[row + ROW_INTERVAL_US] = interval_us
    pace[row + ROW_ID] = anchor + 1
    pace[row + ROW_HEARD_US] = now_us
    pace[row + ROW_LEVEL] = rx[int(RX_LEVEL)]
    return 0


@inline
@micropython.viper
def note_schedule(pace: ptr32, fields: ptr32, now_us: int) -> int:
    """Follow the schedule that a frame of the network announces. 1 if it has changed."""
    if not fields[int(frames.IN_SYNC)]:
        return 0
    pace[KNOWN_SLOT] = fields[int(frames.SLOT)]
    pace[_KNOWN_STAMP] = pace[_STAMP]
    pace[ARRIVED_US] = (now_us - pace[LATE_US]) & int(TICKS_MASK)
    if fields[int(frames.PULSE)]:
        pace[_PULSE_US] = now_us
    change = pace[SLOT_US] ^ fields[int(frames.SLOT_US)]
    change |= pace[ROUND_SLOTS] ^ fields[int(frames.ROUND_SLOTS)]
    pace[SLOT_US] = fields[int(frames.SLOT_US)]
    pace[ROUND_SLOTS] = fields[int(frames.ROUND_SLOTS)]
    return 1 if change else 0


@inline
@micropython.viper
def cap_one_age(pace: ptr32, now_us: int) -> int:
    """Keep a silent anchor from looking fresh when the clock comes round."""
    heard = ROWS + ROW_HEARD_US + ((now_us >> _ROW_TURN_BITS) & (_ROW_COUNT - 1)) * ROW_WORDS
    if (now_us - pace[heard]) & int(TICKS_MASK) > OLDEST_US:
        pace[heard] = (now_us - OLDEST_US) & int(TICKS_MASK)
    return 0
