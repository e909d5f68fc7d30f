"""Signal levels, and the error that the level causes in a receive timestamp.

The formulas are those of section 4.7 of the User Manual. Levels are in dB or dBm, Q8.
"""

from device.viper import const, micropython, ptr32

# Slots of the curves. A curve is its number of knots, then x, y for each, with x rising.
SFD_COUNT = const(0)  # what the SFD adds to RXPACC
_OFFSET = const(1)  # the manual's constant A, dB Q8
_TRUE_LEVEL = const(2)  # curve: the chip's estimate to the true level, dBm Q8
_BIAS = const(17)  # curve: the true level, dBm Q8, to the timestamp's error, ticks Q8

_DB_OF_2_TO_17 = const(13101)
_DB_OF_16 = const(3083)


@micropython.viper
def _decibels(power: int) -> int:
    """10 log10(power), within 0.04 dB. Less than 1 counts as 1."""
    if power < 1:
        return 0
    exponent = 29
    shift = 16
    while shift:
        if power >> (30 - shift) == 0:
            power <<= shift
            exponent -= shift
        shift >>= 1
    fraction = (power >> 17) & 0xFFF
    # log2(1 + f) is close to f + 0.346 f (1 - f).
    log2_q12 = (exponent << 12) + fraction + ((fraction * (4096 - fraction) * 177) >> 21)
    return (log2_q12 * 6165 + 0x4000) >> 15


@micropython.viper
def _interpolate(curves: ptr32, curve: int, x: int) -> int:
    """A curve's value at x. Beyond its ends it is flat."""
    knot = curve + 2 * curves[curve] - 1
    if x >= curves[knot]:
        return curves[knot + 1]
    while knot > curve + 1:
        knot -= 2
        past = x - curves[knot]
        if past >= 0:
            y = curves[knot + 1]
            return y + (curves[knot + 3] - y) * past // (curves[knot + 2] - curves[knot])
    return curves[knot + 1]


@micropython.viper
def assess(curves: ptr32, symbols: int, power: int, first_path: int, rx: ptr32) -> int:
    """Put the level and the first path's level into rx[3] and rx[4]; return the bias in ticks.

    `symbols` is the count of preamble symbols, `power` CIR_PWR, and `first_path` a 16th of the sum
    of the squares of FP_AMPL1 to 3.
    """
    scale = 2 * int(_decibels(symbols)) + curves[_OFFSET]
    estimate = int(_decibels(power)) + _DB_OF_2_TO_17 - scale
    level = int(_interpolate(curves, _TRUE_LEVEL, estimate))
    rx[3] = level
    # Both are lifted alike, as their difference is what tells an obstructed path.
    rx[4] = int(_decibels(first_path)) + _DB_OF_16 - scale + level - estimate
    return (int(_interpolate(curves, _BIAS, level)) + 128) >> 8
