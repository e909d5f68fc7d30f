"""One Gauss-Newton step of a probe, which seeks a position that explains the snapshot cheaply.

A path that is too long costs no more than a blockage does, and then has no pull on the probe.
A fence keeps the probe away from the estimate, so that it finds the strongest rival.
"""

from device.estimation.integrity.layout import (
    ANCHOR_AT,
    AT,
    BLOCKED_COST,
    EARLY_COST,
    ERROR,
    FENCE_AXES,
    FREE,
    LIMITS,
    OFFSET,
    PATH,
    ROBUST,
    ROW_WORDS,
    ROWS,
    ROWS_END,
    SYSTEM,
    TRUST,
    UNIT,
    WEIGHT,
    WITHOUT,
)
from device.fixed import isqrt, length, limit, magnitude
from device.viper import const, inline, micropython, ptr32

_UNKNOWNS = const(4)
_X_ROW = const(_UNKNOWNS)  # in SYSTEM, after the row of the offset
_Y_ROW = const(2 * _UNKNOWNS)
_Z_ROW = const(3 * _UNKNOWNS)
_RIGHT_SIDE = const(4 * _UNKNOWNS)
_FENCE = const(5 * _UNKNOWNS)
_DAMPING = const(1 << 15)  # Q24; keeps a step finite along a direction that no anchor measures
_MAX_ERROR = const(64 << 10)
_MAX_PULL = const(4 << 10)
_MAX_ENTRY = const(1 << 14)  # keeps each sum of products within 31 bits
_MAX_OFFSET = const(4000 << 10)


@inline
@micropython.viper
def _measure(v: ptr32, row: int) -> int:
    """Set a row's UNIT and ERROR, and give the last."""
    x = v[int(AT)] - v[row + int(ANCHOR_AT)]
    y = v[int(AT) + 1] - v[row + int(ANCHOR_AT) + 1]
    z = v[int(AT) + 2] - v[row + int(ANCHOR_AT) + 2]
    distance = int(length(x, y, z))
    reciprocal = (1 << 29) // (distance + 2)
    v[row + int(UNIT)] = (x * reciprocal) >> 17
    v[row + int(UNIT) + 1] = (y * reciprocal) >> 17
    v[row + int(UNIT) + 2] = (z * reciprocal) >> 17
    error = v[row + int(PATH)] - distance - v[int(OFFSET)]
    if int(magnitude(error)) > _MAX_ERROR:
        error = _MAX_ERROR if error > 0 else 0 - _MAX_ERROR
    v[row + int(ERROR)] = error
    return error


@micropython.viper
def evaluate(v: ptr32) -> int:
    """Give the probe's cost where it stands. Sets OFFSET, and each row's ERROR and WEIGHT."""
    end = v[int(ROWS_END)]
    total = 0
    weights = 1
    row = int(ROWS)
    while row < end:
        error = int(_measure(v, row))
        weight = (v[row + int(WEIGHT)] * v[row + int(WEIGHT)]) >> 8
        total += error * weight
        weights += weight
        row += int(ROW_WORDS)
    total //= weights
    v[int(OFFSET)] = int(limit(v[int(OFFSET)] + total, _MAX_OFFSET))
    cost = 0
    row = int(ROWS)
    while row < end:
        error = v[row + int(ERROR)] - total
        v[row + int(ERROR)] = error
        weight = v[row + int(TRUST)]
        square = (int(magnitude(error)) * weight) >> 8
        square = square * square if square < _MAX_PULL else _MAX_PULL * _MAX_PULL
        most = v[row + int(BLOCKED_COST)] if error > 0 else v[row + int(EARLY_COST)]
        if square > most:
            if v[int(ROBUST)]:
                weight = weight * most // square
            square = most
        cost += square
        v[row + int(WEIGHT)] = weight if row != v[int(WITHOUT)] else 0
        row += int(ROW_WORDS)
    return cost


@inline
@micropython.viper
def _add_rows(v: ptr32) -> int:
    """The normal equations: the matrix's lower triangle in Q24, and the right side in Q22."""
    at = int(SYSTEM)
    while at <= int(SYSTEM) + _FENCE:
        v[at] = 0
        at += 1
    row = int(ROWS)
    while row < v[int(ROWS_END)]:
        weight = v[row + int(WEIGHT)]
        x = ((v[row + int(UNIT)] * weight) >> 8) & v[int(FREE)]
        y = ((v[row + int(UNIT) + 1] * weight) >> 8) & v[int(FREE) + 1]
        z = ((v[row + int(UNIT) + 2] * weight) >> 8) & v[int(FREE) + 2]
        pull = (v[row + int(ERROR)] * weight) >> 8
        if int(magnitude(pull)) > _MAX_PULL:
            pull = _MAX_PULL if pull > 0 else 0 - _MAX_PULL
        weight <<= 4
        v[int(SYSTEM)] += weight * weight
        v[int(SYSTEM) + _X_ROW] += x * weight
        v[int(SYSTEM) + _X_ROW + 1] += x * x
        v[int(SYSTEM) + _Y_ROW] += y * weight
        v[int(SYSTEM) + _Y_ROW + 1] += y * x
        v[int(SYSTEM) + _Y_ROW + 2] += y * y
        v[int(SYSTEM) + _Z_ROW] += z * weight
        v[int(SYSTEM) + _Z_ROW + 1] += z * x
        v[int(SYSTEM) + _Z_ROW + 2] += z * y
        v[int(SYSTEM) + _Z_ROW + 3] += z * z
        v[int(SYSTEM) + _RIGHT_SIDE] += pull * weight
        v[int(SYSTEM) + _RIGHT_SIDE + 1] += pull * x
        v[int(SYSTEM) + _RIGHT_SIDE + 2] += pull * y
        v[int(SYSTEM) + _RIGHT_SIDE + 3] += pull * z
        row += int(ROW_WORDS)
    return 0


@inline
@micropython.viper
def _factor(v: ptr32) -> int:
    """Cholesky's factor in Q12. The last two rows come out solved by it, in Q10."""
    column = 0
    while column < _UNKNOWNS:
        first = int(SYSTEM) + _UNKNOWNS * column
        pivot = 1
        at = first
        while at <= int(SYSTEM) + _FENCE:
            value = v[at + column]
            before = 0
            while before < column:
                value -= v[at + before] * v[first + before]
                before += 1
            if at == first:
                pivot = value = int(isqrt(value + _DAMPING if value > 0 else _DAMPING))
            else:
                value = (value + (pivot >> 1)) // pivot
                if int(magnitude(value)) > _MAX_ENTRY:
                    value = _MAX_ENTRY if value > 0 else 0 - _MAX_ENTRY
            v[at + column] = value
            at += _UNKNOWNS
        column += 1
    return 0


@micropython.viper
def descend(v: ptr32, fence: int) -> int:
    """Move a probe that has just been evaluated. Gives about how much that changes its cost."""
    _add_rows(v)
    right = int(SYSTEM) + _RIGHT_SIDE
    normal = int(SYSTEM) + _FENCE
    axes = v[int(FENCE_AXES)]
    away = int(length(v[int(AT)], v[int(AT) + 1], v[int(AT) + 2] if axes == 3 else 0)) + 1
    axis = 0
    while axis < 3:
        outwards = ((v[int(AT) + axis] << 10) // away) << 12 if axis < axes else 0
        v[normal + 1 + axis] = outwards & v[int(FREE) + axis]
        axis += 1
    _factor(v)

    # Where the step would cross the fence, take the cheapest one that ends on it.
    along = 0
    softness = 1 << 10
    for unknown in range(1, _UNKNOWNS):
        along += v[normal + unknown] * v[right + unknown]
        softness += v[normal + unknown] * v[normal + unknown]
    short = fence - away - (along >> 10)
    short = int(limit(short, _MAX_ENTRY)) if short > 0 else 0
    change = 0
    unknown = _UNKNOWNS
    while unknown:
        unknown -= 1
        value = int(
            limit(v[right + unknown] + short * v[normal + unknown] // (softness >> 10), _MAX_PULL)
        )
        change += value * value
        value <<= 12
        later = unknown + 1
        while later < _UNKNOWNS:
            value -= v[int(SYSTEM) + _UNKNOWNS * later + unknown] * v[right + later]
            later += 1
        value //= v[int(SYSTEM) + (_UNKNOWNS + 1) * unknown]
        v[right + unknown] = int(limit(value, 2 * _MAX_PULL))
    v[int(OFFSET)] = int(limit(v[int(OFFSET)] + v[right], _MAX_OFFSET))
    axis = 0
    while axis < 3:
        put(v, axis, v[int(AT) + axis] + v[right + 1 + axis])
        axis += 1
    return change


@micropython.viper
def put(v: ptr32, axis: int, value: int) -> int:
    """Set a coordinate of the probe. One that meets a limit is held there for the next step."""
    low = v[int(LIMITS) + axis]
    high = v[int(LIMITS) + 3 + axis]
    v[int(FREE) + axis] = 0 if value < low or value > high or low == high else -1
    v[int(AT) + axis] = low if value < low else high if value > high else value
    return 0
