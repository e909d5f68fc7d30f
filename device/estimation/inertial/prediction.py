"""How the inertial filter's covariance moves on over a block of samples."""

from device.estimation.inertial.arithmetic import held, square, widen
from device.estimation.inertial.layout import (
    CALIBRATED,
    COASTED,
    COS,
    DOUBT,
    DRAG,
    FLYING,
    FORCE_BIAS,
    GAINED,
    GUIDED_FOR,
    HAS_LEVER,
    HEADING,
    LEVEL_FORCE,
    LIFT,
    MEAN_RATE,
    MEAN_ROTATION,
    PAPER,
    ROW,
    SAG,
    SIN,
    SPAN,
    SWING,
    TILT,
    UNEXPLAINED,
)
from device.estimation.inertial.tuning import (
    ANCHOR_RATE,
    ANCHOR_RATE_PER_SPEED_Q2,
    ANCHOR_SIGMA_Q12,
    BIAS_PER_EXCESS,
    BIAS_PER_SURPRISE,
    DOUBT_MEMORY_LOG2_S,
    FORCE_SCALE_DIVISOR,
    GRAVITY,
    HEADING_NOISE,
    HEADING_PER_RATE,
    HEADING_PER_SURPRISE,
    HORIZONTAL_NOISE,
    LEAST_MULTIPATH_Q6,
    LONG_SPAN,
    MAX_ANCHOR_RATE,
    MAX_SURPRISE,
    MISSED_SURPRISE,
    MULTIPATH,
    ORDINARY_LIFT,
    ORDINARY_SAG,
    ORDINARY_SURPRISE,
    PAPER_NOISE,
    SAG_MEMORY_LOG2_S,
    SETTLING,
    SIDEWAYS_BIAS_NOISE,
    SIGMA_PER_EXCESS_Q8,
    SURPRISE_PER_S,
    SURPRISE_PER_SAG,
    TILT_NOISE,
    TILT_PER_SURPRISE,
    UNCALIBRATED_HEADING_NOISE,
    UNFOUND_HEADING_NOISE,
    UNFOUND_SQUARE_Q14,
    UPWARD_BIAS_NOISE,
    VELOCITY_PER_SURPRISE,
    VERTICAL_NOISE,
)
from device.estimation.kalman import couple, in_range
from device.estimation.layout import (
    ACTIVE,
    AXES,
    LOST,
    PHASE,
    RECORD_WORDS,
    RECORDS,
    RECORDS_END,
    SCATTER,
    STATE,
    VELOCITY,
)
from device.estimation.motion import age_leases, predict_radio
from device.estimation.review import review
from device.fixed import magnitude, mul15
from device.viper import const, inline, micropython, ptr32

_FULL_MULTIPATH_Q6 = const(64)


@micropython.viper
def couple_to_heading(w: ptr32, target: int, x: int, y: int) -> int:
    """Carry P through adding a level vector, turned by the heading, to two states. Q15, in 1."""
    x = int(held(x, 1 << 15))
    y = int(held(y, 1 << 15))
    if x:
        couple(w, target, int(HEADING), x)
        couple(w, target + 1, int(HEADING) + 1, x)
    if y:
        couple(w, target, int(HEADING) + 1, 0 - y)
        couple(w, target + 1, int(HEADING), y)
    return 0


@micropython.viper
def body_to_site(m: ptr32, row: int, column: int) -> int:
    """An entry of the matrix that turns body axes into the site's, Q15."""
    at = int(MEAN_ROTATION) + column
    if row == 2:
        return m[at + 2 * int(ROW)]
    across = int(mul15(m[at + int(ROW) - int(ROW) * row], m[int(SIN)]))
    return int(mul15(m[at + int(ROW) * row], m[int(COS)])) + (across if row else 0 - across)


@micropython.viper
def predict_tilt(m: ptr32, w: ptr32) -> int:
    """Velocity from drag and tilt."""
    span = m[int(SPAN)]
    load = int(held(m[int(LEVEL_FORCE) + 2] // (int(GRAVITY) >> 13), 1 << 15))
    axis = 0
    while axis != 2:
        velocity = int(VELOCITY) + axis
        if m[int(FLYING)]:
            couple(w, velocity, velocity, 0 - int(mul15(m[int(DRAG)], span)))
        couple(w, velocity, int(TILT) + axis, int(mul15(load, span)))
        axis += 1
    return 0


@micropython.viper
def predict_heading(m: ptr32, w: ptr32) -> int:
    """Velocity from the heading."""
    x = (int(mul15(m[int(LEVEL_FORCE)], m[int(SPAN)])) + 4) >> 3
    y = (int(mul15(m[int(LEVEL_FORCE) + 1], m[int(SPAN)])) + 4) >> 3
    return int(couple_to_heading(w, int(VELOCITY), x, y))


@micropython.viper
def predict_force_bias(m: ptr32, w: ptr32, column: int) -> int:
    """Velocity from the accelerometer's bias along one of its axes."""
    if m[int(FLYING)] and column != 2:
        return 0
    row = 0
    while row != w[int(AXES)]:
        factor = (int(mul15(int(body_to_site(m, row, column)), m[int(SPAN)])) + 2) >> 2
        if factor:
            couple(w, int(VELOCITY) + row, int(FORCE_BIAS) + column, 0 - factor)
        row += 1
    return 0


@micropython.viper
def predict_position(m: ptr32, w: ptr32) -> int:
    """Position from velocity, and the antenna's swing from the heading."""
    axis = 0
    while axis != w[int(AXES)]:
        couple(w, axis, int(VELOCITY) + axis, m[int(SPAN)])
        axis += 1
    if m[int(HAS_LEVER)]:
        couple_to_heading(w, 0, m[int(SWING)] >> 3, m[int(SWING) + 1] >> 3)
    return 0


@inline
@micropython.viper
def _beyond_ordinary(surprise: int) -> int:
    if surprise <= int(ORDINARY_SURPRISE):
        return 0
    return int(held(surprise - int(ORDINARY_SURPRISE), int(MAX_SURPRISE)))


@micropython.viper
def _doubt_the_lift(m: ptr32, added: int) -> int:
    """What is to be added to the square of the upward surprise, given what the updates `added`.

    The anchors measure height worst. A false upward force drags their biases along with it, and
    causes only a small surprise. But under a ceiling, no true one lasts.
    """
    if m[int(PAPER)]:
        return 0
    span = m[int(SPAN)]
    lift = m[int(LIFT)]
    lift += (m[int(GAINED) + 2] - int(mul15(lift, span))) * int(SURPRISE_PER_S)
    m[int(LIFT)] = lift
    sag = m[int(SAG)]
    sag += (added - int(mul15(sag, span))) >> int(SAG_MEMORY_LOG2_S)
    m[int(SAG)] = sag
    lift = int(square(lift)) - int(ORDINARY_LIFT)
    sag = (int(square(sag)) - int(ORDINARY_SAG)) * int(SURPRISE_PER_SAG)
    return (lift if lift > 0 else 0) + (sag if sag > 0 else 0)


@micropython.viper
def add_noise(m: ptr32, w: ptr32) -> int:
    """Process noise, which grows when the updates keep having to correct the IMU."""
    span = m[int(SPAN)]
    sideways = 0
    upward = 0
    turning = 0
    added = 0
    axis = 0
    while axis < 3:
        velocity = w[int(VELOCITY) + axis]
        unexplained = m[int(UNEXPLAINED) + axis]
        added = velocity - m[int(COASTED) + axis]
        if m[int(GUIDED_FOR)] < int(SETTLING) or m[int(PAPER)]:
            added = 0
            unexplained = 0
        unexplained += (added - int(mul15(unexplained, span))) * int(SURPRISE_PER_S)
        m[int(UNEXPLAINED) + axis] = unexplained
        m[int(COASTED) + axis] = velocity
        sideways += upward
        upward = int(square(unexplained))
        turning += int(magnitude(m[int(MEAN_RATE) + axis]))
        axis += 1
    doubt = int(held(sideways + upward, int(MAX_SURPRISE)))
    m[int(DOUBT)] += int(mul15(doubt - m[int(DOUBT)], span >> int(DOUBT_MEMORY_LOG2_S)))
    if span > int(LONG_SPAN):
        sideways += int(MISSED_SURPRISE)
    sideways = int(_beyond_ordinary(sideways))
    upward = int(_beyond_ordinary(upward + int(_doubt_the_lift(m, added))))

    # Scale errors grow with the horizontal force, and with the rate.
    force = int(square(m[int(LEVEL_FORCE)])) + int(square(m[int(LEVEL_FORCE) + 1]))
    scale = force // int(FORCE_SCALE_DIVISOR)
    heading = int(HEADING_NOISE) if m[int(CALIBRATED)] else int(UNCALIBRATED_HEADING_NOISE)
    heading += sideways * int(HEADING_PER_SURPRISE) + int(square(turning)) * int(HEADING_PER_RATE)
    if int(square(m[int(COS)])) + int(square(m[int(SIN)])) < int(UNFOUND_SQUARE_Q14):
        heading += int(UNFOUND_HEADING_NOISE)
    axis = 0
    while axis < w[int(AXES)]:
        if axis < 2:
            widen(w, int(TILT) + axis, int(TILT_NOISE) + sideways * int(TILT_PER_SURPRISE), span)
            widen(w, int(HEADING) + axis, heading, span)
            widen(w, int(FORCE_BIAS) + axis, int(SIDEWAYS_BIAS_NOISE), span)
            noise = int(HORIZONTAL_NOISE) + sideways * int(VELOCITY_PER_SURPRISE)
        else:
            noise = int(UPWARD_BIAS_NOISE) + upward * int(BIAS_PER_SURPRISE)
            widen(w, int(FORCE_BIAS) + axis, noise, span)
            noise = int(VERTICAL_NOISE) + upward * int(VELOCITY_PER_SURPRISE)
        widen(w, int(VELOCITY) + axis, int(PAPER_NOISE) if m[int(PAPER)] else noise + scale, span)
        axis += 1
    return 0


@micropython.viper
def predict_anchors(m: ptr32, w: ptr32) -> int:
    """The anchors' biases, which change as the tag moves through reflections, and the clock."""
    if m[int(PAPER)]:
        return int(predict_radio(w, m[int(SPAN)], int(ANCHOR_RATE), 0, 0, 0))
    scatter = 0
    record = int(RECORDS)
    while record < w[int(RECORDS_END)]:
        if w[record + int(STATE)]:
            scatter += w[record + int(SCATTER)]
        record += int(RECORD_WORDS)
    scatter = scatter * _FULL_MULTIPATH_Q6 // (w[int(ACTIVE)] * int(MULTIPATH) + 1)
    scatter = int(held(scatter, _FULL_MULTIPATH_Q6))
    if scatter < int(LEAST_MULTIPATH_Q6):
        scatter = int(LEAST_MULTIPATH_Q6)
    speed = 0
    axis = 0
    while axis < 3:
        speed += int(magnitude(w[int(VELOCITY) + axis]))
        axis += 1
    rate = int(held(speed * int(ANCHOR_RATE_PER_SPEED_Q2) >> 2, int(MAX_ANCHOR_RATE)))
    rate = ((int(ANCHOR_RATE) + rate) * scatter * scatter) >> 12
    return int(
        predict_radio(
            w,
            m[int(SPAN)],
            rate,
            int(BIAS_PER_EXCESS),
            int(ANCHOR_SIGMA_Q12),
            int(SIGMA_PER_EXCESS_Q8),
        )
    )


@micropython.viper
def check(m: ptr32, w: ptr32, w_array: object) -> int:
    """The radio-only filter's oversight, at this filter's pace."""
    if not int(in_range(w)):
        w[int(PHASE)] = int(LOST)
    age_leases(w, m[int(SPAN)])
    return int(review(w_array, m[int(SPAN)]))
