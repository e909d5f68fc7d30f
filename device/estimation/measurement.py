"""The default filter's measurement model: robust weights, and noise learnt for each anchor.

Arrivals are late far more often than early, since an obstructed or reflected path is longer. So
each anchor's bias is expected to follow the positive part of its recent residuals.
"""

from device.estimation.kalman import MAX_INNOVATION, correct, project
from device.estimation.layout import (
    AGE,
    CLOCK,
    COUNT,
    EXCESS,
    FIXED_NOISE,
    HEARD_US,
    LOST,
    MISFIT,
    NOISE,
    OUTLIERS,
    PHASE,
    RESIDUAL,
    SCATTER,
    SEARCH_SIGMA,
    SEARCHING,
    STATE,
    STATES,
    SURPRISE,
    TIME_US,
    UPDATES,
)
from device.estimation.tuning import (
    CAUCHY_Q4,
    JUMPED,
    LEARNING_LIMIT,
    NOISE_FLOOR_Q10,
    NOISE_PER_SCATTER_Q4,
    OUTLIER,
    SEARCH_NOISE_Q20,
    SURPRISING,
    UNMODELLED_BIAS_Q10,
    YOUNG,
)
from device.fixed import COUNT_MASK, magnitude
from device.viper import inline, micropython, ptr32


@inline
@micropython.viper
def fuse(w: ptr32, record: int, other: int, residual: int, noise: int) -> int:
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
    if phase == int(SEARCHING):
        noise = w[int(SEARCH_SIGMA)] >> 8
        noise = noise * noise + int(SEARCH_NOISE_Q20)
    size = int(magnitude(innovation))
    if size > int(MAX_INNOVATION):
        size = int(MAX_INNOVATION)
        innovation = size if innovation > 0 else 0 - size
    doubt = (size * int(CAUCHY_Q4)) >> 10
    if w[int(FIXED_NOISE)] and phase != int(SEARCHING):
        noise = w[int(FIXED_NOISE)] << (1 if other else 0)
        doubt = 0
    if not int(correct(w, innovation, int(project(w, plus, minus)), noise + doubt * doubt)):
        w[int(PHASE)] = int(LOST)
        return 0
    if phase == int(SEARCHING):
        return 1

    missed = 1 if int(magnitude(residual)) > int(OUTLIER) else 0
    w[int(MISFIT)] += ((missed << 15) - w[int(MISFIT)]) >> 5
    # Obstructions come an anchor at a time. If all jump at once, the tag or its clock has, and
    # learning that as biases would hold the estimate in the wrong place.
    surprised = 1 if size > int(SURPRISING) and doubt * doubt > noise else 0
    w[int(SURPRISE)] += ((surprised << 15) - w[int(SURPRISE)]) >> 3
    if w[int(SURPRISE)] > int(JUMPED) and w[int(AGE)] > int(YOUNG):
        w[int(PHASE)] = int(LOST)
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
