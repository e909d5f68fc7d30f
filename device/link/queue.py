"""Which inputs enter the link's queue, and how fast a slow port empties it."""

from device.fixed import COUNT_MASK
from device.link.layout import (
    BUDGET,
    CREDIT,
    DROPS,
    END,
    FRAME,
    HEAD,
    IN_STEP,
    NOW_US,
    RATE,
    ROOM,
    RUN_LEFT,
    SENSOR_BUDGET,
    TAIL,
    THINNED,
)
from device.link.packing import put
from device.link.thinning import FAST_SENSOR, KIND_MASK, WORDS_SHIFT, run_length
from device.viper import const, inline, micropython, ptr8, ptr32

_UART_FIFO_Q16 = const(28 << 16)  # what a slow port takes at once without waiting
_SAVED_Q16 = const(128 << 16)  # the most that a quiet spell adds to a budget
_LONGEST_STEP_US = const(30_000)  # the most that one call earns, so that 32 bits hold it


@micropython.viper
def offer(w: ptr32, ring: ptr32, now_us: int, shape: int, words: ptr32, data: ptr8) -> int:
    """Queue an input of the locator, drop it (both give 1) or refuse it (0)."""
    kind = shape & int(KIND_MASK)
    # Without credit the host has stopped reading, and the tag must not go short for its sake.
    thinning = w[int(RATE)] if w[int(CREDIT)] and w[int(IN_STEP)] else 0
    if thinning:
        if kind != int(FRAME):
            # A fast sensor leaves some of the share, or it would crowd out the rarer ones.
            least = 0 if shape & int(FAST_SENSOR) else 0 - (_SAVED_Q16 >> 2)
            refused = 1 if w[int(SENSOR_BUDGET)] < least else 0
        elif w[int(RUN_LEFT)]:
            w[int(RUN_LEFT)] -= 1
            refused = 0
        else:
            refused = 1 if w[int(BUDGET)] < 0 else 0
            if not refused:
                w[int(RUN_LEFT)] = int(run_length(now_us))
        if refused:
            w[int(THINNED)] = (w[int(THINNED)] + 1) & int(COUNT_MASK)
            return 0
    length = 0
    if w[int(IN_STEP)]:
        w[int(NOW_US)] = now_us
        length = int(put(w, ring, kind, words, shape >> int(WORDS_SHIFT), data))
    if length == 0:
        w[int(IN_STEP)] = 0
        w[int(DROPS)] = (w[int(DROPS)] + 1) & int(COUNT_MASK)
    elif thinning:
        w[int(BUDGET)] -= length << 16
        if kind != int(FRAME):
            w[int(SENSOR_BUDGET)] -= length << 16
    return 1


@inline
@micropython.viper
def earn(w: ptr32, step_us: int) -> int:
    """Add what a slow port has carried in that time."""
    earned = (step_us if step_us < _LONGEST_STEP_US else _LONGEST_STEP_US) * w[int(RATE)]
    w[int(ROOM)] += earned
    w[int(BUDGET)] += earned - (earned >> 2)  # the quarter left over is for fixes and snapshots
    w[int(SENSOR_BUDGET)] += earned // 3
    if w[int(ROOM)] > _UART_FIFO_Q16:
        w[int(ROOM)] = _UART_FIFO_Q16
    if w[int(BUDGET)] > _SAVED_Q16:
        w[int(BUDGET)] = _SAVED_Q16
    if w[int(SENSOR_BUDGET)] > _SAVED_Q16:
        w[int(SENSOR_BUDGET)] = _SAVED_Q16
    return 0


@inline
@micropython.viper
def release(w: ptr32, count: int) -> int:
    """That many words from TAIL on have been written."""
    w[int(CREDIT)] -= count
    if w[int(RATE)]:
        w[int(ROOM)] -= count << 16
    w[int(TAIL)] += count
    if w[int(TAIL)] == w[int(END)]:
        w[int(TAIL)] = 0
        w[int(END)] = 0
    elif w[int(TAIL)] == w[int(HEAD)]:
        w[int(TAIL)] = 0
        w[int(HEAD)] = 0
    return 0
