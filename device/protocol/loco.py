"""TDOAs from Bitcraze's Loco anchors, whose clocks run free.

Each frame says when its sender heard the others, and how far away they are. That gives the time
between two sendings on one anchor's clock, and a tracker gives that clock's rate.
"""

from device.fixed import COUNT_MASK, TICKS_MASK, elapsed_us, magnitude, mul15
from device.protocol import clock
from device.protocol import loco_frames as loco
from device.protocol.radio_time import HALF_BITS_Q4, HALF_MASK
from device.protocol.tuning import TICK_MM_Q13
from device.radio import RX_LENGTH, RX_STAMP_HI, RX_STAMP_LO
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

# What a tag's config["radio"] needs to hear anchors with Bitcraze's default settings.
RADIO = {
    "channel": 2,
    "prf_mhz": 64,
    "rate_kbps": 6800,
    "preamble_symbols": 128,
    "preamble_code": 9,
}

# Slots of `result`.
_FIELDS = const(0)  # [1 x loco.FIELD_COUNT]
# The other anchor of the TDOA; -1 if this frame gives none.
PARTNER = const(_FIELDS + 89)  # [1] -1..255; each frame
# The distance to the sender minus the distance to the partner.
DIFFERENCE_MM = const(PARTNER + 1)  # [1] mm, -2^18..2^18; each TDOA
# Where the sender's row starts.
ROW = const(DIFFERENCE_MM + 1)  # [1] index in `rows`, 0..2^10; each frame
CLOCK_RESULT = const(ROW + 1)  # [1] as `clock.update` gives it, 0..2; each frame
_RESULT_WORDS = const(CLOCK_RESULT + 1)  # [end]

# Slots of an anchor's row. A claim gives it to another anchor.
_CLOCK = const(0)  # [1 x clock.WORDS]
_SPARE = const(_CLOCK + 24)  # [6] 0..0; never
ROW_ID = const(_SPARE + 6)  # [1] 0..255; a claim
# Frames heard; 0 in an unused row.
ROW_FRAMES = const(ROW_ID + 1)  # [1] count; a claim
# Of its last frame. A silent anchor's moves on with the clock: see `_cap_ages`.
ROW_HEARD_US = const(ROW_FRAMES + 1)  # [1] host us, ticks; its frame
_SEQUENCE = const(ROW_HEARD_US + 1)  # [1] 0..127; its frame
_STAMP_HI = const(_SEQUENCE + 1)  # [1] 0..1048575; its frame
_STAMP_LO = const(_STAMP_HI + 1)  # [1] 0..1048575; its frame
_LAST_PARTNER = const(_STAMP_LO + 1)  # [1] index in `rows`, 0..2^10; a claim
ROW_WORDS = const(_LAST_PARTNER + 1)  # [end]

_MAX_ROWS = const(16)
_ROWS = const(0)  # [_MAX_ROWS x ROW_WORDS]
_TABLE_WORDS = const(_ROWS + _MAX_ROWS * ROW_WORDS)  # [end]

_FORGET_US = const(2_000_000)
_OLDEST_US = const(2 * _FORGET_US)
_MAX_PAIR_US = const(200_000)
_MAX_PAIR_HI = const(1 << 12)  # 67 ms, in which the anchors' 32-bit stamps wrap
_HALF_WRAP_HI = const(_MAX_PAIR_HI // 2)
_EXCESS_TICKS = const(2000)  # 9 m: by how much a difference may exceed the anchors' distance
_MAX_EXCESS_HI = const(4)  # more than the clocks can drift apart in _MAX_PAIR_HI


@micropython.viper
def _find(rows: ptr32, anchor: int) -> int:
    at = 0
    while at < _TABLE_WORDS:
        if rows[at + ROW_ID] == anchor and rows[at + ROW_FRAMES]:
            return at
        at += ROW_WORDS
    return -1


@micropython.viper
def _is_stale(rows: ptr32, at: int, now_us: int, age_us: int) -> int:
    if int(magnitude(int(elapsed_us(now_us, rows[at + ROW_HEARD_US])))) > age_us:
        return 1
    return 0


@micropython.viper
def _cap_ages(rows: ptr32, now_us: int) -> int:
    """Keep a silent anchor from looking fresh when the host's clock comes round."""
    oldest_us = (now_us - _OLDEST_US) & int(TICKS_MASK)
    at = 0
    while at < _TABLE_WORDS and rows[at + ROW_FRAMES]:  # rows are claimed in order
        if int(_is_stale(rows, at, now_us, _OLDEST_US)):
            rows[at + ROW_HEARD_US] = oldest_us
        at += ROW_WORDS
    return 0


@micropython.viper
def _claim(rows: ptr32, anchor: int, now_us: int) -> int:
    """The anchor's row, or a new one in place of a silent anchor's. -1 if all are in use."""
    at = int(_find(rows, anchor))
    if at >= 0:
        if int(_is_stale(rows, at, now_us, _FORGET_US)):
            rows[at + int(clock.SAMPLES)] = 0  # the radio's counter may have wrapped meanwhile
        return at
    at = 0
    while rows[at + ROW_FRAMES] and not int(_is_stale(rows, at, now_us, _FORGET_US)):
        at += ROW_WORDS
        if at == _TABLE_WORDS:
            return -1
    slot = 0
    while slot < ROW_WORDS:
        rows[at + slot] = 0
        slot += 1
    rows[at + ROW_ID] = anchor
    rows[at + int(clock.UNUSED_BITS)] = 8
    return at


@micropython.viper
def _compare(rows: ptr32, result: ptr32, remote: int, other: int) -> int:
    """Set DIFFERENCE_MM from the sender's frame and the last in row `other`, if they fit."""
    at = result[ROW]
    span_hi = (rows[at + _STAMP_HI] - rows[other + _STAMP_HI]) & int(HALF_MASK)
    if span_hi >= _MAX_PAIR_HI:
        return 0
    span_lo = rows[at + _STAMP_LO] - rows[other + _STAMP_LO]
    flight_ticks = result[remote + int(loco.FLIGHT_TICKS)]
    # The time between the two sendings. Antenna delays in the flight cancel those in the stamp.
    gap_hi = result[int(loco.SEND_HI)] - result[remote + int(loco.HEARD_HI)]
    gap_lo = result[int(loco.SEND_LO)] - result[remote + int(loco.HEARD_LO)] + flight_ticks
    excess_hi = ((span_hi - gap_hi + _HALF_WRAP_HI) & (_MAX_PAIR_HI - 1)) - _HALF_WRAP_HI
    if int(magnitude(excess_hi)) > _MAX_EXCESS_HI:
        return 0
    gained_q4 = int(clock.gained_q4(rows[at + int(clock.SKEW)], span_hi, span_lo))
    ticks_q4 = (excess_hi << int(HALF_BITS_Q4)) + ((span_lo - gap_lo) << 4) + gained_q4
    most_ticks = flight_ticks - int(loco.ANTENNA_DELAYS_TICKS) + _EXCESS_TICKS
    if int(magnitude(ticks_q4)) >> 4 > most_ticks:
        return 0
    result[DIFFERENCE_MM] = (int(mul15(ticks_q4, int(TICK_MM_Q13))) + 2) >> 2
    return 1


@micropython.viper
def _receive(rows: ptr32, result: ptr32, now_us: int, rx: ptr32) -> int:
    at = int(_claim(rows, result[int(loco.SENDER)], now_us))
    if at < 0:
        return 0
    if rows[at + ROW_FRAMES] < int(COUNT_MASK):
        rows[at + ROW_FRAMES] += 1
    rows[at + ROW_HEARD_US] = now_us
    rows[at + _SEQUENCE] = result[int(loco.SEQUENCE)]
    rows[at + _STAMP_HI] = rx[int(RX_STAMP_HI)]
    rows[at + _STAMP_LO] = rx[int(RX_STAMP_LO)]
    result[ROW] = at
    result[PARTNER] = -1
    send_hi = result[int(loco.SEND_HI)]
    send_lo = result[int(loco.SEND_LO)]
    result[CLOCK_RESULT] = int(
        clock.update(rows, at, rx[int(RX_STAMP_HI)], rx[int(RX_STAMP_LO)], send_hi, send_lo)
    )
    if not int(clock.locked(rows, at)):
        return 1
    # Partners take turns: the first row after the last partner's that gives a TDOA is used.
    other = rows[at + _LAST_PARTNER]
    left = _TABLE_WORDS
    while left > 0:
        left -= ROW_WORDS
        other = (other + ROW_WORDS) % _TABLE_WORDS
        remote = int(loco.REMOTES)
        while rows[other + ROW_FRAMES] and remote < result[int(loco.REMOTES_END)]:
            if (
                result[remote + int(loco.REMOTE_ID)] == rows[other + ROW_ID]
                and result[remote + int(loco.REMOTE_SEQUENCE)] == rows[other + _SEQUENCE]
                and not int(_is_stale(rows, other, now_us, _MAX_PAIR_US))
                and int(_compare(rows, result, remote, other))
            ):
                rows[at + _LAST_PARTNER] = other
                result[PARTNER] = rows[other + ROW_ID]
                return 1
            remote += int(loco.REMOTE_WORDS)
    return 1


class LocoReceiver:
    """Follows up to 16 anchors at a time; one that is silent for 2 s makes room for another."""

    def __init__(self) -> None:
        self.rows = int32s(_TABLE_WORDS)
        self.result = int32s(_RESULT_WORDS)

    def on_frame(self, now_us: int, frame: "Any", rx: "Any") -> bool:
        """True if the frame is from a Loco anchor that is followed; `result` then describes it."""
        result = self.result
        _cap_ages(self.rows, now_us)  # before decoding, since a silence brings only empty frames
        return bool(
            loco.decode(frame, rx[RX_LENGTH], result) and _receive(self.rows, result, now_us, rx)
        )

    def buffers(self) -> "tuple[Any, ...]":
        return (self.rows,)
