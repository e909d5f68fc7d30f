"""What each IMU sample does: it turns the attitude and speeds up the estimate."""

from device.estimation.inertial.arithmetic import limit, times
from device.estimation.inertial.attitude import to_level, turn
from device.estimation.inertial.layout import (
    ARM,
    BODY,
    COASTED,
    COS,
    DRAG,
    EARLIER_FORCE,
    EXCESS_NORM,
    FLYING,
    FORCE_BIAS,
    FORCE_SUM,
    HAS_LEVER,
    LAST_FORCE,
    LEVEL,
    LEVEL_FORCE_SUM,
    LEVER,
    ONE,
    ORIENTATION,
    RATE_BIAS,
    RATE_SUM,
    SAMPLES,
    SIN,
    SWING_SUM,
    TILT,
    TURN_BY,
    VECTOR,
    VIBRATION,
)
from device.estimation.inertial.tuning import GRAVITY, MAX_JOLT, VIBRATION_MEMORY_LOG2
from device.estimation.layout import AXES, GUIDED, VELOCITY
from device.fixed import magnitude, mul15, mul30
from device.viper import const, inline, micropython, ptr32

_SAMPLE_RATE = const(3)  # where a sample's rates begin

# What the arithmetic can take.
_MAX_FORCE = const(1 << 24)  # 26 g
_MAX_RATE = const(3 << 20)  # 2750 degrees/s
_MAX_HALF_TURN = const(1 << 24)  # 0.25 rad, Q26
_MAX_LOAD = const(0xFFFF)  # 8 g, Q13


@micropython.viper
def integrate(m: ptr32, w: ptr32, sample: ptr32, step: int) -> int:
    """Take in a sample that lasted `step`: seconds in Q32, below 0.25."""
    m[int(SAMPLES)] += 1
    squares = 0
    jolt = 0
    axis = 0
    while axis < 3:
        force = sample[axis]
        rate = sample[_SAMPLE_RATE + axis]
        if force > _MAX_FORCE or force < 0 - _MAX_FORCE or rate > _MAX_RATE or rate < 0 - _MAX_RATE:
            force = int(limit(force, _MAX_FORCE))
            rate = int(limit(rate, _MAX_RATE))
        m[int(FORCE_SUM) + axis] += force
        m[int(RATE_SUM) + axis] += rate
        rate = (rate << 7) - (m[int(RATE_BIAS) + axis] >> 1)
        half = int(mul30(rate, step))
        if int(magnitude(half)) > _MAX_HALF_TURN:
            half = int(limit(half, _MAX_HALF_TURN))
        m[int(TURN_BY) + int(VECTOR) + axis] = half << 2
        half >>= 12
        squares += half * half
        m[int(BODY) + axis] = force - (w[int(FORCE_BIAS) + axis] >> 2)
        if axis < 2:
            last = m[int(LAST_FORCE) + axis]
            change = force - last - last + m[int(EARLIER_FORCE) + axis]
            jolt += int(magnitude(change))
            m[int(EARLIER_FORCE) + axis] = last
            m[int(LAST_FORCE) + axis] = force
            if m[int(FLYING)]:
                m[int(BODY) + axis] = 0
        axis += 1
    if jolt > int(MAX_JOLT):
        jolt = int(MAX_JOLT)
    m[int(VIBRATION)] += (jolt - m[int(VIBRATION)]) >> int(VIBRATION_MEMORY_LOG2)
    # The cosine of half the angle, less what rounding has added to the norm.
    m[int(TURN_BY)] = int(ONE) - (squares >> 1) - (m[int(EXCESS_NORM)] >> 3)
    turn(m, int(ORIENTATION), int(TURN_BY))
    to_level(m)
    m[int(LEVEL_FORCE_SUM)] += m[int(LEVEL)]
    m[int(LEVEL_FORCE_SUM) + 1] += m[int(LEVEL) + 1]
    m[int(LEVEL_FORCE_SUM) + 2] += m[int(LEVEL) + 2]
    if w[int(GUIDED)]:
        _accelerate(m, w, step)
    if m[int(HAS_LEVER)]:
        _swing(m, w)
    return 0


@inline
@micropython.viper
def _accelerate(m: ptr32, w: ptr32, step: int) -> int:
    upward = m[int(LEVEL) + 2]
    cos = m[int(COS)]
    sin = 0 - m[int(SIN)]
    # A tilt leaks the upward force, whatever that is, into the horizontal.
    load = upward // (int(GRAVITY) >> 13)
    if int(magnitude(load)) > _MAX_LOAD:
        load = int(limit(load, _MAX_LOAD))
    drag = m[int(DRAG)] * m[int(FLYING)]
    axis = 0
    while axis < w[int(AXES)]:
        velocity = w[int(VELOCITY) + axis]
        gained = upward - int(GRAVITY)
        if axis < 2:
            along = m[int(LEVEL) + axis]
            across = m[int(LEVEL) + 1 - axis]
            tilt = w[int(TILT) + axis]
            gained = int(mul15(along, cos)) + int(mul15(across, sin))
            gained += int(mul15(tilt, load)) - int(mul15(velocity, drag))
            sin = 0 - sin
        gained <<= 2
        gained = (int(mul30(gained, step)) + 8) >> 4
        w[int(VELOCITY) + axis] = velocity + gained
        m[int(COASTED) + axis] += gained
        axis += 1
    return 0


@inline
@micropython.viper
def _swing(m: ptr32, w: ptr32) -> int:
    """The position is the antenna's, so it also moves as the lever turns about the IMU."""
    axis = 0
    while axis < 3:
        m[int(BODY) + axis] = m[int(LEVER) + axis]
        axis += 1
    to_level(m)
    while axis:
        axis -= 1
        arm = m[int(LEVEL) + axis]
        m[int(LEVEL) + axis] = arm - m[int(ARM) + axis]
        m[int(ARM) + axis] = arm
    if w[int(GUIDED)]:
        x = m[int(LEVEL)]
        y = m[int(LEVEL) + 1]
        m[int(SWING_SUM)] += x
        m[int(SWING_SUM) + 1] += y
        w[0] += int(times(x, m[int(COS)])) - int(times(y, m[int(SIN)]))
        w[1] += int(times(x, m[int(SIN)])) + int(times(y, m[int(COS)]))
        if w[int(AXES)] == 3:
            w[2] += m[int(LEVEL) + 2]
    return 0
