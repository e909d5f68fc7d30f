"""A step: the mean of a few IMU samples turns the attitude and speeds up the estimate."""

from device.estimation.inertial.arithmetic import held, widen
from device.estimation.inertial.attitude import find_rotation, spin, to_level
from device.estimation.inertial.layout import (
    ACCELERATION,
    ARM,
    BLOCK_US,
    BODY,
    COASTED,
    COS,
    DRAG,
    EARLIER_FORCE,
    FLYING,
    FORCE_BIAS,
    FORCE_SUM,
    GAIN_SUM,
    HALF_TURN,
    HAS_LEVER,
    LAST_FORCE,
    LEVEL,
    LEVEL_FORCE_SUM,
    LEVER,
    ORIENTATION,
    PAPER,
    RATE_BIAS,
    RATE_SUM,
    REST_BIAS,
    ROTATION,
    ROTATION_SUM,
    SAMPLE_FORCE,
    SAMPLE_RATE,
    SAMPLES,
    SIN,
    STEP_DUE_US,
    STEP_US,
    STEPS,
    SWING_SUM,
    TILT,
    VIBRATION,
)
from device.estimation.inertial.tuning import (
    FULL_STEP_US,
    GRAVITY,
    KNOCK,
    MAX_JOLT,
    MAX_VIOLENCE,
    STEP_TURN,
    VELOCITY_PER_VIOLENCE,
    VIBRATION_MEMORY_LOG2,
    VIOLENT,
)
from device.estimation.layout import AXES, GUIDED, VELOCITY
from device.fixed import magnitude, mul15, mul30
from device.viper import const, inline, micropython, ptr32

Q32_PER_US = const(4295)  # seconds
_MAX_HALF_TURN = const(1 << 24)  # 0.25 rad, Q26


@inline
@micropython.viper
def is_measurable(sample: ptr32) -> int:
    """0 beyond 26 g or 3667 degrees/s, where no IMU reaches and the arithmetic would overflow."""
    return (
        0
        if (
            ((sample[0] >> 24) + 1)
            | ((sample[1] >> 24) + 1)
            | ((sample[2] >> 24) + 1)
            | ((sample[3] >> 22) + 1)
            | ((sample[4] >> 22) + 1)
            | ((sample[5] >> 22) + 1)
        )
        >> 1
        else 1
    )


@inline
@micropython.viper
def gather(m: ptr32, sample: ptr32) -> int:
    """Add a sample to the step that is open."""
    m[int(SAMPLES)] += 1
    for part in range(6):  # the rates follow the forces
        m[int(SAMPLE_FORCE) + part] += sample[part]
    jolt = 0
    for axis in range(2):
        last = m[int(LAST_FORCE) + axis]
        jolt += int(magnitude(sample[axis] - last - last + m[int(EARLIER_FORCE) + axis]))
        m[int(EARLIER_FORCE) + axis] = last
        m[int(LAST_FORCE) + axis] = sample[axis]
    if jolt > int(MAX_JOLT):
        jolt = int(MAX_JOLT)
    m[int(VIBRATION)] += (jolt - m[int(VIBRATION)]) >> int(VIBRATION_MEMORY_LOG2)
    return 0


@inline
@micropython.viper
def half_turn(rate: int, bias: int, step: int) -> int:
    """Half the angle, in Q28, that a rate with its bias gives in `step`: seconds in Q32."""
    return int(held(int(mul30((rate << 7) - (bias >> 1), step)), _MAX_HALF_TURN)) << 2


@micropython.viper
def take_step(m: ptr32, w: ptr32) -> int:
    """Close the step, and add it to the block. Gives 1 for a knock, which is then not applied."""
    step = m[int(STEP_US)] * Q32_PER_US
    turning = 1
    axis = 0
    while axis != 3:
        force = m[int(SAMPLE_FORCE) + axis] // m[int(SAMPLES)]
        rate = m[int(SAMPLE_RATE) + axis] // m[int(SAMPLES)]
        m[int(SAMPLE_FORCE) + axis] = 0
        m[int(SAMPLE_RATE) + axis] = 0
        m[int(FORCE_SUM) + axis] += force
        m[int(RATE_SUM) + axis] += rate
        turning += int(magnitude(rate >> 6))
        m[int(HALF_TURN) + axis] = int(half_turn(rate, m[int(RATE_BIAS) + axis], step))
        if w[int(GUIDED)]:
            m[int(BODY) + axis] = force - (w[int(FORCE_BIAS) + axis] >> 2)
        else:
            m[int(BODY) + axis] = force - m[int(REST_BIAS) + axis]
        axis += 1
    m[int(BLOCK_US)] += m[int(STEP_US)]
    m[int(STEPS)] += 1
    m[int(STEP_US)] = 0
    m[int(SAMPLES)] = 0
    # Turns about a moving axis add up only while they are small.
    due_us = int(STEP_TURN) // turning
    m[int(STEP_DUE_US)] = due_us if due_us < int(FULL_STEP_US) else int(FULL_STEP_US)

    spin(m, int(ORIENTATION), m[int(HALF_TURN)], m[int(HALF_TURN) + 1], m[int(HALF_TURN) + 2])
    find_rotation(m)
    for at in range(9):
        m[int(ROTATION_SUM) + at] += m[int(ROTATION) + at]
    _level_the_force(m)
    knocked = 0
    if w[int(GUIDED)]:
        knocked = int(_allow_for_violence(m, w, step >> 17))
        if not knocked:
            _accelerate(m, w, step)
    if m[int(HAS_LEVER)]:
        _swing(m, w)
    return knocked


@inline
@micropython.viper
def _level_the_force(m: ptr32) -> int:
    """The mean force belongs to the middle of the step, half a turn before its end."""
    x = 0 if m[int(FLYING)] else m[int(BODY)]
    y = 0 if m[int(FLYING)] else m[int(BODY) + 1]
    z = m[int(BODY) + 2]
    about_x = (m[int(HALF_TURN)] + 0x1000) >> 13
    about_y = (m[int(HALF_TURN) + 1] + 0x1000) >> 13
    about_z = (m[int(HALF_TURN) + 2] + 0x1000) >> 13
    to_level(
        m,
        x + int(mul15(y, about_z)) - int(mul15(z, about_y)),
        y + int(mul15(z, about_x)) - int(mul15(x, about_z)),
        z + int(mul15(x, about_y)) - int(mul15(y, about_x)),
    )
    for axis in range(3):
        m[int(LEVEL_FORCE_SUM) + axis] += m[int(LEVEL) + axis]
    return 0


@inline
@micropython.viper
def _allow_for_violence(m: ptr32, w: ptr32, span: int) -> int:
    """A violent push may be a fault, so the radio must be able to undo it at once. 1 if a knock."""
    x = m[int(LEVEL)] >> 12
    y = m[int(LEVEL) + 1] >> 12
    z = (m[int(LEVEL) + 2] - int(GRAVITY)) >> 12
    excess = x * x + y * y + z * z - int(VIOLENT)
    if excess < 0:
        return 0
    if excess > int(KNOCK) - int(VIOLENT):
        return 1
    if excess > int(MAX_VIOLENCE):
        excess = int(MAX_VIOLENCE)
    axis = 0
    while axis < w[int(AXES)] and not m[int(PAPER)]:
        widen(w, int(VELOCITY) + axis, excess * int(VELOCITY_PER_VIOLENCE), span)
        axis += 1
    return 0


@inline
@micropython.viper
def _accelerate(m: ptr32, w: ptr32, step: int) -> int:
    sin = 0 - m[int(SIN)]
    # A tilt leaks the upward force, whatever that is, into the horizontal.
    load = m[int(LEVEL) + 2] // (int(GRAVITY) >> 13)
    axis = 0
    while axis != w[int(AXES)]:
        velocity = w[int(VELOCITY) + axis]
        if axis == 2:
            push = m[int(LEVEL) + 2] - int(GRAVITY)
        else:
            along = m[int(LEVEL) + axis]
            across = m[int(LEVEL) + 1 - axis]
            tilt = w[int(TILT) + axis]
            push = int(mul15(along, m[int(COS)])) + int(mul15(across, sin)) + int(mul15(tilt, load))
            if m[int(FLYING)]:
                push -= int(mul15(velocity, m[int(DRAG)]))
            sin = 0 - sin
        m[int(ACCELERATION) + axis] = push
        push <<= 2
        gained = (int(mul30(push, step)) + 8) >> 4
        w[int(VELOCITY) + axis] = velocity + gained
        w[axis] += int(mul15(gained, step >> 18))
        m[int(COASTED) + axis] += gained
        m[int(GAIN_SUM) + axis] += gained
        axis += 1
    return 0


@inline
@micropython.viper
def _swing(m: ptr32, w: ptr32) -> int:
    """The position is the antenna's, so it also moves as the lever turns about the IMU."""
    to_level(m, m[int(LEVER)], m[int(LEVER) + 1], m[int(LEVER) + 2])
    x = m[int(LEVEL)] - m[int(ARM)]
    y = m[int(LEVEL) + 1] - m[int(ARM) + 1]
    if w[int(GUIDED)]:
        m[int(SWING_SUM)] += x
        m[int(SWING_SUM) + 1] += y
        w[0] += int(mul15(x, m[int(COS)])) - int(mul15(y, m[int(SIN)]))
        w[1] += int(mul15(x, m[int(SIN)])) + int(mul15(y, m[int(COS)]))
        if w[int(AXES)] == 3:
            w[2] += m[int(LEVEL) + 2] - m[int(ARM) + 2]
    for axis in range(3):
        m[int(ARM) + axis] = m[int(LEVEL) + axis]
    return 0
