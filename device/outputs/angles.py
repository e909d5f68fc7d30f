"""Angles in radians Q15."""

from device.fixed import magnitude
from device.viper import const, micropython

PI = const(((3_141_593 << 15) + 500_000) // 1_000_000)  # Q15

# The odd powers' coefficients in the arctangent (Abramowitz and Stegun, 4.4.47): Q15, from ppm.
_ATAN_1 = const(((999_866 << 15) + 500_000) // 1_000_000)
_ATAN_3 = const(((330_300 << 15) + 500_000) // 1_000_000)
_ATAN_5 = const(((180_141 << 15) + 500_000) // 1_000_000)
_ATAN_7 = const(((85_133 << 15) + 500_000) // 1_000_000)
_ATAN_9 = const(((20_835 << 15) + 500_000) // 1_000_000)


@micropython.viper
def atan2(y: int, x: int) -> int:
    """Radians Q15, within 0.0002. The arguments are below 2**16 in size."""
    small = int(magnitude(y))
    large = int(magnitude(x))
    steep = 0
    if small > large:
        steep = small
        small = large
        large = steep
    if large == 0:
        return 0
    ratio = (small << 15) // large
    square = (ratio * ratio) >> 15
    series = ((_ATAN_9 * square) >> 15) - _ATAN_7
    series = ((series * square) >> 15) + _ATAN_5
    series = ((series * square) >> 15) - _ATAN_3
    series = ((series * square) >> 15) + _ATAN_1
    angle = (series * ratio + 0x4000) >> 15
    if steep:
        angle = (PI >> 1) - angle
    if x < 0:
        angle = PI - angle
    if y < 0:
        return 0 - angle
    return angle
