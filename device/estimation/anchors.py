"""The anchors that a filter has heard: their records, and the line of sight to each."""

from device.estimation.layout import (
    DISTANCE,
    FADE,
    HINTS,
    LAST_US,
    PLACE,
    RECORD_WORDS,
    RECORDS,
    RECORDS_END,
    SITE_BIAS,
    SITE_CALIBRATED,
    SITE_END,
    SITE_PLACED,
    SITE_ROW,
    SITE_ROW_WORDS,
    SITE_ROWS,
    STATE,
    STATES,
    TIME_US,
    H,
    P,
)
from device.fixed import from_mm, magnitude, mul15
from device.viper import const, inline, micropython, ptr32

_MAX_FADE = const(20 << 8)


@micropython.viper
def find(w: ptr32, site: ptr32, anchor: int, placed: int) -> int:
    """The index of an anchor's record, made if need be. 0 if there is no position or no room.

    `placed` is 1 if the caller has the anchor's position.
    """
    record = int(RECORDS)
    end = w[int(RECORDS_END)]
    spare = 0
    while record < end:
        if w[record] == anchor:
            w[int(HINTS) + (anchor & 31)] = record
            return record
        if w[record + int(STATE)] == 0:
            spare = record
        record += int(RECORD_WORDS)
    row = int(SITE_ROWS)
    while row < site[int(SITE_END)] and site[row] != anchor:
        row += int(SITE_ROW_WORDS)
    if row == site[int(SITE_END)]:
        row = 0
    else:
        placed |= site[row + int(SITE_PLACED)]
    if placed == 0:
        return 0
    if end < int(P):
        w[int(RECORDS_END)] = end + int(RECORD_WORDS)
    elif spare:
        record = spare
    else:
        return 0
    word = 1
    while word < int(RECORD_WORDS):
        w[record + word] = site[row + int(SITE_PLACED) + word] if row and word < 4 else 0
        word += 1
    w[record] = anchor
    w[record + int(SITE_ROW)] = row
    # Counting as heard keeps the record from being handed out again at once.
    w[record + int(STATE)] = w[int(STATES)]
    w[record + int(LAST_US)] = w[int(TIME_US)]
    return record


@inline
@micropython.viper
def place(w: ptr32, site: ptr32, anchor: int, fields: ptr32, at: int) -> int:
    """Like `find`, for an anchor that announces its position: fields[at:at + 3], in mm."""
    record = w[int(HINTS) + (anchor & 31)]
    if record == 0 or w[record] != anchor:
        record = int(find(w, site, anchor, 1))
        if record == 0:
            return 0
    row = w[record + int(SITE_ROW)]
    if row == 0 or site[row + int(SITE_PLACED)] == 0:
        w[record + int(PLACE)] = int(from_mm(fields[at]))
        w[record + int(PLACE) + 1] = int(from_mm(fields[at + 1]))
        w[record + int(PLACE) + 2] = int(from_mm(fields[at + 2]))
    return record


@inline
@micropython.viper
def note_first_path(w: ptr32, record: int, fade: int) -> int:
    """Take in by how much a frame's first path was weaker than its whole signal, in dB Q8."""
    if fade < 0 or fade > _MAX_FADE:
        fade = 0 if fade < 0 else _MAX_FADE
    w[record + int(FADE)] += (fade - w[record + int(FADE)]) >> 2
    return 0


@inline
@micropython.viper
def sight(w: ptr32, site: ptr32, record: int, sign: int) -> int:
    """The path length that the estimate predicts to an anchor, which is thereby noted as heard.

    With sign 1, H becomes the unit vector from the anchor; with -1, that is taken off H.
    """
    w[record + int(LAST_US)] = w[int(TIME_US)]
    if w[record + int(STATE)] == 0:
        w[record + int(STATE)] = w[int(STATES)]
    dx = w[0] - w[record + int(PLACE)]
    dy = w[1] - w[record + int(PLACE) + 1]
    dz = w[2] - w[record + int(PLACE) + 2]
    # Square the leading 14 bits only. The rest comes back as a first-order term.
    size = ((dx ^ (dx >> 31)) | (dy ^ (dy >> 31)) | (dz ^ (dz >> 31))) >> 14
    shift = 0
    if size >> 3:
        shift = 4
    while size >> shift:
        shift += 1
    x = dx >> shift
    y = dy >> shift
    z = dz >> shift
    square = x * x + y * y + z * z + 1
    # Newton's method, from the last distance, mostly needs one step.
    root = (w[record + int(DISTANCE)] >> shift) + 1
    while True:
        step = (square // root - root + 1) >> 1
        root += step
        if int(magnitude(step)) <= root >> 8:
            break
    mask = (1 << shift) - 1
    rest = x * (dx & mask) + y * (dy & mask) + z * (dz & mask)
    distance = (root << shift) + ((((square - root * root) >> 1) << shift) + rest) // root
    w[record + int(DISTANCE)] = distance
    reciprocal = (1 << 29) // root
    x = (x * reciprocal) >> 15
    y = (y * reciprocal) >> 15
    z = (z * reciprocal) >> 15
    if sign > 0:
        w[int(H)] = x
        w[int(H) + 1] = y
        w[int(H) + 2] = z
    else:
        w[int(H)] -= x
        w[int(H) + 1] -= y
        w[int(H) + 2] -= z
    row = w[record + int(SITE_ROW)]
    if row and site[row + int(SITE_CALIBRATED)]:
        bias = int(_calibrated_bias(site, row + int(SITE_BIAS), x, y, z))
        distance += bias
    return distance


@inline
@micropython.viper
def _calibrated_bias(site: ptr32, at: int, x: int, y: int, z: int) -> int:
    """Coefficients of 1, x, y, z, xx - yy, xy, zz, xz, yz, for a unit vector in Q14."""
    x += x
    y += y
    z += z
    by_x = site[at + 1] + int(mul15(site[at + 4], x)) + int(mul15(site[at + 5], y))
    by_y = site[at + 2] - int(mul15(site[at + 4], y)) + int(mul15(site[at + 8], z))
    by_z = site[at + 3] + int(mul15(site[at + 6], z)) + int(mul15(site[at + 7], x))
    return site[at] + int(mul15(by_x, x)) + int(mul15(by_y, y)) + int(mul15(by_z, z))
