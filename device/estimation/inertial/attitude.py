"""Quaternions in Q28, and the attitude that the inertial filter keeps in one."""

from device.estimation.inertial.layout import (
    BODY,
    EXCESS_NORM,
    LEVEL,
    ORIENTATION,
    PRODUCT,
    ROTATION,
    ROW,
    VECTOR,
)
from device.fixed import isqrt, mul15, mul30
from device.viper import const, inline, micropython, ptr32

_NEGATIVE = const(0xC6A0)  # bit 4 a + b is set where unit a times unit b has a minus sign
_DIAGONAL = const(4)  # words from one of a matrix's diagonal entries to the next
_UNIT_NORM = const(0x3FFFFFFF)  # as near to 1 in Q30 as a small int gets


@micropython.viper
def multiply(m: ptr32, left: int, right: int, out: ptr32, at: int) -> int:
    """out[at:at + 4] = m[left:left + 4] * m[right:right + 4], which it must not overlap."""
    part = 0
    while part < 4:
        total = 0
        unit = 0
        while unit < 4:
            a = m[left + unit] << 1
            b = m[right + (unit ^ part)] << 1
            if (_NEGATIVE >> ((unit << 2) + (unit ^ part))) & 1:
                a = 0 - a
            total += int(mul30(a, b))
            unit += 1
        out[at + part] = total
        part += 1
    return 0


@micropython.viper
def set_quaternion(m: ptr32, at: int, w: int, x: int, y: int, z: int) -> int:
    """Store (w, x, y, z) at unit length. It must not be 0, and its length must be below 2**15."""
    size = int(isqrt(w * w + x * x + y * y + z * z))
    m[at] = ((w << 15) // size) << 13
    m[at + 1] = ((x << 15) // size) << 13
    m[at + 2] = ((y << 15) // size) << 13
    m[at + 3] = ((z << 15) // size) << 13
    return 0


@inline
@micropython.viper
def _third_axis(i: int, j: int) -> int:
    return 3 - i - j


@micropython.viper
def turn(m: ptr32, left: int, right: int) -> int:
    """Make ORIENTATION the product of two quaternions, and ROTATION its matrix."""
    multiply(m, left, right, m, int(PRODUCT))
    norm = 0
    part = 0
    while part < 4:
        value = m[int(PRODUCT) + part]
        m[int(ORIENTATION) + part] = value
        value = (value + 0x1000) >> 13
        m[int(PRODUCT) + part] = value
        norm += value * value
        part += 1
    m[int(EXCESS_NORM)] = norm - _UNIT_NORM
    w = m[int(PRODUCT)]
    i = 0
    j = 1
    while i < 3:
        a = m[int(PRODUCT) + int(VECTOR) + i]
        along = a * m[int(PRODUCT) + int(VECTOR) + j]
        across = w * m[int(PRODUCT) + int(VECTOR) + int(_third_axis(i, j))]
        m[int(ROTATION) + _DIAGONAL * i] = (w * w + a * a - (norm >> 1) + 0x2000) >> 14
        m[int(ROTATION) + int(ROW) * i + j] = (along - across + 0x2000) >> 14
        m[int(ROTATION) + int(ROW) * j + i] = (along + across + 0x2000) >> 14
        i += 1
        j = 2 if i == 1 else 0
    return 0


@micropython.viper
def to_level(m: ptr32) -> int:
    """Turn BODY into LEVEL."""
    at = int(ROTATION)
    row = 0
    while row < 3:
        total = 0
        column = 0
        while column < 3:
            value = m[int(BODY) + column]
            factor = m[at]
            total += int(mul15(value, factor))
            at += 1
            column += 1
        m[int(LEVEL) + row] = total
        row += 1
    return 0
