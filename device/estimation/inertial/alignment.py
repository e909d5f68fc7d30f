"""Keeping the attitude level, finding the heading, and calibrating the IMU at rest."""

from device.estimation.inertial.arithmetic import limit, square, times
from device.estimation.inertial.attitude import set_quaternion, turn
from device.estimation.inertial.layout import (
    ALIGNED,
    CALIBRATED,
    CALM,
    CALM_BLOCKS,
    COS,
    EXCESS_NORM,
    GRAVITY,
    HEADING,
    HEADING_FOUND,
    LEVEL_FORCE,
    MEANS,
    ONE,
    ORIENTATION,
    RATE_BIAS,
    REST_BIAS,
    RESTING,
    ROTATION,
    SIN,
    SPAN,
    TILT,
    TURN_BY,
    WEIGHT,
    YAW,
)
from device.estimation.inertial.prediction import couple_to_heading
from device.estimation.kalman import entry
from device.estimation.layout import GUIDED, USABLE, VELOCITY
from device.fixed import isqrt, magnitude
from device.viper import const, inline, micropython, ptr32

_LEVELLING = const(5 << 15)  # seconds over which the mean force is taken to be vertical
_TILT_SHARE = const(3277)  # of a known tilt that each block moves into the attitude
_MAX_LEVELLING = const(4 << 16)  # per block
_HALF_TURN_PER_FORCE = const(209)  # 1 / 2g, from Q16 to Q28
_BIAS_PER_HALF_TURN = const(205)  # a lasting correction is learnt in 20 s; from Q28 to Q24
_MAX_RATE_BIAS = const(1 << 23)  # 0.5 rad/s

# Variances of cos and sin together, Q24 in quarters.
_FOUND = const(21_474_836)  # 11 degrees, in each direction
_FORGOTTEN = const(42_949_673)  # 23 degrees, once the length is certain

_REST_BLOCKS = const(26)  # half a second
_CALM_FORCE = const(13_107)  # 0.2 m/s^2
_CALM_RATE = const(786)  # 0.012 rad/s
_CALM_SPEED = const(19_661)  # 0.3 m/s
_PLAUSIBLE_BIAS = const(3 << 21)  # 0.375 rad/s, Q24: an MPU-6050 may be off by 20 degrees/s
_BIAS_REACH = const(503_316)  # 0.03 rad/s: a steady rate further from the bias is a turn
_BIAS_STEP = const(8389)  # 0.0005 rad/s at each rest


@micropython.viper
def align(m: ptr32, x: int, y: int, z: int) -> int:
    """Begin with the attitude in which this force points up."""
    x = int(limit(x, 1 << 21)) >> 8
    y = int(limit(y, 1 << 21)) >> 8
    z = int(limit(z, 1 << 21)) >> 8
    size = int(isqrt(x * x + y * y + z * z))
    if size < 512:  # falling, or no force in m/s^2
        set_quaternion(m, int(ORIENTATION), 1, 0, 0, 0)
    elif size + z < 16:  # upside down
        set_quaternion(m, int(ORIENTATION), 0, 1, 0, 0)
    else:
        set_quaternion(m, int(ORIENTATION), size + z, y, 0 - x, 0)
    set_quaternion(m, int(YAW), 1, 0, 0, 0)
    m[int(EXCESS_NORM)] = 0
    m[int(ALIGNED)] = 1
    m[int(HEADING_FOUND)] = 0
    return 0


@micropython.viper
def level(m: ptr32, w: ptr32) -> int:
    """Tip the attitude towards level, and take out of the tilt states just what that puts in.

    Which way a tilt in site axes points in the level frame is known only with the heading. Until
    then the mean force serves as the vertical, and the states hold what is wrong with that.
    """
    span = m[int(SPAN)]
    age = int(limit(m[int(ALIGNED)] + span, _LEVELLING))
    m[int(ALIGNED)] = age
    share = (span << 15) // age
    m[int(WEIGHT)] += int(times(m[int(LEVEL_FORCE) + 2] - m[int(WEIGHT)], share))
    x = 0 - m[int(LEVEL_FORCE)]
    y = 0 - m[int(LEVEL_FORCE) + 1]
    guided = w[int(GUIDED)]
    if guided:
        _judge_heading(m, w)
    cos = m[int(COS)]
    sin = m[int(SIN)]
    if guided and m[int(HEADING_FOUND)]:
        share = _TILT_SHARE
        x = (int(times(w[int(TILT)], cos)) + int(times(w[int(TILT) + 1], sin))) >> 2
        y = (int(times(w[int(TILT) + 1], cos)) - int(times(w[int(TILT)], sin))) >> 2
    x = int(limit(int(times(x, share)), _MAX_LEVELLING))
    y = int(limit(int(times(y, share)), _MAX_LEVELLING))
    if guided:
        w[int(TILT)] -= int(times(x << 2, cos)) - int(times(y << 2, sin))
        w[int(TILT) + 1] -= int(times(x << 2, sin)) + int(times(y << 2, cos))
        couple_to_heading(w, int(TILT), 0 - ((x + 1) >> 1), 0 - ((y + 1) >> 1))
    about_x = 0 - y * _HALF_TURN_PER_FORCE
    about_y = x * _HALF_TURN_PER_FORCE
    m[int(TURN_BY)] = int(ONE) - (m[int(EXCESS_NORM)] >> 3)
    m[int(TURN_BY) + 1] = about_x
    m[int(TURN_BY) + 2] = about_y
    m[int(TURN_BY) + 3] = 0
    turn(m, int(TURN_BY), int(ORIENTATION))
    axis = 0
    while axis < 3 and age > 1 << 15 and not m[int(RESTING)]:
        about = int(times(about_x, m[int(ROTATION) + axis]))
        about += int(times(about_y, m[int(ROTATION) + 3 + axis]))
        about >>= 2 * m[int(CALIBRATED)]  # a rest has shown the bias better
        bias = m[int(RATE_BIAS) + axis] - int(times(about, _BIAS_PER_HALF_TURN))
        m[int(RATE_BIAS) + axis] = int(limit(bias, _MAX_RATE_BIAS))
        axis += 1
    return 0


@inline
@micropython.viper
def _judge_heading(m: ptr32, w: ptr32) -> int:
    at = int(HEADING)
    cos = int(limit(w[at] >> 3, 0xFFFF))
    sin = int(limit(w[at + 1] >> 3, 0xFFFF))
    m[int(COS)] = cos
    m[int(SIN)] = sin
    size = int(isqrt((int(square(cos)) + int(square(sin))) << 12))  # Q13
    variance = w[int(entry(at, at))] + w[int(entry(at + 1, at + 1))]
    allowed = _FORGOTTEN if m[int(HEADING_FOUND)] else _FOUND
    m[int(HEADING_FOUND)] = 1 if variance < allowed and size > 5000 and size < 12_000 else 0
    if m[int(HEADING_FOUND)]:
        # Half the angle, by whichever of two forms is far from 0 / 0.
        if cos > 0:
            set_quaternion(m, int(YAW), size + (cos >> 2), 0, 0, sin >> 2)
        else:
            set_quaternion(m, int(YAW), sin >> 2, 0, 0, size - (cos >> 2))
    return 0


@micropython.viper
def watch_for_rest(m: ptr32, w: ptr32) -> int:
    """Half a second of unchanging force and rate is a rest. Gives 1 if it was the first."""
    blocks = m[int(CALM_BLOCKS)] + 1
    calm = 1
    at = 0
    while at < 6:
        change = m[int(MEANS) + at] - m[int(CALM) + at]
        if int(magnitude(change)) > (_CALM_FORCE if at < 3 else _CALM_RATE):
            calm = 0
        m[int(CALM) + at] += (change + (blocks >> 1)) // blocks
        if at < 3 and w[int(USABLE)] and int(magnitude(w[int(VELOCITY) + at])) > _CALM_SPEED:
            calm = 0  # a steady circle feels just like a rest with a bias
        at += 1
    if not calm:
        m[int(RESTING)] = 0
    m[int(CALM_BLOCKS)] = blocks if (calm or blocks == 1) and blocks < _REST_BLOCKS else 0
    if not calm or blocks < _REST_BLOCKS:
        return 0
    m[int(RESTING)] = 1
    return int(_calibrate(m))


@inline
@micropython.viper
def _calibrate(m: ptr32) -> int:
    spinning = 0
    turning = 0
    squares = 0
    axis = 0
    while axis < 3:
        rate = m[int(CALM) + 3 + axis] << 8
        spinning |= 1 if int(magnitude(rate)) > _PLAUSIBLE_BIAS else 0
        turning |= 1 if int(magnitude(rate - m[int(RATE_BIAS) + axis])) > _BIAS_REACH else 0
        force = int(limit(m[int(CALM) + axis] >> 6, 1 << 14))
        squares += force * force
        axis += 1
    heavy = (int(isqrt(squares)) << 6) - int(GRAVITY)
    first = 1 - m[int(CALIBRATED)]
    if spinning or int(magnitude(heavy)) > 2 << 16:
        return 0
    if turning and not first:
        # Standing still at last, by the raw rates, shows that the first rest was a slow turn.
        while axis and int(magnitude(m[int(CALM) + 2 + axis])) < _CALM_RATE:
            axis -= 1
        if axis:
            return 0
        first = 1
    axis = 0
    while axis < 3:
        change = (m[int(CALM) + 3 + axis] << 8) - m[int(RATE_BIAS) + axis]
        m[int(RATE_BIAS) + axis] += change if first else int(limit(change >> 2, _BIAS_STEP))
        upward = m[int(CALM) + axis] // ((heavy + int(GRAVITY)) >> 14)
        m[int(REST_BIAS) + axis] = int(times(heavy << 1, upward))
        axis += 1
    m[int(CALIBRATED)] = 1
    return first
