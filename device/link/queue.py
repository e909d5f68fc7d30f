"""The kernels of the link's queue. They only copy words; the host does all the rest."""

from device.fixed import COUNT_MASK
from device.link.layout import (
    BUDGET,
    CREDIT,
    DROPS,
    END,
    FRAME,
    GROUP_WORDS,
    HEAD,
    HEAD_WORDS,
    IN_STEP,
    MARK,
    NOW_US,
    PART,
    RATE,
    ROOM,
    RUN_LEFT,
    SENSOR_BUDGET,
    SIZE,
    TAIL,
    THINNED,
)
from device.link.thinning import FAST_SENSOR, KIND_MASK, WORDS_SHIFT, run_length
from device.viper import const, inline, micropython, ptr8, ptr32

_UART_FIFO_Q16 = const(28 << 16)  # what a slow port takes at once without waiting
_SAVED_Q16 = const(128 << 16)  # the most that a quiet spell adds to a budget
_LONGEST_STEP_US = const(30_000)  # the most that one call earns, so that 32 bits hold it


@micropython.viper
def put(w: ptr32, ring: ptr32, kind: int, words: ptr32, count: int, data: ptr8) -> int:
    """Queue a message. Gives its length in words, or 0 if there is no room."""
    length = count + int(HEAD_WORDS) + 1
    if kind <= int(FRAME):
        length += (words[0] + 3) >> 2
    at = w[int(HEAD)]
    if w[int(END)]:
        if at + length >= w[int(TAIL)]:
            return 0
    elif at + length > w[int(SIZE)]:
        if length >= w[int(TAIL)]:
            return 0
        w[int(END)] = at
        at = 0
    last = at + length - 1
    w[int(HEAD)] = last + 1
    check = int(MARK) | kind << 8 | (length - int(HEAD_WORDS) - 1) << 16
    ring[at] = check
    ring[at + 1] = w[int(NOW_US)]
    check ^= w[int(NOW_US)]
    at += int(HEAD_WORDS)
    index = 0
    while index < count:
        word = words[index]
        ring[at] = word
        check ^= word
        index += 1
        at += 1
    index = 0
    while at < last:
        word = data[index] | data[index + 1] << 8 | data[index + 2] << 16
        word |= ((data[index + 3] ^ 128) - 128) << 24
        ring[at] = word
        check ^= word
        index += 4
        at += 1
    ring[at] = check
    return length


@micropython.viper
def put_part(w: ptr32, ring: ptr32, index: int, words: ptr32, count: int) -> int:
    """Queue a buffer without its zeros. The caller has seen to the room."""
    start = w[int(HEAD)]
    at = start + int(HEAD_WORDS)
    ring[at] = index
    check = index ^ w[int(NOW_US)]
    index = 0
    while index < count:
        at += 1
        mask_at = at
        mask = 0
        first = index
        end = index + int(GROUP_WORDS)
        if end > count:
            end = count
        while index < end:
            if words[index]:
                at += 1
                ring[at] = words[index]
                check ^= words[index]
                mask |= 1 << (index - first)
            index += 1
        ring[mask_at] = mask
        check ^= mask
    ring[start] = int(MARK) | int(PART) << 8 | (at + 1 - start - int(HEAD_WORDS)) << 16
    ring[start + 1] = w[int(NOW_US)]
    ring[at + 1] = check ^ ring[start]
    w[int(HEAD)] = at + 2
    return 0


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
