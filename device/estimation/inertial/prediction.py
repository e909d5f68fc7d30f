"""How the inertial filter's covariance moves on over a block of samples."""

from device.estimation.inertial.arithmetic import limit, square, times, widen
from device.estimation.inertial.layout import (
    CALIBRATED,
    COASTED,
    COS,
    DOUBT,
    DRAG,
    FLYING,
    FORCE_BIAS,
    GRAVITY,
    GUIDED_FOR,
    HAS_LEVER,
    HEADING,
    LEVEL_FORCE,
    MEANS,
    PAPER,
    ROTATION,
    SIN,
    SPAN,
    SWING,
    TILT,
    UNEXPLAINED,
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
from device.estimation.motion import predict_radio
from device.estimation.review import review
from device.fixed import magnitude
from device.viper import const, micropython, ptr32

# Process noise per second, Q24 in the states' own units.
_HORIZONTAL_NOISE = const(41_943)  # (0.05 m/s)^2
_VERTICAL_NOISE = const(60_398)  # (0.06 m/s)^2
_PAPER_NOISE = const(419_430)  # 5 m/s^2, drawn anew each millisecond
_TILT_NOISE = const(107_374)  # (0.12 degrees)^2
_HEADING_NOISE = const(6711)  # (0.3 degrees)^2
_UNCALIBRATED_HEADING_NOISE = const(26_844)  # (0.6 degrees)^2
_UNFOUND_HEADING_NOISE = const(2_684_355)  # 0.1^2, so that (0, 0) is never taken for an answer
_SIDEWAYS_BIAS_NOISE = const(26_844)  # (0.01 m/s^2)^2
_UPWARD_BIAS_NOISE = const(2416)  # (0.003 m/s^2)^2

_SETTLING = const(49_152)  # 1.5 s, in which updates rightly change the velocity a lot
_ORDINARY = const(6554)  # (0.32 m/s^2)^2: the radio's biases alone cause so much
_MAX_SURPRISE = const(4 << 16)
_VIOLENT = const(25 << 16)  # (5 m/s^2)^2
_LONG_SPAN = const(1500)  # 46 ms: samples were missed

# The anchors' biases. With the motion known, less has to be assumed of them.
_BIAS_RATE = const(19_390)  # 1 / 1.7 s, Q15
_MULTIPATH = const(9830)  # 15 cm of scatter; with less, biases change up to 16 times more slowly
_BIAS_PER_EXCESS = const(7274)  # 0.22, Q15
_BIAS_SIGMA_Q12 = const(410)  # 10 cm
_SIGMA_PER_OWN_EXCESS = const(140)  # 0.55, Q8


@micropython.viper
def couple_to_heading(w: ptr32, target: int, x: int, y: int) -> int:
    """Carry P through adding a level vector, turned by the heading, to two states. Q15, in 1."""
    x = int(limit(x, 1 << 15))
    y = int(limit(y, 1 << 15))
    couple(w, target, int(HEADING), x)
    couple(w, target, int(HEADING) + 1, 0 - y)
    couple(w, target + 1, int(HEADING), y)
    couple(w, target + 1, int(HEADING) + 1, x)
    return 0


@micropython.viper
def body_to_site(m: ptr32, row: int, column: int) -> int:
    """An entry of the matrix that turns body axes into the site's, Q15."""
    at = int(ROTATION) + column
    if row == 2:
        return m[at + 6]
    across = int(times(m[at + 3 - 3 * row], m[int(SIN)]))
    return int(times(m[at + 3 * row], m[int(COS)])) + (across if row else 0 - across)


@micropython.viper
def predict_motion(m: ptr32, w: ptr32) -> int:
    """Position from velocity, and velocity from drag, tilt and heading."""
    span = m[int(SPAN)]
    load = int(limit(m[int(LEVEL_FORCE) + 2] // (int(GRAVITY) >> 13), 1 << 15))
    axis = 0
    while axis < w[int(AXES)]:
        velocity = int(VELOCITY) + axis
        couple(w, axis, velocity, span)
        if axis < 2:
            if m[int(FLYING)]:
                couple(w, velocity, velocity, 0 - int(times(m[int(DRAG)], span)))
            couple(w, velocity, int(TILT) + axis, int(times(load, span)))
        axis += 1
    x = (int(times(m[int(LEVEL_FORCE)], span)) + 4) >> 3
    y = (int(times(m[int(LEVEL_FORCE) + 1], span)) + 4) >> 3
    return int(couple_to_heading(w, int(VELOCITY), x, y))


@micropython.viper
def predict_force_bias(m: ptr32, w: ptr32) -> int:
    """Velocity from the accelerometer's bias, and the antenna's swing from the heading."""
    column = 2 * m[int(FLYING)]
    while column < 3:
        row = 0
        while row < w[int(AXES)]:
            factor = (int(times(int(body_to_site(m, row, column)), m[int(SPAN)])) + 2) >> 2
            if factor:
                couple(w, int(VELOCITY) + row, int(FORCE_BIAS) + column, 0 - factor)
            row += 1
        column += 1
    if m[int(HAS_LEVER)]:
        couple_to_heading(w, 0, m[int(SWING)] >> 3, m[int(SWING) + 1] >> 3)
    return 0


@micropython.viper
def add_noise(m: ptr32, w: ptr32) -> int:
    """Process noise, which grows when the updates keep having to correct the IMU."""
    span = m[int(SPAN)]
    sideways = 0
    upward = 0
    turning = 0
    axis = 0
    while axis < 3:
        velocity = w[int(VELOCITY) + axis]
        unexplained = m[int(UNEXPLAINED) + axis]
        unexplained += (velocity - m[int(COASTED) + axis] - int(times(unexplained, span))) << 1
        if m[int(GUIDED_FOR)] < _SETTLING or m[int(PAPER)]:
            unexplained = 0
        m[int(UNEXPLAINED) + axis] = unexplained
        m[int(COASTED) + axis] = velocity
        sideways += upward
        upward = int(square(unexplained))
        turning += int(magnitude(m[int(MEANS) + 3 + axis]))
        axis += 1
    doubt = int(limit(sideways + upward, _MAX_SURPRISE))
    m[int(DOUBT)] += int(times(doubt - m[int(DOUBT)], span >> 1))
    if span > _LONG_SPAN:
        sideways += 1 << 16
    sideways = int(limit(sideways - _ORDINARY, _MAX_SURPRISE)) if sideways > _ORDINARY else 0
    upward = int(limit(upward - _ORDINARY, _MAX_SURPRISE)) if upward > _ORDINARY else 0

    # Scale errors: 2 % of the horizontal force, and 2 % of the rate.
    force = int(square(m[int(LEVEL_FORCE)])) + int(square(m[int(LEVEL_FORCE) + 1]))
    scale = force // 10
    # A dead sensor looks like a fall, and a lost attitude like a violent push: let the radio judge.
    force += int(square(m[int(LEVEL_FORCE) + 2] - int(GRAVITY))) - _VIOLENT
    if force > 0:
        scale += force << 5
    heading = _HEADING_NOISE if m[int(CALIBRATED)] else _UNCALIBRATED_HEADING_NOISE
    heading += (sideways << 8) + int(square(turning)) * 2
    if int(square(m[int(COS)])) + int(square(m[int(SIN)])) < 1 << 12:
        heading += _UNFOUND_HEADING_NOISE
    axis = 0
    while axis < w[int(AXES)]:
        if axis < 2:
            widen(w, int(TILT) + axis, _TILT_NOISE + (sideways << 11), span)
            widen(w, int(HEADING) + axis, heading, span)
            widen(w, int(FORCE_BIAS) + axis, _SIDEWAYS_BIAS_NOISE, span)
            noise = _HORIZONTAL_NOISE + (sideways << 7)
        else:
            widen(w, int(FORCE_BIAS) + axis, _UPWARD_BIAS_NOISE + (upward << 8), span)
            noise = _VERTICAL_NOISE + (upward << 7)
        widen(w, int(VELOCITY) + axis, _PAPER_NOISE if m[int(PAPER)] else noise + scale, span)
        axis += 1
    return 0


@micropython.viper
def predict_anchors(m: ptr32, w: ptr32) -> int:
    """The anchors' biases, which change as the tag moves through reflections, and the clock."""
    if m[int(PAPER)]:
        return int(predict_radio(w, m[int(SPAN)], _BIAS_RATE, 0, 0, 0))
    scatter = 0
    record = int(RECORDS)
    while record < w[int(RECORDS_END)]:
        if w[record + int(STATE)]:
            scatter += w[record + int(SCATTER)]
        record += int(RECORD_WORDS)
    scatter = int(limit(scatter * 64 // (w[int(ACTIVE)] * _MULTIPATH + 1), 64))
    speed = 0
    axis = 0
    while axis < 3:
        speed += int(magnitude(w[int(VELOCITY) + axis]))
        axis += 1
    # The sum over the axes is some 4/3 of the speed, so this adds 1 / 0.5 m times the speed.
    rate = _BIAS_RATE + int(limit(speed * 3 >> 2, 2 << 16))
    rate = (rate * (scatter * scatter if scatter > 16 else 256)) >> 12
    return int(
        predict_radio(
            w, m[int(SPAN)], rate, _BIAS_PER_EXCESS, _BIAS_SIGMA_Q12, _SIGMA_PER_OWN_EXCESS
        )
    )


@micropython.viper
def check(m: ptr32, w: ptr32) -> int:
    """The radio-only filter's oversight, at this filter's pace."""
    if not int(in_range(w)):
        w[int(PHASE)] = int(LOST)
    return int(review(w, m[int(SPAN)]))
