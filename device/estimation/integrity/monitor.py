"""The monitor's cycle: take a snapshot, run the probes, then judge the fix or move it.

The work is spread over the inputs, a step at a time, and hurried while the fix is in doubt.
"""

from device.estimation import reasons
from device.estimation.integrity.layout import (
    BEATEN,
    BEST_AT,
    BEST_COST,
    BEST_ERROR,
    HOME_COST,
    LEISURELY,
    OWN_COST,
    PROBE,
    RECORD,
    ROW_WORDS,
    ROWS,
    ROWS_END,
)
from device.estimation.integrity.probes import begin_cycle, next_probe, step_probe
from device.estimation.integrity.snapshot import take_snapshot
from device.estimation.integrity.verdict import judge
from device.estimation.kalman import reset_state
from device.estimation.layout import (
    ACTIVE,
    AGE,
    AXES,
    CLOCK,
    EXCESS,
    GUIDED,
    LEAST_SIGMA,
    LONG,
    LOST,
    NEWS,
    OUTDATED,
    PHASE,
    RESETS,
    SEARCHING,
    STATE,
    STATES,
    STRIKES,
    TIME_US,
    TRACKING,
    TRUSTED,
    USABLE,
    VELOCITY,
    VERDICT,
    WATCH_US,
)
from device.estimation.roster import enrol
from device.estimation.tuning import (
    CALM_STEP_US,
    FIRST_EXCESS,
    FIRST_VELOCITY_VARIANCE,
    FOUND_VARIANCE,
    HEARINGS,
    HURRIED_STEP_US,
    LEARNING_LIMIT,
    RULED_OUT_Q20,
)
from device.fixed import TICKS_MASK, elapsed_us, isqrt, limit
from device.viper import const, inline, micropython, ptr32, rare

_MAX_OFFSET = const(2000 << 10)


@micropython.viper
def watch(v_array: object, w_array: object, most_steps: int) -> int:
    """Take the steps that have fallen due since WATCH_US, but no more than `most_steps`."""
    v = ptr32(v_array)
    w = ptr32(w_array)
    due_us = int(elapsed_us(w[int(TIME_US)], w[int(WATCH_US)]))
    while due_us >= 0 and most_steps:
        most_steps -= 1
        _step(v, w, v_array, w_array)
        hurried = w[int(VERDICT)] | w[int(NEWS)]
        # A step's work grows with the anchors, on top of what four of them take.
        due_us -= (
            (int(HURRIED_STEP_US) if hurried else int(CALM_STEP_US)) * (w[int(ACTIVE)] + 4)
        ) // 12
    w[int(WATCH_US)] = (w[int(TIME_US)] - (due_us if due_us < 0 else 0)) & int(TICKS_MASK)
    return 0


@inline
@micropython.viper
def _step(v: ptr32, w: ptr32, v_array: object, w_array: object) -> int:
    searching = 1 if w[int(PHASE)] == int(SEARCHING) else 0
    hearings = w[int(AGE)] << (0 if w[int(CLOCK)] else 1)  # a TDOA is of two anchors
    if w[int(PHASE)] == int(LOST) or (searching and hearings < int(HEARINGS) * w[int(ACTIVE)]):
        return 0
    if w[int(OUTDATED)] or not v[int(PROBE)] or (w[int(NEWS)] and v[int(LEISURELY)]):
        w[int(OUTDATED)] = 0
        _begin(v_array, w_array)
    elif not int(step_probe(v_array, w_array)):
        _end_probe(v_array, w_array, searching)
    return 0


@rare
@micropython.viper
def _begin(v: ptr32, w: ptr32) -> int:
    begin_cycle(v)
    w[int(NEWS)] >>= 1
    v[int(LEISURELY)] = 0 if w[int(NEWS)] | w[int(VERDICT)] else 1
    if int(take_snapshot(v, w)) > w[int(AXES)]:
        next_probe(v, w)
    else:
        w[int(VERDICT)] = int(reasons.FEW_ANCHORS)
    return 0


@rare
@micropython.viper
def _end_probe(v: ptr32, w: ptr32, searching: int) -> int:
    beaten = v[int(BEST_COST)] + int(RULED_OUT_Q20)
    if searching or beaten < v[int(HOME_COST)]:
        # A burst of outliers can spoil one snapshot, so a trusted fix gets a second.
        moves = v[int(BEATEN)] | (1 - w[int(TRUSTED)])
        v[int(BEATEN)] = 1
        w[int(VERDICT)] = int(reasons.SEARCHING)
    elif int(next_probe(v, w)):
        return 0
    else:
        v[int(BEATEN)] = 0
        # The filter explains an error of its own by biases, and then believes in them. So it
        # makes even a small move before its first valid fix, and when it regains one at a place
        # where every path is clear.
        moves = 1 - w[int(TRUSTED)]
        invalid = w[int(VERDICT)] | (1 - w[int(USABLE)])
        judge(v, w)
        if invalid and not w[int(VERDICT)] and v[int(BEST_COST)] < int(RULED_OUT_Q20):
            moves = 1
        if beaten >= v[int(OWN_COST)]:
            moves = 0
    v[int(PROBE)] = 0
    if moves:
        _move(v, w)
    return 0


@rare
@inline
@micropython.viper
def _shift(v: ptr32, w: ptr32) -> int:
    """Put the estimate at the best position, with the clock and the biases that go with it."""
    axis = 0
    while axis < w[int(AXES)]:
        w[axis] += v[int(BEST_AT) + axis] << 6
        axis += 1
    if w[int(CLOCK)]:
        w[w[int(CLOCK)]] -= int(limit(v[int(BEST_AT) + 3], _MAX_OFFSET)) << 6
    row = int(ROWS)
    while row < v[int(ROWS_END)]:
        record = v[row + int(RECORD)]
        state = w[record + int(STATE)]
        if state and state < w[int(STATES)]:
            bias = w[state] = w[record + int(LONG)] + (v[row + int(BEST_ERROR)] << 6)
            w[record + int(EXCESS)] = int(limit(bias, int(LEARNING_LIMIT))) if bias > 0 else 0
        row += int(ROW_WORDS)
    return 0


@rare
@micropython.viper
def _move(v: ptr32, w: ptr32) -> int:
    """Start the filter afresh at the best position."""
    _shift(v, w)
    w[int(PHASE)] = int(TRACKING)
    axis = 0
    while axis < w[int(AXES)]:
        reset_state(w, axis, int(FOUND_VARIANCE))
        reset_state(w, int(VELOCITY) + axis, int(FIRST_VELOCITY_VARIANCE))
        w[int(LEAST_SIGMA) + axis] = 0
        axis += 1
    if w[int(CLOCK)]:
        reset_state(w, w[int(CLOCK)], int(FOUND_VARIANCE))
    # The better this position fits, the cleaner the paths are taken to be.
    misfit = int(limit(int(isqrt(v[int(BEST_COST)])) << 6, int(FIRST_EXCESS)))
    row = int(ROWS)
    while row < v[int(ROWS_END)]:
        record = v[row + int(RECORD)]
        state = w[record + int(STATE)]
        if state and state < w[int(STATES)]:
            bias = w[state]
            excess = w[record + int(EXCESS)]
            enrol(w, record, state, excess if excess > misfit else misfit)
            w[record + int(STRIKES)] = 0
            w[state] = bias
        row += int(ROW_WORDS)
    w[int(RESETS)] = (w[int(RESETS)] + 1) & 0xFFFF
    w[int(AGE)] = 0
    w[int(TRUSTED)] = 0
    w[int(GUIDED)] = 0  # what an IMU had learnt went with the old position
    w[int(VERDICT)] = int(reasons.SEARCHING)
    return 0
