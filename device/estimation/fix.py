"""Reading a fix out of a filter, without changing it."""

from device.estimation.kalman import entry
from device.estimation.layout import (
    AGE,
    AXES,
    HEARD_US,
    LOST,
    MIRROR,
    MISFIT,
    PHASE,
    RESETS,
    SEARCH_SIGMA,
    SEARCHING,
    TIME_US,
    TRACKING,
    USABLE,
    VELOCITY,
)
from device.fixed import elapsed_us, isqrt, magnitude, mul15
from device.viper import const, micropython, ptr32

# A fix is FIX_WORDS ints: position and velocity in Q16 from 0 and 3, then:
SIGMA = const(6)  # x, y, z in Q16
VALID = const(9)
RESET_COUNT = const(10)
ATTITUDE = const(11)  # w, x, y, z in Q28; all 0 without one
HEADING_KNOWN = const(15)
FIX_WORDS = const(16)

_UNKNOWN_SIGMA = const(100 << 16)
_STALE_US = const(250_000)
_EXPIRED_US = const(1_500_000)
_SETTLED = const(32)  # measurements after a search, by when a wrong result shows as misfit
_MAX_MISFIT = const(14_746)  # 0.45, Q15


@micropython.viper
def read_fix(w: ptr32, now_us: int, out: ptr32) -> int:
    """Fill `out` with the estimate carried on to `now_us`."""
    ahead_us = int(elapsed_us(now_us, w[int(TIME_US)]))
    tracking = 1 if w[int(PHASE)] == int(TRACKING) else 0
    if int(magnitude(ahead_us)) > _EXPIRED_US:
        tracking = 0
        ahead_us = _EXPIRED_US
    ahead = (ahead_us * 1074) >> 15 if ahead_us > 0 else 0
    axis = 0
    while axis < 3:
        speed = w[int(VELOCITY) + axis] if w[int(PHASE)] == int(TRACKING) else 0
        sigma = 0
        if axis < w[int(AXES)]:
            sigma = _UNKNOWN_SIGMA
            if tracking:
                sigma = (int(isqrt(w[int(entry(axis, axis))])) * (0x4000 + w[int(MISFIT)])) >> 10
                sigma += int(magnitude(w[int(MIRROR) + axis]))
                sigma += int(mul15((int(magnitude(speed)) + 0x10000) >> 1, ahead))
            elif w[int(PHASE)] == int(SEARCHING):
                sigma = w[int(SEARCH_SIGMA)] << 2
        out[axis] = w[axis] + int(mul15(speed, ahead))
        out[3 + axis] = speed * tracking
        out[SIGMA + axis] = sigma
        axis += 1
    out[VALID] = 0
    if tracking and w[int(USABLE)] and w[int(AGE)] >= _SETTLED and w[int(MISFIT)] < _MAX_MISFIT:
        if int(magnitude(int(elapsed_us(now_us, w[int(HEARD_US)])))) < _STALE_US:
            out[VALID] = 1
    out[RESET_COUNT] = w[int(RESETS)]
    axis = ATTITUDE
    while axis < FIX_WORDS:
        out[axis] = 0
        axis += 1
    return 0


@micropython.viper
def expire(w: ptr32, now_us: int) -> int:
    """Give up an old estimate, before the host's clock comes round and makes it look new."""
    if int(magnitude(int(elapsed_us(now_us, w[int(TIME_US)])))) > _EXPIRED_US:
        w[int(PHASE)] = int(LOST)
    return 0
