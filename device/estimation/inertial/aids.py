"""Measurements that need no radio. They take turns, two for each block of samples."""

from device.estimation.inertial.arithmetic import first_term, held, square, update
from device.estimation.inertial.layout import (
    AID,
    COS,
    DRAG,
    DRAG_SCATTER,
    FLYING,
    FORCE_BIAS,
    GAIN_SUM,
    GAINED,
    HEADING,
    HEADING_FOUND,
    MEAN_FORCE,
    PAPER,
    SIN,
)
from device.estimation.inertial.prediction import body_to_site
from device.estimation.inertial.tuning import (
    AID_TURNS,
    DRAG_FLOOR,
    DRAG_MEMORY_LOG2,
    DRAG_PER_SCATTER,
    HORIZONTAL_SLOWNESS,
    MAX_DRAG_SCATTER,
    SILENT_US,
    SLOWNESS_PER_SPEED,
    UNIT_LENGTH_NOISE,
    VERTICAL_SLOWNESS,
)
from device.estimation.layout import AXES, HEARD_US, TIME_US, VELOCITY
from device.estimation.terms import add_term
from device.fixed import elapsed_us, magnitude, mul15
from device.viper import const, inline, micropython, ptr32

# The first three turns are those of the speed along x, y and z.
_LENGTH_TURN = const(3)
_AIRSPEED_TURNS = const(4)  # x, then y

_WHOLE = const(1 << 15)  # factors of a term
_QUARTER = const(_WHOLE >> 2)
_UNIT_LENGTH_IN_QUARTERS = const(4 << 16)


@micropython.viper
def aid(m: ptr32, w: ptr32) -> int:
    turn = (m[int(AID)] + 1) % int(AID_TURNS)
    m[int(AID)] = turn
    if turn < _LENGTH_TURN:
        if turn < w[int(AXES)] and not m[int(PAPER)]:
            _expect_slowness(w, turn)
    elif m[int(HEADING_FOUND)]:
        if turn == _LENGTH_TURN:
            _expect_unit_heading(m, w)
        elif m[int(FLYING)]:
            _measure_airspeed(m, w, turn - _AIRSPEED_TURNS)
    return 0


@inline
@micropython.viper
def _expect_slowness(w: ptr32, axis: int) -> int:
    """Indoors, no speed lasts. Without that hint, drifting radio biases pass for motion."""
    if int(elapsed_us(w[int(TIME_US)], w[int(HEARD_US)])) > int(SILENT_US):
        return 0
    state = int(VELOCITY) + axis
    noise = int(HORIZONTAL_SLOWNESS) if axis < 2 else int(VERTICAL_SLOWNESS)
    noise += int(square(w[state])) * int(SLOWNESS_PER_SPEED)
    return int(update(w, 0 - w[state], int(first_term(w, state, _WHOLE)), noise))


@inline
@micropython.viper
def _expect_unit_heading(m: ptr32, w: ptr32) -> int:
    at = int(HEADING)
    cos = m[int(COS)]
    sin = m[int(SIN)]
    predicted = int(add_term(w, at + 1, sin, int(first_term(w, at, cos))))
    shortfall = _UNIT_LENGTH_IN_QUARTERS - int(mul15(w[at], cos)) - int(mul15(w[at + 1], sin))
    return int(update(w, shortfall >> 1, predicted, int(UNIT_LENGTH_NOISE)))


@inline
@micropython.viper
def _measure_airspeed(m: ptr32, w: ptr32, axis: int) -> int:
    """In the rotors' plane, the accelerometer feels only their drag against the airspeed."""
    innovation = m[int(MEAN_FORCE) + axis] - (w[int(FORCE_BIAS) + axis] >> 2)
    predicted = int(first_term(w, int(FORCE_BIAS) + axis, _QUARTER))
    row = 0
    while row < w[int(AXES)]:
        factor = int(mul15(int(body_to_site(m, row, axis)), m[int(DRAG)]))
        # The force is the last block's mean, so it goes with the velocity in that block's middle.
        velocity = w[int(VELOCITY) + row] - m[int(GAIN_SUM) + row] - (m[int(GAINED) + row] >> 1)
        innovation += int(mul15(velocity, factor))
        predicted = int(add_term(w, int(VELOCITY) + row, 0 - factor, predicted))
        row += 1
    scatter = m[int(DRAG_SCATTER)]
    size = int(held(int(magnitude(innovation)), int(MAX_DRAG_SCATTER)))
    scatter += (size - scatter) >> int(DRAG_MEMORY_LOG2)
    m[int(DRAG_SCATTER)] = scatter
    sigma = int(DRAG_FLOOR) + scatter * int(DRAG_PER_SCATTER)
    return int(update(w, innovation, predicted, int(square(sigma >> 1)) << 6))
