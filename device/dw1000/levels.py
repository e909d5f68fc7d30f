"""Signal levels, and the error that the level causes in a receive timestamp.

The formulas are those of section 4.7 of the User Manual. Levels are in dB or dBm, Q8.
"""

from device.viper import const, inline, micropython, ptr32

# Slots of the curves. A curve is its number of knots, then x, y for each, with x rising.
SFD_COUNT = const(0)  # what the SFD adds to RXPACC
_OFFSET = const(1)  # the manual's constant A, dB Q8
_TRUE_LEVEL = const(2)  # curve: the chip's estimate to the true level, dBm Q8
_BIAS = const(17)  # curve: the true level, dBm Q8, to the timestamp's error, ticks Q8

_DB_OF_2_TO_17 = const(13101)
_DB_OF_16 = const(3083)


@inline
@micropython.viper
def _decibels(power: int) -> int:
    """10 log10(power), within 0.04 dB. Less than 1 counts as 1."""
    if power < 1:
        power = 1
    exponent = 29
    for halving in range(5):
        if power >> (30 - (16 >> halving)) == 0:
            power <<= 16 >> halving
            exponent -= 16 >> halving
    fraction = (power >> 17) & 0xFFF
    # log2(1 + f) is close to f + 0.346 f (1 - f).
    log2_q12 = (exponent << 12) + fraction + ((fraction * (4096 - fraction) * 177) >> 21)
    return (log2_q12 * 6165 + 0x4000) >> 15


@inline
@micropython.viper
def _interpolate(curves: ptr32, curve: int, x: int) -> int:
    """A curve's value at x. Beyond its ends it is flat."""
    knot = curve + 2 * curves[curve] - 1
    if x >= curves[knot]:
        return curves[knot + 1]
    if x < curves[curve + 1]:
        return curves[curve + 2]
    while x < curves[knot]:
        knot -= 2
    rise = (curves[knot + 3] - curves[knot + 1]) * (x - curves[knot])
    return curves[knot + 1] + rise // (curves[knot + 2] - curves[knot])


@inline
@micropython.viper
def assess(curves: ptr32, symbols: int, power: int, first_path: int, rx: ptr32) -> int:
    """Put the level and the first path's level into rx[3] and rx[4]; return the bias in ticks.

    `symbols` is the count of preamble symbols, `power` CIR_PWR, and `first_path` a 16th of the sum
    of the squares of FP_AMPL1 to 3. It overwrites rx[2].
    """
    rx[2] = symbols
    rx[3] = power
    rx[4] = first_path
    slot = 2
    while slot != 5:
        rx[slot] = int(_decibels(rx[slot]))
        slot += 1
    scale = 2 * rx[2] + curves[_OFFSET]
    estimate = rx[3] + _DB_OF_2_TO_17 - scale
    level = int(_interpolate(curves, _TRUE_LEVEL, estimate))
    rx[3] = level
    # Both are lifted alike, as their difference is what tells an obstructed path.
    rx[4] += _DB_OF_16 - scale + level - estimate
    return (int(_interpolate(curves, _BIAS, level)) + 128) >> 8
