"""A Kalman filter that follows a remote clock from pairs of timestamps.

The state is the remote clock's reading at one local time, its skew and the skew's drift. A
tracker is a record of WORDS ints at index `at` of an int32 buffer; all zeros is an empty one.
Times are radio ticks, as `hi` (bits 20..39) and `lo` (bits 0..19).
"""

from device.fixed import divide, magnitude, mul15
from device.viper import const, inline, micropython, ptr32

# Slots of a record.
SAMPLES = const(0)  # accepted since the last start, counted up to 255
MISSES = const(1)  # outliers in a row
INNOVATION = const(2)  # the last remote stamp minus its prediction: ticks Q4, within +-2**29
INNOVATION_VARIANCE = const(3)  # what the filter expected of that: ticks**2 Q6
LOCAL_HI = const(4)  # the local time at which the state holds
LOCAL_LO = const(5)
REMOTE_HI = const(6)  # the remote clock's reading then
REMOTE_LO_Q4 = const(7)
SKEW = const(8)  # (remote rate / local rate - 1) * 2**40; 1 ppm is 1,099,512; within +-122 ppm
DRIFT = const(9)  # the change of SKEW in 2**36 ticks; 1 ppb/s is 1,182; within +-3.5 ppm/s
PREDICTED_HI = const(10)  # the result of `predict`
PREDICTED_LO_Q4 = const(11)
UNUSED_BITS = const(12)  # the caller sets 8 for 32-bit remote stamps, and 0 for 40-bit ones
_EXTRA_VARIANCE = const(13)  # what the stamps have shown beyond _STAMP_VARIANCE; outlives a start
# Covariance, 3 x 3, Q6, below 2**28, of: ticks; ticks per 2**32 ticks; that per 2**36 ticks.
P = const(14)
WORDS = const(23)

# Results of `update`.
ACCEPTED = const(0)  # INNOVATION holds a true one-step prediction error
OUTLIER = const(1)  # likewise, but the stamp was not used
STARTING = const(2)  # the stamp went into a first or a fresh start

# Noise, in the units of P.
_STAMP_VARIANCE = const(3160)  # (0.11 ns)**2, until a link shows its own
_MIN_STAMP_VARIANCE = const(940)  # (0.06 ns)**2
_MAX_STAMP_VARIANCE = const(1 << 20)  # (0.6 m)**2
START_DRIFT_VARIANCE = const(13_650_000)  # (100 ppb/s)**2: a crystal that is warming up
# Added in 2**33 ticks (134 ms).
OFFSET_NOISE = const(8780)  # 0.5 ns/sqrt(s)
_SKEW_NOISE = const(1430)  # 3 ppb/sqrt(s)
_DRIFT_NOISE = const(18300)  # 10 ppb/s/sqrt(s), for the bend of a warm-up

_GATE_SIGMAS_SQUARED = const(36)
_LEARN_SIGMAS_SQUARED = const(8)
_MAX_MISSES = const(4)
LOCK_SAMPLES = const(3)  # two give a skew, and the third confirms it
_MAX_VARIANCE = const(1 << 28)
_MAX_SKEW = const(1 << 27)
_MAX_DRIFT = const(1 << 22)
_MAX_INNOVATION = const(1 << 29)
# Spans of time, in units of 2**20 ticks (16.4 us).
_MIN_BASELINE = const(24)  # 0.4 ms
_MAX_STEP = const(1 << 13)  # 134 ms
_MAX_GAP = const(1 << 17)  # 2.15 s


@inline
@micropython.viper
def locked(clocks: ptr32, at: int) -> int:
    """1 once a third stamp has confirmed the skew, and until the next fresh start."""
    return (clocks[at + SAMPLES] + 256 - LOCK_SAMPLES) >> 8


@inline
@micropython.viper
def hi_difference(later_hi: int, earlier_hi: int) -> int:
    """The signed difference of the upper halves of two 40-bit times."""
    return (((later_hi - earlier_hi) & 0xFFFFF) ^ 0x80000) - 0x80000


@inline
@micropython.viper
def _mul20(a: int, b: int) -> int:
    """a * b / 2**20, rounded. Both are below 2**29 in size."""
    return (((a >> 15) * (b >> 15)) << 10) + (
        ((a >> 15) * (b & 0x7FFF) + int(mul15(b, a & 0x7FFF)) + 16) >> 5
    )


@micropython.viper
def gained_q4(skew: int, span_hi: int, span_lo: int) -> int:
    """Ticks Q4 that a clock with this skew gains in a span of up to 2**37 ticks."""
    rest = ((skew >> 16) * (span_lo & 0xFFFF) + 0x80000) >> 20
    span = (span_hi << 4) + (span_lo >> 16)
    return int(_mul20(skew, span)) + rest


@micropython.viper
def predict(clocks: ptr32, at: int, local_hi: int, local_lo: int) -> int:
    """Put the remote time at a local time into PREDICTED_*. Gives 0 if over 2.15 s away."""
    span_hi = int(hi_difference(local_hi, clocks[at + LOCAL_HI]))
    if span_hi >= _MAX_GAP or span_hi + _MAX_GAP <= 0:
        return 0
    span_lo = local_lo - clocks[at + LOCAL_LO]
    mean_skew = clocks[at + SKEW] + int(mul15(clocks[at + DRIFT], span_hi >> 2))
    lo = clocks[at + REMOTE_LO_Q4] + (span_lo << 4) + int(gained_q4(mean_skew, span_hi, span_lo))
    clocks[at + PREDICTED_HI] = (clocks[at + REMOTE_HI] + span_hi + (lo >> 24)) & 0xFFFFF
    clocks[at + PREDICTED_LO_Q4] = lo & 0xFFFFFF
    return 1


@micropython.viper
def _shear(clocks: ptr32, p: int, row: int, factor_q15: int) -> int:
    """Carry P through `x[row] += factor * x[row + 1]`. Gives 1 if it outgrows its range."""
    first = p + 3 * row
    column = 0
    while column < 3:
        value = clocks[first + column] + int(mul15(clocks[first + 3 + column], factor_q15))
        clocks[first + column] = value
        column += 1
    value = clocks[first + row] + int(mul15(clocks[first + row + 1], factor_q15))
    clocks[first + row] = value
    clocks[p + row] = clocks[first]
    clocks[p + row + 3] = clocks[first + 1]
    clocks[p + row + 6] = clocks[first + 2]
    if value < 0 or value >= _MAX_VARIANCE:
        return 1
    return 0


@micropython.viper
def _propagate(clocks: ptr32, p: int, span_hi: int) -> int:
    """P = F P F' + Q. Gives 1 if the prediction is too vague to hold."""
    while span_hi > 0:
        step = span_hi
        if step > _MAX_STEP:
            step = _MAX_STEP
        span_hi -= step
        # F is exactly: half a step of skew, a whole step of drift, half a step of skew.
        if int(_shear(clocks, p, 0, step << 2)):
            return 1
        clocks[p] += (OFFSET_NOISE * step) >> 13
        clocks[p + 4] += (_SKEW_NOISE * step) >> 13
        clocks[p + 8] += (_DRIFT_NOISE * step) >> 13
        if int(_shear(clocks, p, 1, step >> 1)) or int(_shear(clocks, p, 0, step << 2)):
            return 1
    return 0


@inline
@micropython.viper
def _is_plausible(clocks: ptr32, at: int, innovation: int) -> int:
    """Gate an innovation, and learn from it how noisy the link is."""
    noise = _STAMP_VARIANCE + clocks[at + _EXTRA_VARIANCE]
    variance = clocks[at + P] + noise
    clocks[at + INNOVATION_VARIANCE] = variance
    square = 0x3FFFFFFF
    if innovation < 0xFFFE and innovation + 0xFFFE > 0:
        square = (innovation >> 1) * (innovation >> 1)
    if variance < noise << 2:  # else the innovation says more about the prediction
        counted = square
        if counted > variance * _LEARN_SIGMAS_SQUARED:
            counted = variance * _LEARN_SIGMAS_SQUARED
        noise += (counted - variance + 32) >> 6
        if noise > _MIN_STAMP_VARIANCE and noise < _MAX_STAMP_VARIANCE:
            clocks[at + _EXTRA_VARIANCE] = noise - _STAMP_VARIANCE
    if square < 0x3FFFFFFF and square // _GATE_SIGMAS_SQUARED <= variance:
        return 1
    return 0


@inline
@micropython.viper
def _correct(clocks: ptr32, at: int, innovation: int, variance: int) -> int:
    """The Kalman update for a measurement of the offset."""
    p = at + P
    # Last row first, since each needs the first as it was. The upper triangle is mirrored.
    row = 2
    while row >= 0:
        gain = int(divide(clocks[p + row], variance, 20))
        scaled = innovation
        if row:
            scaled <<= 4  # the offset is Q4, the others Q8
        clocks[at + REMOTE_LO_Q4 + row] += int(_mul20(gain, scaled))
        column = row
        while column < 3:
            first = clocks[p + column]
            value = clocks[p + 3 * row + column] - int(_mul20(gain, first))
            clocks[p + 3 * row + column] = value
            clocks[p + 3 * column + row] = value
            column += 1
        row -= 1
    return ACCEPTED


@inline
@micropython.viper
def _take_skew(clocks: ptr32, at: int, span_hi: int, span_lo: int) -> int:
    """Start the skew and P from the last two stamps. Gives 0 if no crystal is so far off."""
    innovation = clocks[at + INNOVATION]
    span = (span_hi << 12) + (span_lo >> 8)  # units of 2**8 ticks
    if int(magnitude(innovation)) > span:
        return 0
    clocks[at + SKEW] += int(divide(innovation, span, 28))
    p = at + P
    cross = int(divide(_STAMP_VARIANCE, span, 24))
    index = 0
    while index < 8:
        clocks[p + index] = 0
        index += 1
    clocks[p] = _STAMP_VARIANCE
    clocks[p + 1] = cross
    clocks[p + 3] = cross
    clocks[p + 4] = int(divide(cross, span, 25))
    clocks[p + 8] = START_DRIFT_VARIANCE
    # That skew held midway between the stamps.
    _shear(clocks, p, 1, span_hi >> 2)
    return 1


@micropython.viper
def update(
    clocks: ptr32, at: int, local_hi: int, local_lo: int, remote_hi: int, remote_lo: int
) -> int:
    """Take the remote clock's reading at a local time. Gives ACCEPTED, OUTLIER or STARTING.

    Locking takes stamps at most 0.5 s apart, since the drift is unknown until then.
    The tracker starts afresh by itself after four outliers in a row, or a gap of over 2.15 s.
    """
    samples = clocks[at + SAMPLES]
    span_hi = int(hi_difference(local_hi, clocks[at + LOCAL_HI]))
    span_lo = local_lo - clocks[at + LOCAL_LO]
    result = STARTING
    if samples == 0 or span_hi < 0 or not int(predict(clocks, at, local_hi, local_lo)):
        samples = 0
    elif samples == 1 and span_hi < _MIN_BASELINE:
        return STARTING
    else:
        half = 0x80000 >> clocks[at + UNUSED_BITS]
        error_hi = ((remote_hi - clocks[at + PREDICTED_HI] + half) & (half + half - 1)) - half
        innovation = _MAX_INNOVATION
        if error_hi < 31 and error_hi + 31 > 0:
            innovation = (error_hi << 24) + (remote_lo << 4) - clocks[at + PREDICTED_LO_Q4]
        clocks[at + INNOVATION] = innovation
        if samples > 1 and not int(_propagate(clocks, at + P, span_hi)):
            clocks[at + REMOTE_HI] = clocks[at + PREDICTED_HI]
            clocks[at + REMOTE_LO_Q4] = clocks[at + PREDICTED_LO_Q4]
            clocks[at + SKEW] += int(mul15(clocks[at + DRIFT], span_hi >> 1))
            if int(_is_plausible(clocks, at, innovation)):
                result = int(_correct(clocks, at, innovation, clocks[at + INNOVATION_VARIANCE]))
            elif samples >= LOCK_SAMPLES and clocks[at + MISSES] < _MAX_MISSES - 1:
                result = OUTLIER
            else:
                samples = 0
        elif (
            span_hi >= _MIN_BASELINE
            and clocks[at + MISSES] == 0
            and int(_take_skew(clocks, at, span_hi, span_lo))
        ):
            samples = 1
        else:
            samples = 0
    if (
        samples == 0
        or int(magnitude(clocks[at + SKEW])) > _MAX_SKEW
        or int(magnitude(clocks[at + DRIFT])) > _MAX_DRIFT
    ):
        result = STARTING
        samples = 0
        clocks[at + SKEW] = 0
        clocks[at + DRIFT] = 0
    clocks[at + LOCAL_HI] = local_hi
    clocks[at + LOCAL_LO] = local_lo
    if result == OUTLIER:
        clocks[at + MISSES] += 1
        return OUTLIER
    if result == STARTING:
        clocks[at + REMOTE_HI] = remote_hi
        clocks[at + REMOTE_LO_Q4] = remote_lo << 4
    clocks[at + MISSES] = 0
    if samples < 255:
        clocks[at + SAMPLES] = samples + 1
    return result
