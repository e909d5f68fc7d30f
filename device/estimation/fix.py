"""Reading a fix out of a filter, without changing it."""

from device.estimation import reasons
from device.estimation.kalman import entry
from device.estimation.layout import (
    ACTIVE,
    AIR_LEASE,
    AXES,
    DISPUTED,
    HEARD_US,
    IMU_LEASE,
    LEAST_SIGMA,
    LOST,
    MISFIT,
    PHASE,
    RECORD_WORDS,
    RECORDS,
    RECORDS_END,
    RESETS,
    STATE,
    TIME_US,
    TRACKING,
    UNCHECKED,
    USABLE,
    VELOCITY,
    VERDICT,
    WIDENING,
)
from device.estimation.tuning import MAX_GAP_US, STALE_US
from device.fixed import SECONDS_Q30_PER_US, elapsed_us, isqrt, magnitude, mul15
from device.viper import const, micropython, ptr32, rare

# A fix, as users get it from `tag.read`.
_POSITION = const(0)  # [3] m Q16, -16000..16000; each read
_VELOCITY = const(_POSITION + 3)  # [3] m/s Q16, -4000..4000; each read
SIGMA = const(_VELOCITY + 3)  # [3] m Q16, 0..16000; each read
VALID = const(SIGMA + 3)  # [1] flag; each read
RESET_COUNT = const(VALID + 1)  # [1] 0..65535; each read
# w, x, y, z; all 0 without one.
ATTITUDE = const(RESET_COUNT + 1)  # [4] Q28, -1.1..1.1; each read
HEADING_KNOWN = const(ATTITUDE + 4)  # [1] flag; each read
FIX_WORDS = const(HEADING_KNOWN + 1)  # [end]

_UNKNOWN_SIGMA = const(100 << 16)


@rare
@micropython.viper
def why_invalid(w: ptr32, now_us: int) -> int:
    """One of reasons.py."""
    if w[int(DISPUTED)]:
        return int(reasons.WRONG_SITE)
    if not w[int(ACTIVE)] or int(magnitude(int(elapsed_us(now_us, w[int(HEARD_US)])))) >= int(
        STALE_US
    ):
        return int(reasons.SILENCE)
    if w[int(ACTIVE)] <= w[int(AXES)]:
        return int(reasons.FEW_ANCHORS)
    if w[int(PHASE)] != int(TRACKING) or w[int(UNCHECKED)]:
        return int(reasons.SEARCHING)
    if w[int(VERDICT)] or w[int(USABLE)]:
        return w[int(VERDICT)]
    return int(reasons.UNCERTAIN)


@rare
@micropython.viper
def read_fix(w: ptr32, now_us: int, out: ptr32) -> int:
    """Fill `out` with the estimate carried on to `now_us`."""
    ahead_us = int(elapsed_us(now_us, w[int(TIME_US)]))
    tracking = 1 if w[int(PHASE)] == int(TRACKING) else 0
    if int(magnitude(ahead_us)) > int(MAX_GAP_US):
        tracking = 0
        ahead_us = int(MAX_GAP_US)
    ahead = (ahead_us * (int(SECONDS_Q30_PER_US) >> 1)) >> 14 if ahead_us > 0 else 0
    axis = 0
    while axis < 3:
        speed = w[int(VELOCITY) + axis] if w[int(PHASE)] == int(TRACKING) else 0
        sigma = 0
        if axis < w[int(AXES)]:
            sigma = _UNKNOWN_SIGMA
            if tracking:
                sigma = (
                    int(isqrt(w[int(entry(axis, axis))])) * (w[int(WIDENING)] + w[int(MISFIT)])
                ) >> 10
                if sigma < w[int(LEAST_SIGMA) + axis]:
                    sigma = w[int(LEAST_SIGMA) + axis]
                sigma += int(mul15((int(magnitude(speed)) + 0x10000) >> 1, ahead))
        out[axis] = w[axis] + int(mul15(speed, ahead))
        out[_VELOCITY + axis] = speed * tracking
        out[SIGMA + axis] = sigma
        axis += 1
    out[VALID] = 0 if int(why_invalid(w, now_us)) else 1
    out[RESET_COUNT] = w[int(RESETS)]
    axis = ATTITUDE
    while axis < FIX_WORDS:
        out[axis] = 0
        axis += 1
    return 0


@rare
@micropython.viper
def expire(w: ptr32, now_us: int) -> int:
    """Give up an old estimate, before the host's clock comes round and makes it look new."""
    if int(magnitude(int(elapsed_us(now_us, w[int(TIME_US)])))) > int(MAX_GAP_US):
        w[int(IMU_LEASE)] = 0
        w[int(AIR_LEASE)] = 0
        w[int(PHASE)] = int(LOST)
        w[int(ACTIVE)] = 0
        record = int(RECORDS)
        while record < w[int(RECORDS_END)]:
            w[record + int(STATE)] = 0
            record += int(RECORD_WORDS)
    return 0
