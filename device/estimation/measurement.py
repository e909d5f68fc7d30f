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
from device.fixed import COUNT_MASK, magnitude
from device.viper import const, inline, micropython, ptr32

_OUTLIER = const(1 << 16)  # 1 m
_SURPRISING = const(1 << 14)  # 0.25 m
_JUMPED = const(22_938)  # 0.7, Q15: ten in a row
_YOUNG = const(100)  # measurements in which the velocity is still being found
_LEARNING_LIMIT = const(2 << 16)  # a wilder residual teaches no more than one of 2 m
_NOISE_FLOOR_Q10 = const(15)  # 1.5 cm
_NOISE_PER_SCATTER_Q4 = const(14)
_CAUCHY_Q4 = const(5)  # 1 / 3.2: a measurement 3.2 standard deviations off has half the weight
_UNMODELLED_BIAS_Q10 = const(512)  # added for an anchor without a bias state; its errors persist
_SEARCH_NOISE_Q20 = const(40_000)  # (0.2 m)^2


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
        noise = noise * noise + _SEARCH_NOISE_Q20
    size = int(magnitude(innovation))
    if size > int(MAX_INNOVATION):
        size = int(MAX_INNOVATION)
        innovation = size if innovation > 0 else 0 - size
    doubt = (size * _CAUCHY_Q4) >> 10
    if w[int(FIXED_NOISE)] and phase != int(SEARCHING):
        noise = w[int(FIXED_NOISE)] << (1 if other else 0)
        doubt = 0
    if not int(correct(w, innovation, int(project(w, plus, minus)), noise + doubt * doubt)):
        w[int(PHASE)] = int(LOST)
        return 0
    if phase == int(SEARCHING):
        return 1

    missed = 1 if int(magnitude(residual)) > _OUTLIER else 0
    w[int(MISFIT)] += ((missed << 15) - w[int(MISFIT)]) >> 5
    # Obstructions come an anchor at a time. If all jump at once, the tag or its clock has, and
    # learning that as biases would hold the estimate in the wrong place.
    surprised = 1 if size > _SURPRISING and doubt * doubt > noise else 0
    w[int(SURPRISE)] += ((surprised << 15) - w[int(SURPRISE)]) >> 3
    if w[int(SURPRISE)] > _JUMPED and w[int(AGE)] > _YOUNG:
        w[int(PHASE)] = int(LOST)
    if size > _LEARNING_LIMIT:
        size = _LEARNING_LIMIT
    while record:
        state = w[record + int(STATE)]
        excess = w[state] + (innovation >> 1)
        if excess < 0:
            excess = 0
        elif excess > _LEARNING_LIMIT:
            excess = _LEARNING_LIMIT
        mean = w[record + int(EXCESS)]
        mean += ((excess - mean) * 3) >> 4
        w[record + int(EXCESS)] = mean
        scatter = w[record + int(SCATTER)]
        scatter += ((size - scatter) * 3) >> 5
        w[record + int(SCATTER)] = scatter
        sigma = _NOISE_FLOOR_Q10 + ((scatter * _NOISE_PER_SCATTER_Q4) >> 10)
        if state == w[int(STATES)]:
            sigma += _UNMODELLED_BIAS_Q10 + (mean >> 5)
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
