"""Signal levels, and the error that the level causes in a receive timestamp.

The formulas are those of section 4.7 of the User Manual. Levels are in dB or dBm, Q8.
"""

from device.viper import const, inline, micropython, ptr32

# Slots of `DW1000.rx`, which describes the last frame received.
RX_LENGTH = const(0)  # [1] bytes without the CRC, 0..125; each frame
RX_STAMP_HI = const(RX_LENGTH + 1)  # [1] 0..1048575; each frame
RX_STAMP_LO = const(RX_STAMP_HI + 1)  # [1] 0..1048575; each frame
RX_LEVEL = const(RX_STAMP_LO + 1)  # [1] dBm Q8, -120..0; each frame
RX_FIRST_PATH_LEVEL = const(RX_LEVEL + 1)  # [1] dBm Q8, -256..0; each frame
RX_WORDS = const(RX_FIRST_PATH_LEVEL + 1)  # [end]

# Slots of a knot. A curve is its number of knots, then the knots, with x rising.
_X = const(0)  # [1] dBm Q8, -120..-60; never
_Y = const(_X + 1)  # [1] dBm or ticks Q8, -120..120; never
_KNOT_WORDS = const(_Y + 1)  # [end]
_NEXT_X = const(_KNOT_WORDS + _X)
_NEXT_Y = const(_KNOT_WORDS + _Y)

# Slots of the curves, which tuning.py fills.
# What the SFD adds to RXPACC.
SFD_COUNT = const(0)  # [1] symbols, 5..82; never
# The manual's constant A.
_OFFSET = const(SFD_COUNT + 1)  # [1] dB Q8, 113..122; never
# From the chip's estimate to the true level.
_TRUE_LEVEL = const(_OFFSET + 1)  # [1] knots, 7..7; never
_LEVEL_KNOTS = const(_TRUE_LEVEL + 1)  # [7 x _KNOT_WORDS]
# From the true level to the timestamp's error. Without the correction it ends after one knot.
_BIAS = const(_LEVEL_KNOTS + 7 * _KNOT_WORDS)  # [1] knots, 1..17; never
_BIAS_KNOTS = const(_BIAS + 1)  # [17 x _KNOT_WORDS]
CURVES_WORDS = const(_BIAS_KNOTS + 17 * _KNOT_WORDS)  # [end]

_DB_OF_2_TO_17 = const(13101)
_DB_OF_16 = const(3083)
_DB_PER_DOUBLING_Q11 = const(6165)
_BULGE_Q9 = const(177)  # 0.346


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
    log2_q12 = (exponent << 12) + fraction + ((fraction * (4096 - fraction) * _BULGE_Q9) >> 21)
    return (log2_q12 * _DB_PER_DOUBLING_Q11 + 0x4000) >> 15


@inline
@micropython.viper
def _interpolate(curves: ptr32, curve: int, x: int) -> int:
    """A curve's value at x. Beyond its ends it is flat."""
    knot = curve + _KNOT_WORDS * curves[curve] - 1
    if x >= curves[knot]:
        return curves[knot + _Y]
    if x < curves[curve + 1]:
        return curves[curve + 2]
    while x < curves[knot]:
        knot -= _KNOT_WORDS
    rise = (curves[knot + _NEXT_Y] - curves[knot + _Y]) * (x - curves[knot])
    return curves[knot + _Y] + rise // (curves[knot + _NEXT_X] - curves[knot])


@inline
@micropython.viper
def assess(curves: ptr32, symbols: int, power: int, first_path: int, rx: ptr32) -> int:
    """Put the level and the first path's level into `rx`; return the bias in ticks.

    `symbols` is the count of preamble symbols, `power` CIR_PWR, and `first_path` a 16th of the sum
    of the squares of FP_AMPL1 to 3. It overwrites RX_STAMP_LO.
    """
    rx[RX_STAMP_LO] = symbols
    rx[RX_LEVEL] = power
    rx[RX_FIRST_PATH_LEVEL] = first_path
    slot = RX_STAMP_LO
    while slot != RX_WORDS:
        rx[slot] = int(_decibels(rx[slot]))
        slot += 1
    scale = 2 * rx[RX_STAMP_LO] + curves[_OFFSET]
    estimate = rx[RX_LEVEL] + _DB_OF_2_TO_17 - scale
    level = int(_interpolate(curves, _TRUE_LEVEL, estimate))
    rx[RX_LEVEL] = level
    # Both are lifted alike, as their difference is what tells an obstructed path.
    rx[RX_FIRST_PATH_LEVEL] += _DB_OF_16 - scale + level - estimate
    return (int(_interpolate(curves, _BIAS, level)) + 128) >> 8
