"""One-way frames in the default filter, which tracks the tag's clock in three of its states.

Each arrival has its own noise and all share the clock, so the correlation between their
differences is exact. The offset is kept relative to the newest arrival: it is the path length
that the clock implies for that frame. The skew is in 4 m/s and the drift in 16 m/s^2.
"""

from device.estimation.anchors import note_first_path, place, sight
from device.estimation.kalman import reset_state
from device.estimation.layout import (
    ALL,
    CLOCK,
    CLOCK_KNOWN,
    LAST_US,
    LEFT_OUT,
    NOTHING,
    PHASE,
    SKEW_ONLY,
    TIME_US,
)
from device.estimation.measurement import fuse, is_watch_due
from device.fixed import magnitude, mul30
from device.protocol.frames import ANCHOR, POSITION_MM, SIGMA_MM
from device.protocol.timebase import ACQUIRED, FADE, GAIN, LOCKED, SKEW, SPAN
from device.viper import const, micropython, ptr32

_MAX_OFFSET = const(4000 << 16)
_MAX_SKEW = const(700_000_000)  # 130 ppm
_MAX_DRIFT = const(64 << 16)
_FIRST_VARIANCE = const(4 << 24)  # (2 m)^2, (8 m/s)^2 and (32 m/s^2)^2


@micropython.viper
def observe_arrival(
    w: ptr32, site: ptr32, base: ptr32, fields: ptr32, outcome: int, w_array: object
) -> int:
    """Take in a frame that the time base has followed or acquired. Gives `is_watch_due`."""
    offset = w[int(CLOCK)]
    if outcome == int(ACQUIRED):
        w[offset + 1] = base[int(SKEW)]
        w[offset + 2] = 0
        w[int(CLOCK_KNOWN)] = int(SKEW_ONLY)
    skew = w[offset + 1]
    drift = w[offset + 2]
    record = int(place(w, site, fields[int(ANCHOR)], fields, int(POSITION_MM)))
    known = w[int(CLOCK_KNOWN)]
    if (
        record == 0
        or known == int(NOTHING)
        or int(magnitude(skew)) > _MAX_SKEW
        or int(magnitude(drift)) > _MAX_DRIFT
        or int(magnitude(w[offset])) > _MAX_OFFSET
    ):
        w[offset] = 0
        base[int(LOCKED)] = 0
        return 0
    left_out = w[record + int(LEFT_OUT)]
    w[record + int(LAST_US)] = w[int(TIME_US)]
    path = 0
    if not left_out:
        path = int(sight(w, site, record, 1))
    if known == int(ALL) and w[int(PHASE)]:
        span = base[int(SPAN)]
        change = int(mul30(drift << 2, span))
        w[offset + 1] = skew + change
        base[int(SKEW)] = skew
        implied = w[offset] + base[int(GAIN)] + (int(mul30(skew + (change >> 1), span)) << 2)
        if implied > _MAX_OFFSET or implied < 0 - _MAX_OFFSET:
            base[int(LOCKED)] = 0
            return 0
    elif left_out:
        return 0
    else:
        implied = path
        w[int(CLOCK_KNOWN)] = int(ALL)
        reset_state(w, offset, _FIRST_VARIANCE)
        reset_state(w, offset + 1, _FIRST_VARIANCE)
        reset_state(w, offset + 2, _FIRST_VARIANCE)
    w[offset] = implied
    if left_out:
        return 0  # the clock has followed the frame, which needs no position
    sync_mm = fields[int(SIGMA_MM)]  # a square millimetre is 1 in Q20, near enough
    note_first_path(w, record, base[int(FADE)])
    fuse(w, record, 0, implied - path, sync_mm * sync_mm, w_array)
    return int(is_watch_due(w))
