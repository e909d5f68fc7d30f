"""A Kalman filter that follows a remote clock from pairs of timestamps.

The state is the remote clock's reading at one local time, its skew and the skew's drift. A
tracker is a record of WORDS ints at index `at` of an int32 buffer; all zeros is an empty one.
Times are radio ticks, as the `hi` and `lo` of radio_time.py.
"""

from device.fixed import divide, magnitude, mul15
from device.protocol.radio_time import HALF_BITS_Q4, HALF_MASK, HALF_MASK_Q4, HALF_SIGN
from device.protocol.tuning import (
    DRIFT_NOISE,
    GATE_SIGMAS_SQUARED,
    LEARN_ROUNDING,
    LEARN_SIGMAS_SQUARED,
    LEARN_STAMPS_LOG2,
    LOCK_SAMPLES,
    MAX_STAMP_MISSES,
    MAX_STAMP_VARIANCE,
    MAX_WANDER_Q8,
    MIN_BASELINE_HI,
    MIN_STAMP_VARIANCE,
    OFFSET_NOISE,
    SKEW_NOISE,
    STAMP_VARIANCE,
    START_DRIFT_VARIANCE,
    STEP_BITS,
    WANDER_STAMPS_LOG2,
)
from device.viper import const, inline, micropython, ptr32

# Slots of a record. A start is the first stamp, or the one after a jump or a long gap.
# Stamps accepted. Clearing it makes the next stamp a start.
SAMPLES = const(0)  # [1] 0..255; a start
# Outliers in a row.
MISSES = const(SAMPLES + 1)  # [1] 0..255; a stamp that is used
# The last remote stamp minus its prediction, and what the filter expected of that.
INNOVATION = const(MISSES + 1)  # [1] ticks Q4, -2^25..2^25; each stamp
INNOVATION_VARIANCE = const(INNOVATION + 1)  # [1] ticks**2 Q6, 0..2^23; each stamp
# The local time at which the state holds.
LOCAL_HI = const(INNOVATION_VARIANCE + 1)  # [1] 0..1048575; each stamp
LOCAL_LO = const(LOCAL_HI + 1)  # [1] 0..1048575; each stamp
# The remote clock's reading then. A correction is not carried into `hi`.
REMOTE_HI = const(LOCAL_LO + 1)  # [1] 0..1048575; a start
REMOTE_LO_Q4 = const(REMOTE_HI + 1)  # [1] ticks Q4, -2^20..2^21; a start
# Remote rate / local rate - 1. 1 ppm is 1,099,512.
SKEW = const(REMOTE_LO_Q4 + 1)  # [1] parts in 2**40, -2^28..2^28; a start
# 1 ppb/s is 1,182.
DRIFT = const(SKEW + 1)  # [1] SKEW in 2**36 ticks, -2^23..2^23; a start
PREDICTED_HI = const(DRIFT + 1)  # [1] 0..1048575; each `predict`
PREDICTED_LO_Q4 = const(PREDICTED_HI + 1)  # [1] ticks Q4, 0..2^20; each `predict`
# The caller sets 8 for 32-bit remote stamps, and 0 for 40-bit ones.
UNUSED_BITS = const(PREDICTED_LO_Q4 + 1)  # [1] bits, 0..8; never
# What the stamps have shown beyond STAMP_VARIANCE.
_EXTRA_VARIANCE = const(UNUSED_BITS + 1)  # [1] ticks**2 Q6, -2^14..2^14; never
# What they have shown of the skew's walk beyond SKEW_NOISE.
_WANDER_Q8 = const(_EXTRA_VARIANCE + 1)  # [1] times SKEW_NOISE Q8, 0..255; never
# Covariance, 3 x 3, of: ticks; ticks per 2**32 ticks; that per 2**36 ticks.
P = const(_WANDER_Q8 + 1)  # [9] Q6, -2^24..2^24; the stamp after a start
WORDS = const(P + 9)  # [end]

# Places in P.
OFFSET_BY_SKEW = const(1)
_SKEW_BY_OFFSET = const(3)
SKEW_BY_SKEW = const(4)
_DRIFT_BY_DRIFT = const(8)

# Results of `update`.
ACCEPTED = const(0)  # INNOVATION holds a true one-step prediction error
OUTLIER = const(1)  # likewise, but the stamp was not used
STARTING = const(2)  # the stamp went into a first or a fresh start

# Limits of the arithmetic. Beyond them the tracker starts afresh.
_MAX_VARIANCE = const(1 << 28)
_MAX_SKEW = const(1 << 27)  # 122 ppm
_MAX_DRIFT = const(1 << 22)  # 3.5 ppm/s
_MAX_INNOVATION = const(1 << 29)
_MAX_ERROR_HI = const(31)  # which keeps an innovation below that
_MAX_SQUARABLE = const(0xFFFE)  # half of it, squared, is below _HUGE_SQUARE
_MAX_CORRELATION_Q4 = const(3 << 4)  # of one product, so that an outlier teaches little
_HUGE_SQUARE = const(0x3FFFFFFF)
GAP_BITS = const(17)
_MAX_GAP = const(1 << GAP_BITS)  # in units of `hi`: 2.15 s


@inline
@micropython.viper
def locked(clocks: ptr32, at: int) -> int:
    """1 once a third stamp has confirmed the skew, and until the next fresh start."""
    return (clocks[at + SAMPLES] + 256 - int(LOCK_SAMPLES)) >> 8


@inline
@micropython.viper
def hi_difference(later_hi: int, earlier_hi: int) -> int:
    """The signed difference of the upper halves of two 40-bit times."""
    return (((later_hi - earlier_hi) & int(HALF_MASK)) ^ int(HALF_SIGN)) - int(HALF_SIGN)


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
    # The skew halfway through the span.
    mean_skew = clocks[at + SKEW] + int(mul15(clocks[at + DRIFT], span_hi >> 2))
    lo = clocks[at + REMOTE_LO_Q4] + (span_lo << 4) + int(gained_q4(mean_skew, span_hi, span_lo))
    clocks[at + PREDICTED_HI] = (
        clocks[at + REMOTE_HI] + span_hi + (lo >> int(HALF_BITS_Q4))
    ) & int(HALF_MASK)
    clocks[at + PREDICTED_LO_Q4] = lo & int(HALF_MASK_Q4)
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
        if step > 1 << int(STEP_BITS):
            step = 1 << int(STEP_BITS)
        span_hi -= step
        # F is exactly: half a step of skew, a whole step of drift, half a step of skew.
        if int(_shear(clocks, p, 0, step << 2)):
            return 1
        clocks[p] += (int(OFFSET_NOISE) * step) >> int(STEP_BITS)
        walk = (int(SKEW_NOISE) * step) >> int(STEP_BITS)
        clocks[p + SKEW_BY_SKEW] += walk + ((walk * clocks[p + _WANDER_Q8 - P]) >> 8)
        clocks[p + _DRIFT_BY_DRIFT] += (int(DRIFT_NOISE) * step) >> int(STEP_BITS)
        if int(_shear(clocks, p, 1, step >> 1)) or int(_shear(clocks, p, 0, step << 2)):
            return 1
    return 0


@inline
@micropython.viper
def _learn_wander(clocks: ptr32, at: int, product: int, variance: int) -> int:
    """Take the product of two successive innovations.

    With the right gain they are uncorrelated, however noisy the stamps. If they err alike the
    filter lags behind the crystal, and if they alternate it chases noise. So their correlation
    sets the process noise, which leaves their size to set the stamp noise.
    """
    correlation_q4 = ((product >> 1) + (variance >> 6)) // (variance >> 5)
    if correlation_q4 > _MAX_CORRELATION_Q4:
        correlation_q4 = _MAX_CORRELATION_Q4
    if correlation_q4 + _MAX_CORRELATION_Q4 < 0:
        correlation_q4 = 0 - _MAX_CORRELATION_Q4
    wander_q8 = clocks[at + _WANDER_Q8]
    wander_q8 += ((wander_q8 + 256) * correlation_q4) >> (4 + int(WANDER_STAMPS_LOG2))
    if wander_q8 < 0:
        wander_q8 = 0
    if wander_q8 <= int(MAX_WANDER_Q8):
        clocks[at + _WANDER_Q8] = wander_q8
    return 0


@inline
@micropython.viper
def _is_plausible(clocks: ptr32, at: int, innovation: int, before: int) -> int:
    """Gate an innovation, and learn from it and the one before how noisy the link is."""
    noise = int(STAMP_VARIANCE) + clocks[at + _EXTRA_VARIANCE]
    variance = clocks[at + P] + noise
    clocks[at + INNOVATION_VARIANCE] = variance
    square = _HUGE_SQUARE
    if innovation < _MAX_SQUARABLE and innovation + _MAX_SQUARABLE > 0:
        square = (innovation >> 1) * (innovation >> 1)
        if before < _MAX_SQUARABLE and before + _MAX_SQUARABLE > 0:
            _learn_wander(clocks, at, (innovation >> 1) * (before >> 1), variance)
    if variance < noise << 2:  # else the innovation says more about the prediction
        counted = square
        if counted > variance * int(LEARN_SIGMAS_SQUARED):
            counted = variance * int(LEARN_SIGMAS_SQUARED)
        noise += (counted - variance + int(LEARN_ROUNDING)) >> int(LEARN_STAMPS_LOG2)
        if noise > int(MIN_STAMP_VARIANCE) and noise < int(MAX_STAMP_VARIANCE):
            clocks[at + _EXTRA_VARIANCE] = noise - int(STAMP_VARIANCE)
    if square < _HUGE_SQUARE and square // int(GATE_SIGMAS_SQUARED) <= variance:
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
    cross = int(divide(int(STAMP_VARIANCE), span, 24))
    index = 0
    while index < _DRIFT_BY_DRIFT:
        clocks[p + index] = 0
        index += 1
    clocks[p] = int(STAMP_VARIANCE)
    clocks[p + OFFSET_BY_SKEW] = cross
    clocks[p + _SKEW_BY_OFFSET] = cross
    clocks[p + SKEW_BY_SKEW] = int(divide(cross, span, 25))
    clocks[p + _DRIFT_BY_DRIFT] = int(START_DRIFT_VARIANCE)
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
    elif samples == 1 and span_hi < int(MIN_BASELINE_HI):
        return STARTING
    else:
        # The difference wraps where the remote stamps do.
        half = int(HALF_SIGN) >> clocks[at + UNUSED_BITS]
        error_hi = ((remote_hi - clocks[at + PREDICTED_HI] + half) & (half + half - 1)) - half
        innovation = _MAX_INNOVATION
        if error_hi < _MAX_ERROR_HI and error_hi + _MAX_ERROR_HI > 0:
            innovation = (
                (error_hi << int(HALF_BITS_Q4)) + (remote_lo << 4) - clocks[at + PREDICTED_LO_Q4]
            )
        before = clocks[at + INNOVATION] if samples >= int(LOCK_SAMPLES) else 0
        clocks[at + INNOVATION] = innovation
        if samples > 1 and not int(_propagate(clocks, at + P, span_hi)):
            clocks[at + REMOTE_HI] = clocks[at + PREDICTED_HI]
            clocks[at + REMOTE_LO_Q4] = clocks[at + PREDICTED_LO_Q4]
            clocks[at + SKEW] += int(mul15(clocks[at + DRIFT], span_hi >> 1))
            if int(_is_plausible(clocks, at, innovation, before)):
                result = int(_correct(clocks, at, innovation, clocks[at + INNOVATION_VARIANCE]))
            elif samples >= int(LOCK_SAMPLES) and clocks[at + MISSES] < int(MAX_STAMP_MISSES) - 1:
                result = OUTLIER
            else:
                samples = 0
        elif (
            span_hi >= int(MIN_BASELINE_HI)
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
