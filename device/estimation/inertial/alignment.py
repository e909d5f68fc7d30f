"""Keeping the attitude level, finding the heading, and calibrating the IMU at rest."""

from device.estimation.inertial.arithmetic import held, square
from device.estimation.inertial.attitude import set_quaternion, spin
from device.estimation.inertial.layout import (
    ALIGNED,
    CALIBRATED,
    CALM_BLOCKS,
    CALM_FORCE,
    CALM_RATE,
    COS,
    FLYING,
    FROZEN,
    HALF_TURN,
    HEADING,
    HEADING_FOUND,
    LEVEL_FORCE,
    MEAN_FORCE,
    ORIENTATION,
    RATE_BIAS,
    REST_BIAS,
    REST_RATE,
    RESTING,
    ROTATION,
    ROW,
    SIN,
    SPAN,
    SUSPECT,
    TILT,
    WEIGHT,
    YAW,
)
from device.estimation.inertial.prediction import couple_to_heading
from device.estimation.inertial.tuning import (
    BIAS_PER_HALF_TURN,
    BIAS_REACH,
    BIAS_STEP,
    CALM_SPEED,
    FORGOTTEN_VARIANCE,
    FOUND_VARIANCE,
    GRAVITY,
    HALF_TURN_PER_FORCE,
    LEARNING_DELAY,
    LEAST_WEIGHT_Q8,
    LEVELLING,
    LONGEST_HEADING_Q13,
    MAX_FORCE_CHANGE,
    MAX_LEAN,
    MAX_LEVELLING,
    MAX_RATE_BIAS,
    MAX_RATE_CHANGE,
    PLAUSIBLE_BIAS,
    REST_BLOCKS,
    REST_MEMORY_LOG2,
    RESTED_SLOWER_LOG2,
    SHORTEST_HEADING_Q13,
    TILT_MEMORY,
    WEIGHT_TOLERANCE,
)
from device.estimation.kalman import entry
from device.estimation.layout import GUIDED, USABLE, VELOCITY
from device.fixed import isqrt, magnitude, mul15
from device.viper import const, inline, micropython, ptr32

_MAX_FORCE = const(32 << 16)  # so that its square fits
_UPSIDE_DOWN_Q8 = const(16)  # nearer to straight down, the turn to upright has no axis
_MAX_HALF_TURN = const(1 << 26)  # that `spin` takes
_BELOW_TWO = const(0xFFFF)  # the largest factor of `mul15`


@micropython.viper
def align(m: ptr32, x: int, y: int, z: int) -> int:
    """Begin with the attitude in which this force points up."""
    x = int(held(x, _MAX_FORCE)) >> 8
    y = int(held(y, _MAX_FORCE)) >> 8
    z = int(held(z, _MAX_FORCE)) >> 8
    size = int(isqrt(x * x + y * y + z * z))
    if size < int(LEAST_WEIGHT_Q8):  # falling, or no force in m/s^2
        set_quaternion(m, int(ORIENTATION), 1, 0, 0, 0)
    elif size + z < _UPSIDE_DOWN_Q8:
        set_quaternion(m, int(ORIENTATION), 0, 1, 0, 0)
    else:
        set_quaternion(m, int(ORIENTATION), size + z, y, 0 - x, 0)
    set_quaternion(m, int(YAW), 1, 0, 0, 0)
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
    age = int(held(m[int(ALIGNED)] + span, int(LEVELLING)))
    m[int(ALIGNED)] = age
    share = (span << 15) // age
    m[int(WEIGHT)] += int(mul15(m[int(LEVEL_FORCE) + 2] - m[int(WEIGHT)], share))
    x = 0 - m[int(LEVEL_FORCE)]
    y = 0 - m[int(LEVEL_FORCE) + 1]
    guided = w[int(GUIDED)]
    if guided:
        _judge_heading(m, w)
    cos = m[int(COS)]
    sin = m[int(SIN)]
    if guided and m[int(HEADING_FOUND)]:
        share = (span << 15) // int(TILT_MEMORY)
        x = (int(mul15(w[int(TILT)], cos)) + int(mul15(w[int(TILT) + 1], sin))) >> 2
        y = (int(mul15(w[int(TILT) + 1], cos)) - int(mul15(w[int(TILT)], sin))) >> 2
    x = int(held(int(mul15(x, share)), int(MAX_LEVELLING)))
    y = int(held(int(mul15(y, share)), int(MAX_LEVELLING)))
    if guided:
        w[int(TILT)] -= int(mul15(x << 2, cos)) - int(mul15(y << 2, sin))
        w[int(TILT) + 1] -= int(mul15(x << 2, sin)) + int(mul15(y << 2, cos))
        couple_to_heading(w, int(TILT), 0 - ((x + 1) >> 1), 0 - ((y + 1) >> 1))
    about_x = 0 - y * int(HALF_TURN_PER_FORCE)
    about_y = x * int(HALF_TURN_PER_FORCE)
    learning = 1 if age > int(LEARNING_DELAY) and not m[int(RESTING)] else 0
    axis = 0
    while axis != 3:
        about = int(mul15(about_x, m[int(ROTATION) + axis]))
        about += int(mul15(about_y, m[int(ROTATION) + int(ROW) + axis]))
        about = int(held(about, _MAX_HALF_TURN))
        m[int(HALF_TURN) + axis] = about
        if learning:
            about >>= int(RESTED_SLOWER_LOG2) * m[int(CALIBRATED)]
            bias = m[int(RATE_BIAS) + axis] - int(mul15(about, int(BIAS_PER_HALF_TURN)))
            m[int(RATE_BIAS) + axis] = int(held(bias, int(MAX_RATE_BIAS)))
        axis += 1
    spin(m, int(ORIENTATION), m[int(HALF_TURN)], m[int(HALF_TURN) + 1], m[int(HALF_TURN) + 2])
    return 0


@inline
@micropython.viper
def _judge_heading(m: ptr32, w: ptr32) -> int:
    at = int(HEADING)
    cos = int(held(w[at] >> 3, _BELOW_TWO))
    sin = int(held(w[at + 1] >> 3, _BELOW_TWO))
    m[int(COS)] = cos
    m[int(SIN)] = sin
    size = int(isqrt((int(square(cos)) + int(square(sin))) << 12))  # Q13
    variance = w[int(entry(at, at))] + w[int(entry(at + 1, at + 1))]
    allowed = int(FORGOTTEN_VARIANCE) if m[int(HEADING_FOUND)] else int(FOUND_VARIANCE)
    near_unit = 1 if size > int(SHORTEST_HEADING_Q13) and size < int(LONGEST_HEADING_Q13) else 0
    m[int(HEADING_FOUND)] = near_unit if variance < allowed else 0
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
    while at < 6:  # the rates follow the forces
        change = m[int(MEAN_FORCE) + at] - m[int(CALM_FORCE) + at]
        if int(magnitude(change)) > (int(MAX_FORCE_CHANGE) if at < 3 else int(MAX_RATE_CHANGE)):
            calm = 0
        m[int(CALM_FORCE) + at] += (change + (blocks >> 1)) // blocks
        if at < 3 and w[int(USABLE)] and int(magnitude(w[int(VELOCITY) + at])) > int(CALM_SPEED):
            calm = 0
        at += 1
    if not calm:
        m[int(RESTING)] = 0
    m[int(CALM_BLOCKS)] = blocks if (calm or blocks == 1) and blocks < int(REST_BLOCKS) else 0
    if not calm or blocks < int(REST_BLOCKS):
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
        rate = m[int(CALM_RATE) + axis] << 8
        spinning |= 1 if int(magnitude(rate)) > int(PLAUSIBLE_BIAS) else 0
        turning |= 1 if int(magnitude(rate - m[int(RATE_BIAS) + axis])) > int(BIAS_REACH) else 0
        force = int(held(m[int(CALM_FORCE) + axis] >> 6, 1 << 14))
        squares += force * force
        axis += 1
    heavy = (int(isqrt(squares)) << 6) - int(GRAVITY)
    first = 1 - m[int(CALIBRATED)]
    leaning = int(magnitude(m[int(LEVEL_FORCE)])) + int(magnitude(m[int(LEVEL_FORCE) + 1]))
    if m[int(SUSPECT)] or (leaning > int(MAX_LEAN) and not m[int(FLYING)] and not first):
        # The last calibration may have been of a stuck sensor. One that works has noise.
        if m[int(FROZEN)]:
            return 0
        first = 1
    if spinning or int(magnitude(heavy)) > int(WEIGHT_TOLERANCE):
        return 0
    if turning and not first:
        # Standing still at last, by the raw rates, shows that the first rest was a slow turn.
        while axis and int(magnitude(m[int(CALM_RATE) - 1 + axis])) < int(MAX_RATE_CHANGE):
            axis -= 1
        if axis:
            return 0
        first = 1
    axis = 0
    while axis < 3:
        change = (m[int(CALM_RATE) + axis] << 8) - m[int(RATE_BIAS) + axis]
        if not first:
            change = int(held(change >> int(REST_MEMORY_LOG2), int(BIAS_STEP)))
        m[int(RATE_BIAS) + axis] += change
        m[int(REST_RATE) + axis] = m[int(RATE_BIAS) + axis]
        upward = m[int(CALM_FORCE) + axis] // ((heavy + int(GRAVITY)) >> 14)
        m[int(REST_BIAS) + axis] = int(mul15(heavy << 1, upward))
        axis += 1
    m[int(CALIBRATED)] = 1
    m[int(SUSPECT)] = 0
    return first
