"""The default filter's measurement model: robust weights, and noise learnt for each anchor.

Arrivals are late far more often than early, since an obstructed or reflected path is longer. So
each anchor's bias is expected to follow the positive part of its recent residuals, and a path
that jumps is remembered as long.
"""

from device.estimation.kalman import MAX_INNOVATION, correct, project, reset_state
from device.estimation.layout import (
    ACTIVE,
    AGE,
    AXES,
    CLOCK,
    COUNT,
    EXCESS,
    FIXED_NOISE,
    FRESH_NEWS,
    HEARD_US,
    LONG,
    LOST,
    MISFIT,
    NEWS,
    NOISE,
    OUTLIERS,
    PHASE,
    RESIDUAL,
    SCATTER,
    SEARCHING,
    STATE,
    STATES,
    STRIKES,
    SURPRISE,
    TIME_US,
    TRACKING,
    TRUSTED,
    UNREST,
    UNTRIED,
    UPDATES,
    WATCH_US,
)
from device.estimation.tuning import (
    CAUCHY_Q4,
    FEW_SPARE,
    JUMPED,
    LASTING_STRIKES,
    LEARNING_LIMIT,
    NOISE_FLOOR_Q10,
    NOISE_PER_SCATTER_Q4,
    OUTLIER,
    SEARCH_VARIANCE,
    SURPRISING,
    UNMODELLED_BIAS_Q10,
    YOUNG,
)
from device.fixed import COUNT_MASK, TICKS_MASK, limit, magnitude
from device.viper import const, inline, micropython, ptr32, rare

_MAX_BIAS = const(1000 << 16)
_LIKELY_STRIKES = const(3)  # outliers seldom come so many in a row, so the monitor looks again
_SURPRISE_BITS = const(5)  # SURPRISE follows the last 2**5 measurements
_MAX_LONG = const(64 << 16)


@rare
@micropython.viper
def _strike(w: ptr32, record: int, innovation: int, variance: int) -> int:
    """Count a surprise in one path. Gives 1 if the measurement is not to move the position.

    Two like surprises in a row are a jump. With few anchors to spare, the position would follow
    it, so the bias takes it at once. Otherwise the bias takes only what lasts.
    """
    state = w[record + int(STATE)]
    if state == w[int(STATES)]:
        return 0
    sign = 1 if innovation > 0 else -1
    strikes = w[record + int(STRIKES)] * sign + 1
    if w[record + int(STRIKES)] == int(UNTRIED):
        strikes = int(LASTING_STRIKES) if w[int(PHASE)] == int(SEARCHING) else _LIKELY_STRIKES
    elif strikes < 1:
        strikes = 1
    w[record + int(STRIKES)] = strikes * sign
    if strikes == _LIKELY_STRIKES:
        w[int(NEWS)] = int(FRESH_NEWS)
    long = w[record + int(LONG)]
    watched = 1 if long or (w[int(TRUSTED)] and sign > 0) else 0
    calm = watched if w[int(UNREST)] < w[int(ACTIVE)] << 15 else 0
    if strikes == 2 and (calm or (watched and w[int(ACTIVE)] - w[int(AXES)] <= int(FEW_SPARE) + 1)):
        long += innovation
        w[record + int(LONG)] = int(limit(long, _MAX_LONG)) if long > int(SURPRISING) else 0
        w[int(NEWS)] = int(FRESH_NEWS)
    if strikes < (2 if calm else int(LASTING_STRIKES)):
        return calm
    bias = w[state] = int(limit(w[state] + innovation, _MAX_BIAS))
    reset_state(w, state, int(limit(variance, int(SEARCH_VARIANCE) >> 4)) << 4)
    w[record + int(STRIKES)] = 0
    w[record + int(EXCESS)] = int(limit(bias, int(LEARNING_LIMIT))) if bias > 0 else 0
    w[int(NEWS)] = int(FRESH_NEWS)
    return 1


@inline
@micropython.viper
def is_watch_due(w: ptr32) -> int:
    """Not 0 if the integrity monitor has a step to take."""
    return ((w[int(TIME_US)] - w[int(WATCH_US)]) & int(TICKS_MASK)) >> 29 ^ 1


@inline
@micropython.viper
def fuse(w: ptr32, record: int, other: int, residual: int, noise: int, w_array: object) -> int:
    """Update by the path to one anchor, less the path to another or, if that is 0, the offset."""
    w[int(HEARD_US)] = w[int(TIME_US)]
    w[int(UPDATES)] += 1
    phase = w[int(PHASE)]
    if phase == int(LOST):
        return 0
    if w[int(AGE)] < 0x10000:
        w[int(AGE)] += 1
    plus = w[record + int(STATE)]
    innovation = residual - w[plus]
    noise += w[record + int(NOISE)]
    minus = w[int(CLOCK)]
    if other:
        minus = w[other + int(STATE)]
        innovation += w[minus]
        noise += w[other + int(NOISE)]
    if phase == int(SEARCHING) and (plus == w[int(STATES)] or minus == w[int(STATES)]):
        return 0  # only a bias state could hold how far this path is from the start
    size = int(magnitude(innovation))
    if size > int(MAX_INNOVATION):
        size = int(MAX_INNOVATION)
    doubt = (size * int(CAUCHY_Q4)) >> 10
    doubt *= doubt
    predicted = int(project(w, plus, minus))
    held = 0
    missed = 1 if size > int(OUTLIER) and phase != int(SEARCHING) else 0
    if missed or (size > int(SURPRISING) and doubt > noise + predicted):
        held = int(_strike(w_array, record, innovation, noise + predicted))
        if other and (w[record + int(STRIKES)] or not held):
            held |= int(_strike(w_array, other, 0 - innovation, noise + predicted))
        innovation = int(limit(innovation, int(MAX_INNOVATION)))
        # Obstructions come an anchor at a time. If all jump at once, the tag or its clock has.
        if doubt > noise + predicted and phase == int(TRACKING):
            if w[int(UNREST)] < w[int(ACTIVE)] << 16:
                w[int(UNREST)] += 1 << 15
            w[int(SURPRISE)] += 1 << (15 - _SURPRISE_BITS)
            if w[int(SURPRISE)] > int(JUMPED) and w[int(AGE)] > int(YOUNG):
                w[int(PHASE)] = int(LOST)
    else:
        w[record + int(STRIKES)] = 0
        if other:
            w[other + int(STRIKES)] = 0
    w[int(SURPRISE)] -= w[int(SURPRISE)] >> _SURPRISE_BITS
    if held:
        innovation = 0
    else:
        if phase == int(SEARCHING):
            # A search believes all but a surprise, which would leave its start off for seconds.
            doubt = doubt if doubt > noise + predicted else 0
        elif w[int(FIXED_NOISE)]:
            noise = w[int(FIXED_NOISE)] << (1 if other else 0)
            doubt = 0
        if not int(correct(w, innovation, predicted, noise + doubt)):
            w[int(PHASE)] = int(LOST)
            return 0
    if phase == int(SEARCHING):
        return 1

    missed = 1 if int(magnitude(residual)) > int(OUTLIER) else 0
    w[int(MISFIT)] += ((missed << 15) - w[int(MISFIT)]) >> 5
    if size > int(LEARNING_LIMIT):
        size = int(LEARNING_LIMIT)
    while record:
        state = w[record + int(STATE)]
        excess = w[state] + (innovation >> 1)
        if excess < 0:
            excess = 0
        elif excess > int(LEARNING_LIMIT):
            excess = int(LEARNING_LIMIT)
        mean = w[record + int(EXCESS)]
        mean += ((excess - mean) * 3) >> 4
        w[record + int(EXCESS)] = mean
        scatter = w[record + int(SCATTER)]
        scatter += ((size - scatter) * 3) >> 5
        w[record + int(SCATTER)] = scatter
        sigma = int(NOISE_FLOOR_Q10) + ((scatter * int(NOISE_PER_SCATTER_Q4)) >> 10)
        if state == w[int(STATES)]:
            sigma += int(UNMODELLED_BIAS_Q10) + (mean >> 5)
        w[record + int(NOISE)] = sigma * sigma
        w[record + int(RESIDUAL)] = residual
        w[record + int(COUNT)] = (w[record + int(COUNT)] + 1) & int(COUNT_MASK)
        if missed:
            w[record + int(OUTLIERS)] = (w[record + int(OUTLIERS)] + 1) & int(COUNT_MASK)
        record = other
        other = 0
        innovation = 0 - innovation
        residual = 0 - residual
    return 1
