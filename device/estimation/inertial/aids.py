"""Measurements that need no radio. They take turns, one for each block of samples."""

from device.estimation.inertial.arithmetic import first_term, limit, square, times, update
from device.estimation.inertial.layout import (
    AID,
    COS,
    DRAG,
    DRAG_SCATTER,
    FLYING,
    FORCE_BIAS,
    HEADING,
    HEADING_FOUND,
    MEANS,
    PAPER,
    SIN,
)
from device.estimation.inertial.prediction import body_to_site
from device.estimation.layout import AXES, HEARD_US, TIME_US, VELOCITY
from device.estimation.terms import add_term
from device.fixed import elapsed_us, magnitude
from device.viper import const, inline, micropython, ptr32

# Variances in Q20, for measurements 114 ms apart.
_HORIZONTAL_SLOWNESS = const(1_471_686)  # (0.4 m/s)^2 over a second
_VERTICAL_SLOWNESS = const(574_877)  # (0.25 m/s)^2
_SLOWNESS_PER_SPEED_SQUARED = const(90)  # and 0.8 of the speed itself; from Q16
_UNIT_LENGTH = const(377_487)  # 0.15^2, in quarters
_DRAG_FLOOR = const(6554)  # 0.1 m/s^2, Q16
_DRAG_PER_SCATTER = const(3)  # its errors last a second or so, and must not count nine times
_SILENT_US = const(100_000)


@micropython.viper
def aid(m: ptr32, w: ptr32) -> int:
    turn = (m[int(AID)] + 1) % 6
    m[int(AID)] = turn
    if turn < 3:
        if turn < w[int(AXES)] and not m[int(PAPER)]:
            _expect_slowness(w, turn)
    elif m[int(HEADING_FOUND)]:
        if turn == 3:
            _expect_unit_heading(m, w)
        elif m[int(FLYING)]:
            _measure_airspeed(m, w, turn - 4)
    return 0


@inline
@micropython.viper
def _expect_slowness(w: ptr32, axis: int) -> int:
    """Indoors, no speed lasts. Without that hint, drifting radio biases pass for motion."""
    if int(elapsed_us(w[int(TIME_US)], w[int(HEARD_US)])) > _SILENT_US:
        return 0
    state = int(VELOCITY) + axis
    noise = _HORIZONTAL_SLOWNESS if axis < 2 else _VERTICAL_SLOWNESS
    noise += int(square(w[state])) * _SLOWNESS_PER_SPEED_SQUARED
    return int(update(w, 0 - w[state], int(first_term(w, state, 1 << 15)), noise))


@inline
@micropython.viper
def _expect_unit_heading(m: ptr32, w: ptr32) -> int:
    at = int(HEADING)
    cos = m[int(COS)]
    sin = m[int(SIN)]
    predicted = int(add_term(w, at + 1, sin, int(first_term(w, at, cos))))
    shortfall = (4 << 16) - int(times(w[at], cos)) - int(times(w[at + 1], sin))
    return int(update(w, shortfall >> 1, predicted, _UNIT_LENGTH))


@inline
@micropython.viper
def _measure_airspeed(m: ptr32, w: ptr32, axis: int) -> int:
    """In the rotors' plane, the accelerometer feels only their drag against the airspeed."""
    innovation = m[int(MEANS) + axis] - (w[int(FORCE_BIAS) + axis] >> 2)
    predicted = int(first_term(w, int(FORCE_BIAS) + axis, 1 << 13))
    row = 0
    while row < w[int(AXES)]:
        factor = int(times(int(body_to_site(m, row, axis)), m[int(DRAG)]))
        innovation += int(times(w[int(VELOCITY) + row], factor))
        predicted = int(add_term(w, int(VELOCITY) + row, 0 - factor, predicted))
        row += 1
    scatter = m[int(DRAG_SCATTER)]
    scatter += (int(limit(int(magnitude(innovation)), 4 << 16)) - scatter) >> 4
    m[int(DRAG_SCATTER)] = scatter
    sigma = _DRAG_FLOOR + scatter * _DRAG_PER_SCATTER
    return int(update(w, innovation, predicted, int(square(sigma >> 1)) << 6))
