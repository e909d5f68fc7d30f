"""Quaternions in Q28, and the attitude that the inertial filter keeps in one."""

from device.estimation.inertial.layout import LEVEL, ORIENTATION, ROTATION, ROW
from device.fixed import isqrt, mul15
from device.viper import const, inline, micropython, ptr32

_UNIT_NORM = const(0x3FFFFFFF)  # as near to 1 in Q30 as a small int gets


@inline
@micropython.viper
def _coarse(part: int) -> int:
    """From Q28 to Q15."""
    return (part + 0x1000) >> 13


@micropython.viper
def set_quaternion(m: ptr32, at: int, w: int, x: int, y: int, z: int) -> int:
    """Store (w, x, y, z) at unit length. It must not be 0, and its length must be below 2**15."""
    size = int(isqrt(w * w + x * x + y * y + z * z))
    m[at] = ((w << 15) // size) << 13
    m[at + 1] = ((x << 15) // size) << 13
    m[at + 2] = ((y << 15) // size) << 13
    m[at + 3] = ((z << 15) // size) << 13
    return 0


@micropython.viper
def spin(q: ptr32, at: int, x: int, y: int, z: int) -> int:
    """Turn q[at:at + 4] about its body's axes. Each half angle is in Q28, and within 0.25.

    Only the change is multiplied out. It is small, so 15 bits of the quaternion are enough.
    """
    squares = (x >> 14) * (x >> 14) + (y >> 14) * (y >> 14) + (z >> 14) * (z >> 14)
    beyond_sine = squares // (6 << 13)
    if beyond_sine:
        x -= int(mul15(x, beyond_sine))
        y -= int(mul15(y, beyond_sine))
        z -= int(mul15(z, beyond_sine))
    a = int(_coarse(q[at]))
    b = int(_coarse(q[at + 1]))
    c = int(_coarse(q[at + 2]))
    d = int(_coarse(q[at + 3]))
    # What the cosine lacks of 1, and what rounding has added to the length.
    s = 0 - (squares >> 1) - ((a * a + b * b + c * c + d * d - _UNIT_NORM) >> 3)
    q[at] += int(mul15(s, a)) - int(mul15(x, b)) - int(mul15(y, c)) - int(mul15(z, d))
    q[at + 1] += int(mul15(s, b)) + int(mul15(x, a)) - int(mul15(y, d)) + int(mul15(z, c))
    q[at + 2] += int(mul15(s, c)) + int(mul15(x, d)) + int(mul15(y, a)) - int(mul15(z, b))
    q[at + 3] += int(mul15(s, d)) - int(mul15(x, c)) + int(mul15(y, b)) + int(mul15(z, a))
    return 0


@inline
@micropython.viper
def find_rotation(m: ptr32) -> int:
    """Make ROTATION the matrix of ORIENTATION."""
    w = int(_coarse(m[int(ORIENTATION)]))
    x = int(_coarse(m[int(ORIENTATION) + 1]))
    y = int(_coarse(m[int(ORIENTATION) + 2]))
    z = int(_coarse(m[int(ORIENTATION) + 3]))
    shared = ((w * w - x * x - y * y - z * z) >> 1) + 0x2000
    m[int(ROTATION)] = (x * x + shared) >> 14
    m[int(ROTATION) + 1] = (x * y - w * z + 0x2000) >> 14
    m[int(ROTATION) + 2] = (x * z + w * y + 0x2000) >> 14
    m[int(ROTATION) + 3] = (x * y + w * z + 0x2000) >> 14
    m[int(ROTATION) + 4] = (y * y + shared) >> 14
    m[int(ROTATION) + 5] = (y * z - w * x + 0x2000) >> 14
    m[int(ROTATION) + 6] = (x * z - w * y + 0x2000) >> 14
    m[int(ROTATION) + 7] = (y * z + w * x + 0x2000) >> 14
    m[int(ROTATION) + 8] = (z * z + shared) >> 14
    return 0


@micropython.viper
def to_level(m: ptr32, x: int, y: int, z: int) -> int:
    """Make LEVEL this vector of the body."""
    at = int(ROTATION)
    row = 0
    while row != 3:
        total = int(mul15(x, m[at])) + int(mul15(y, m[at + 1])) + int(mul15(z, m[at + 2]))
        m[int(LEVEL) + row] = total
        at += int(ROW)
        row += 1
    return 0
