"""Signal levels, and the error that the level causes in a receive timestamp.

The formulas are those of section 4.7 of the User Manual. Levels are in dB or dBm, Q8.
"""

from array import array

from device.viper import const, micropython, ptr32

# Slots of the curves. A curve is its number of knots, then x, y for each, with x rising.
_SFD_COUNT = const(0)  # what the SFD adds to RXPACC
_OFFSET = const(1)  # the manual's constant A, dB Q8
_TRUE_LEVEL = const(2)  # curve: the chip's estimate to the true level, dBm Q8
_BIAS = const(17)  # curve: the true level, dBm Q8, to the timestamp's error, ticks Q8

_DB_OF_2_TO_17 = const(13101)
_DB_OF_16 = const(3083)

# The estimate saturates (figure 22). By PRF: what it reads, in tenths of -dBm, at these levels.
_LEVELS = (1200, 900, 850, 800, 750, 700, 650)
_ESTIMATES = ((1200, 900, 870, 855, 840, 825, 810), (1200, 900, 855, 820, 800, 790, 785))

# Range bias in mm from -93 to -61 dBm in steps of 2 dB (Decawave's note APS011), by bandwidth
# and PRF. A strong signal reads short.
_BIAS_MM = (
    (110, 106, 97, 84, 65, 36, 0, -31, -59, -84, -109, -127, -143, -163, -179, -187, -198),
    (81, 76, 71, 62, 49, 42, 35, 21, 0, -27, -51, -69, -82, -93, -100, -105, -110),
    (356, 339, 321, 294, 254, 210, 158, 97, 42, 0, -51, -95, -138, -176, -210, -244, -275),
    (264, 245, 233, 197, 175, 153, 127, 91, 49, 0, -58, -100, -150, -199, -235, -266, -295),
)


def level_curves(prf: int, wide: bool, sfd_count: int, correct_bias: bool) -> "array[int]":
    """What `assess` needs to know of the settings. `prf` is 0 for 16 MHz and 1 for 64 MHz."""
    curves = [sfd_count, 31165 if prf else 29125, len(_LEVELS)]
    for estimate, level in zip(_ESTIMATES[prf], _LEVELS):
        curves += (-256 * estimate // 10, -256 * level // 10)
    biases_mm = _BIAS_MM[2 * wide + prf] if correct_bias else (0,)
    curves.append(len(biases_mm))
    for step, bias_mm in enumerate(biases_mm):
        curves += (256 * (2 * step - 93), bias_mm * 256_000 // 4692)
    return array("i", curves)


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

    `symbols` is RXPACC, `power` CIR_PWR, and `first_path` a 16th of the sum of the squares of
    FP_AMPL1 to 3.
    """
    scale = 2 * int(_decibels(symbols - curves[_SFD_COUNT])) + curves[_OFFSET]
    estimate = int(_decibels(power)) + _DB_OF_2_TO_17 - scale
    level = int(_interpolate(curves, _TRUE_LEVEL, estimate))
    rx[3] = level
    # Both are lifted alike, as their difference is what tells an obstructed path.
    rx[4] = int(_decibels(first_path)) + _DB_OF_16 - scale + level - estimate
    return (int(_interpolate(curves, _BIAS, level)) + 128) >> 8
