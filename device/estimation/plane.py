"""The plane that the anchors lie nearest to. The paper's filters give no fix if they are flat."""

from device.estimation.layout import (
    AXES,
    CENTRE,
    FLAT,
    NORMAL,
    PH,
    PLACE,
    RECORD_WORDS,
    RECORDS,
    RECORDS_END,
    STATE,
)
from device.fixed import isqrt, magnitude
from device.viper import const, inline, micropython, ptr32

# The mean square distance from the plane, times the spare anchors, that tells its sides apart.
_FLAT_CM2 = const(8000)
_FLAT_Q8 = const((_FLAT_CM2 * (1 << 8) + 5000) // 10_000)


@micropython.viper
def fit_plane(w: ptr32) -> int:
    """Set CENTRE, NORMAL and FLAT from the anchors heard. At a given height, fit a line."""
    # PH is free between updates: sums of x, y, z, then of the products in a 3 x 3 matrix.
    sums = int(PH)
    moments = int(PH) + 3
    at = sums
    while at < moments + 9:
        w[at] = 0
        at += 1
    count = 0
    origin = 0
    record = int(RECORDS)
    while record < w[int(RECORDS_END)]:
        if w[record + int(STATE)]:
            if origin == 0:
                origin = record
            # Metres in Q4. No radio carries 256 m, so an anchor farther off is mistyped.
            x = (w[record + int(PLACE)] - w[origin + int(PLACE)]) >> 12
            y = (w[record + int(PLACE) + 1] - w[origin + int(PLACE) + 1]) >> 12
            z = (w[record + int(PLACE) + 2] - w[origin + int(PLACE) + 2]) >> 12
            if ((x + 4096) | (y + 4096) | (z + 4096)) >> 13 == 0:
                count += 1
                w[sums] += x
                w[sums + 1] += y
                w[sums + 2] += z
                w[moments] += x * x
                w[moments + 1] += x * y
                w[moments + 2] += x * z
                w[moments + 4] += y * y
                w[moments + 5] += y * z
                w[moments + 8] += z * z
        record += int(RECORD_WORDS)
    w[int(FLAT)] = 1
    if count == 0:
        return 0
    largest = 0
    row = 0
    while row < 3:
        w[int(CENTRE) + row] = w[origin + int(PLACE) + row] + (w[sums + row] << 12) // count
        column = row
        while column < 3:
            total = w[sums + row]
            other = w[sums + column]
            # total * other / count, in two parts that each fit.
            outer = total // count * other + total % count * other // count
            spread = (w[moments + 3 * row + column] - outer) // count
            if column == w[int(AXES)]:
                spread = largest if row == column else 0
            w[moments + 3 * row + column] = spread
            w[moments + 3 * column + row] = spread
            if spread > largest:
                largest = spread
            column += 1
        row += 1
    shift = 0
    while largest >> (shift + 14):
        shift += 1
    at = moments
    while at < moments + 9:
        w[at] >>= shift
        at += 1
    thickness = int(_thinnest(w, moments)) << shift
    spare = count - w[int(AXES)]
    if spare > 0 and thickness * spare > _FLAT_Q8 >> ((3 - w[int(AXES)]) << 1):
        w[int(FLAT)] = 0
    return 0


@inline
@micropython.viper
def _thinnest(w: ptr32, matrix: int) -> int:
    """Set NORMAL to a 3 x 3 covariance's thinnest direction, and give the variance along it.

    The largest cross product of two rows points that way, the better the flatter the shape.
    """
    best = 0
    normal = int(NORMAL)
    pair = 0
    while pair < 3:
        a = matrix + 3 * pair
        b = matrix + 3 * ((pair + 1) % 3)
        x = w[a + 1] * w[b + 2] - w[a + 2] * w[b + 1]
        y = w[a + 2] * w[b] - w[a] * w[b + 2]
        z = w[a] * w[b + 1] - w[a + 1] * w[b]
        size = int(magnitude(x)) + int(magnitude(y)) + int(magnitude(z))
        if size > best:
            best = size
            size = (size >> 14) + 1
            w[normal] = x // size
            w[normal + 1] = y // size
            w[normal + 2] = z // size
        pair += 1
    if best == 0:
        return 0
    x = w[normal]
    y = w[normal + 1]
    z = w[normal + 2]
    size = int(isqrt(x * x + y * y + z * z))
    variance = 0
    while normal < int(NORMAL) + 3:
        w[normal] = (w[normal] << 14) // size
        along = (w[matrix] * x + w[matrix + 1] * y + w[matrix + 2] * z) // size
        variance += along * w[normal]
        normal += 1
        matrix += 3
    return variance >> 14
