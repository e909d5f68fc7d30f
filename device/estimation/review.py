"""The default filter's housekeeping, and the start of a search.

During a search the position stands still and the biases are free. They then show how each path
differs from its distance to that position, which is all that the integrity monitor needs.
"""

from device.estimation import reasons
from device.estimation.kalman import entry, reset_state
from device.estimation.layout import (
    ACTIVE,
    AGE,
    AXES,
    BIASES,
    BOUNDS,
    CLOCK_KNOWN,
    EXTRAS,
    FRESH_NEWS,
    LONG,
    LOST,
    MAX_VARIANCE,
    MISFIT,
    NEWS,
    NOTHING,
    OUTDATED,
    PACE,
    PHASE,
    PLACE,
    PROMISED_AXES,
    RECORD_WORDS,
    RECORDS,
    RECORDS_END,
    SEARCHING,
    STATE,
    STATES,
    SURPRISE,
    TIME_US,
    TRUSTED,
    UNREST,
    UPDATES,
    USABLE,
    VELOCITY,
    VERDICT,
    WATCH_US,
)
from device.estimation.roster import call_roll, enrol
from device.estimation.tuning import (
    CALM_SURPRISES_PER_S,
    LISTEN_US,
    SEARCH_DRIFT,
    SEARCH_VARIANCE,
)
from device.fixed import TICKS_MASK, magnitude, mul15
from device.viper import const, inline, micropython, ptr32, rare

_MAX_VELOCITY = const(128 << 16)
_BELOW = const(1 << 16)  # in the plane of level anchors, no measurement pulls to either side


@rare
@inline
@micropython.viper
def _outside(w: ptr32, axis: int, value: int) -> int:
    return 1 if value < w[int(BOUNDS) + axis] or value > w[int(BOUNDS) + 3 + axis] else 0


@rare
@micropython.viper
def _listen(w: ptr32) -> int:
    """Have the monitor wait for measurements, and then take a new snapshot."""
    w[int(AGE)] = 0
    w[int(OUTDATED)] = 1
    w[int(WATCH_US)] = (w[int(TIME_US)] + int(LISTEN_US)) & int(TICKS_MASK)
    return 0


@rare
@inline
@micropython.viper
def _doubt_jumps(w: ptr32) -> int:
    """If over a third of the paths have jumped, the tag may have. Search again with an open mind.

    That takes a spare anchor. Without one, any jumps fit some place.
    """
    jumped = 0
    record = int(RECORDS)
    while record < w[int(RECORDS_END)]:
        if w[record + int(STATE)] and w[record + int(LONG)]:
            jumped += 1
        record += int(RECORD_WORDS)
    if jumped * 3 > w[int(ACTIVE)] and w[int(ACTIVE)] > w[int(AXES)] + 1:
        w[int(PHASE)] = int(LOST)
        while record > int(RECORDS):
            record -= int(RECORD_WORDS)
            w[record + int(LONG)] = 0
    return 0


@rare
@micropython.viper
def review(w: ptr32, step: int) -> int:
    """Look the filter over, `step` after the last time."""
    w[int(PACE)] += (step // (w[int(UPDATES)] if w[int(UPDATES)] else 1) - w[int(PACE)]) >> 1
    w[int(UPDATES)] = 0
    if w[int(UNREST)] > 0:
        w[int(UNREST)] -= step * int(CALM_SURPRISES_PER_S)
    before = w[int(ACTIVE)]
    while int(call_roll(w)) and w[int(PHASE)] == int(SEARCHING):
        _listen(w)  # a search needs every anchor, so it takes them all in and waits for them
    if w[int(ACTIVE)] < before:
        w[int(NEWS)] = int(FRESH_NEWS)
    if w[int(NEWS)]:
        _doubt_jumps(w)
    variance = 0
    axis = 0
    while axis < w[int(AXES)]:
        if axis < w[int(PROMISED_AXES)]:
            variance += w[int(entry(axis, axis))] >> 8
        value = w[axis]
        if int(magnitude(w[int(VELOCITY) + axis])) > _MAX_VELOCITY:
            w[int(PHASE)] = int(LOST)
        # Bouncing off a bound, unlike stopping at it, cannot strand it in the anchors' plane.
        if int(_outside(w, axis, value)):
            low = w[int(BOUNDS) + axis]
            high = w[int(BOUNDS) + 3 + axis]
            value = low + low - value if value < low else high + high - value
            w[axis] = (low + high) >> 1 if int(_outside(w, axis, value)) else value
        axis += 1
    # One long path is modelled well. More are a sign of a place where all of them are poor.
    widening = (w[int(MISFIT)] - (1 << 15) // (w[int(ACTIVE)] + 1)) << 1
    if widening > 0:
        widening = (widening + 0x8000) >> 1
        variance = int(mul15(int(mul15(variance, widening)), widening)) << 2
    w[int(USABLE)] = 1 if variance < w[int(MAX_VARIANCE)] and w[int(ACTIVE)] > w[int(AXES)] else 0
    state = int(BIASES)
    while w[int(PHASE)] == int(SEARCHING) and state < int(EXTRAS):
        if w[int(entry(state, state))] < int(SEARCH_VARIANCE) << 1:
            w[int(entry(state, state))] += int(mul15(int(SEARCH_DRIFT), step))
        state += 1
    if w[int(PHASE)] == int(LOST):
        w[int(VERDICT)] = int(reasons.SEARCHING)
        if w[int(ACTIVE)] > w[int(AXES)]:
            _begin_search(w)
    return 0


@rare
@inline
@micropython.viper
def _begin_search(w: ptr32) -> int:
    """Stand a little below the anchors' centre, and forget all but which paths are long."""
    w[int(PHASE)] = int(SEARCHING)
    state = 0
    while state < w[int(STATES)]:
        if state < w[int(AXES)] or state >= int(VELOCITY):
            w[state] = 0
        reset_state(w, state, 0)
        state += 1
    state = int(BIASES)
    record = int(RECORDS)
    while record < w[int(RECORDS_END)]:
        if w[record + int(STATE)]:
            enrol(w, record, state if state < int(EXTRAS) else w[int(STATES)], 0)
            state += 1
            axis = 0
            while axis < w[int(AXES)]:
                w[axis] += w[record + int(PLACE) + axis] // w[int(ACTIVE)]
                axis += 1
        record += int(RECORD_WORDS)
    axis = 0
    while axis < w[int(AXES)]:
        value = w[axis] - _BELOW if axis == 2 else w[axis]
        if int(_outside(w, axis, value)):
            value = (w[int(BOUNDS) + axis] + w[int(BOUNDS) + 3 + axis]) >> 1
        w[axis] = value
        axis += 1
    w[int(MISFIT)] = 0
    w[int(SURPRISE)] = 0
    w[int(TRUSTED)] = 0
    _listen(w)
    w[int(CLOCK_KNOWN)] = int(NOTHING)  # a wrong skew may be why the fix was lost
    return 0
