"""What the filter knows of each path at one moment, with the tag's motion and clock taken out.

A path is the distance to the estimate plus the anchor's bias state. That sum follows the
measurements even where the estimate is wrong.
"""

from device.estimation.integrity.layout import (
    ANCHOR_AT,
    BLOCKED_COST,
    EARLY_COST,
    FARTHEST,
    HALF_SIZE,
    HOME_WEIGHT,
    LIMITS,
    MARGIN,
    MIDDLE,
    PATH,
    REACH,
    RECORD,
    ROW_WORDS,
    ROWS,
    ROWS_END,
    TRUST,
)
from device.estimation.layout import (
    AXES,
    BOUNDED,
    BOUNDS,
    FADE,
    LONG,
    PHASE,
    PLACE,
    PROMISED_AXES,
    RECORD_WORDS,
    RECORDS,
    RECORDS_END,
    RESIDUAL,
    SCATTER,
    STATE,
    STATES,
    STRIKES,
    TRACKING,
    UNTRIED,
)
from device.estimation.tuning import (
    ABOVE_PER_OUTSIDE,
    BLOCKED_Q10,
    CLEAR_FADE_Q8,
    CLEAR_SCATTER,
    CLEAR_SIGMA_Q10,
    EARLY_COST_Q20,
    JUMPED_Q10,
    LEAST_DEPTH_Q10,
    OUTSIDE_PER_REACH,
    RULED_OUT_Q20,
    SIGMA_PER_SCATTER_Q8,
    WEAK_FADE_Q8,
    WEAK_Q10,
)
from device.fixed import length, limit, magnitude
from device.viper import const, inline, micropython, ptr32, rare

_WORLD = const(2000 << 16)


@rare
@micropython.viper
def take_snapshot(v: ptr32, w: ptr32) -> int:
    """Fill the rows, and give their number."""
    row = int(ROWS)
    record = int(RECORDS)
    while record < w[int(RECORDS_END)]:
        state = w[record + int(STATE)]
        known = state < w[int(STATES)] or w[int(PHASE)] == int(TRACKING)
        if state and known and w[record + int(STRIKES)] != int(UNTRIED):
            _fill_row(v, w, row, record)
            row += int(ROW_WORDS)
        record += int(RECORD_WORDS)
    v[int(ROWS_END)] = row
    if row == int(ROWS):
        return 0
    frame_anchors(v, 0 if w[int(BOUNDED)] else w[int(PROMISED_AXES)])
    if w[int(PROMISED_AXES)] < w[int(AXES)] and not w[int(BOUNDED)]:
        # Level anchors say little of the height, and at a great one x and y would be wrong too.
        depth = v[int(REACH)] >> 1
        if depth < int(LEAST_DEPTH_Q10):
            depth = int(LEAST_DEPTH_Q10)
        middle = w[2] + (v[int(MIDDLE) + 2] << 6)
        w[int(BOUNDS) + 2] = int(limit(middle - (depth << 6), _WORLD))
        w[int(BOUNDS) + 5] = int(limit(middle + (depth << 6), _WORLD))
    axis = 0
    while axis < 3:
        for side in range(2):
            bound = (w[int(BOUNDS) + 3 * side + axis] - w[axis]) >> 6 if axis < w[int(AXES)] else 0
            v[int(LIMITS) + 3 * side + axis] = int(limit(bound, int(FARTHEST)))
        axis += 1
    return (row - int(ROWS)) // int(ROW_WORDS)


@inline
@micropython.viper
def _fill_row(v: ptr32, w: ptr32, row: int, record: int) -> int:
    v[row + int(RECORD)] = record
    at = row + int(ANCHOR_AT)
    axis = 0
    while axis < 3:
        v[at + axis] = int(limit((w[record + int(PLACE) + axis] - w[axis]) >> 6, int(FARTHEST)))
        axis += 1
    state = w[record + int(STATE)]
    bias = w[state] if state < w[int(STATES)] else w[record + int(RESIDUAL)]
    # A path that was seen to jump is believed to be that much too long.
    bias = int(limit((bias - w[record + int(LONG)]) >> 6, int(FARTHEST)))
    distance = int(length(v[at], v[at + 1], v[at + 2]))
    v[row + int(PATH)] = distance + bias
    unsteady = w[record + int(SCATTER)] - int(CLEAR_SCATTER)
    unsteady = (unsteady * int(SIGMA_PER_SCATTER_Q8)) >> 14 if unsteady > 0 else 0
    trust = (int(CLEAR_SIGMA_Q10) << 8) // int(length(int(CLEAR_SIGMA_Q10), unsteady, 0))
    if int(magnitude(w[record + int(STRIKES)])) > 1:
        trust = 0  # its bias has not caught up with its measurements
    v[row + int(TRUST)] = trust
    # The weaker the first path, the likelier a blockage, until it is as likely as not.
    hint = w[record + int(FADE)] - int(CLEAR_FADE_Q8)
    span = int(WEAK_FADE_Q8) - int(CLEAR_FADE_Q8)
    knee = int(BLOCKED_Q10)
    if w[record + int(LONG)]:
        knee = int(JUMPED_Q10)
    elif hint > 0:
        knee -= (knee - int(WEAK_Q10)) * int(limit(hint, span)) // span
    v[row + int(BLOCKED_COST)] = knee * knee
    v[row + int(EARLY_COST)] = knee * knee if w[record + int(LONG)] else int(EARLY_COST_Q20)
    v[row + int(HOME_WEIGHT)] = trust if (int(magnitude(bias)) * trust) >> 8 < knee else 0
    return 0


@rare
@micropython.viper
def frame_anchors(v: ptr32, axes: int) -> int:
    """Set MIDDLE, REACH and MARGIN. Along the first `axes`, being outside the anchors counts."""
    outside = 0
    axis = 0
    while axis < 3:
        low = high = v[int(ROWS) + int(ANCHOR_AT) + axis]
        row = int(ROWS)
        while row < v[int(ROWS_END)]:
            value = v[row + int(ANCHOR_AT) + axis]
            if value < low:
                low = value
            if value > high:
                high = value
            row += int(ROW_WORDS)
        v[int(MIDDLE) + axis] = (low + high) >> 1
        v[int(HALF_SIZE) + axis] = (high - low) >> 1
        if axis < axes and low > outside:
            outside = low
        if axis == 2:
            high *= int(ABOVE_PER_OUTSIDE)
        if axis < axes and high + outside < 0:
            outside = 0 - high
        axis += 1
    reach = int(length(v[int(HALF_SIZE)], v[int(HALF_SIZE) + 1], v[int(HALF_SIZE) + 2])) + 1
    v[int(REACH)] = reach
    # Reflections fit places beyond the walls and the ceiling, so such a place must prove more.
    burden = int(limit((outside << 4) * int(OUTSIDE_PER_REACH) // reach, 64 << 4))
    v[int(MARGIN)] = (int(RULED_OUT_Q20) * (16 + burden)) >> 4
    return 0
