"""Small steps that the inertial filter's parts share."""

from device.estimation.inertial.tuning import NOISE_PER_INNOVATION
from device.estimation.kalman import correct, entry
from device.estimation.layout import LOST, PH, PHASE, STATES
from device.estimation.terms import add_term
from device.fixed import mul15
from device.viper import const, inline, micropython, ptr32

_WIDEST = const(1 << 27)  # half of the largest variance that the algebra takes
_MAX_ROOT = const(8 << 16)  # as far as `square` reaches


@inline
@micropython.viper
def held(value: int, size: int) -> int:
    """The value, held within `size` of 0. Pasted, this takes a tenth of a call's instructions."""
    return size if value > size else value if value > 0 - size else 0 - size


@inline
@micropython.viper
def square(value: int) -> int:
    """From Q16 to Q16. Values beyond 8 count as 8."""
    return 64 << 16 if ((value >> 19) + 1) >> 1 else ((value >> 4) * (value >> 4)) >> 8


@micropython.viper
def widen(w: ptr32, state: int, density: int, span: int) -> int:
    """Add process noise, given per second in Q24, unless the state is all but unknown already."""
    at = int(entry(state, state))
    if w[at] < _WIDEST:
        added = int(mul15(density, span))
        w[at] += added if added < _WIDEST >> 1 else _WIDEST >> 1
    return 0


@micropython.viper
def first_term(w: ptr32, state: int, factor: int) -> int:
    """Begin a measurement that `add_term` continues."""
    at = int(PH) + w[int(STATES)]
    while at != int(PH):
        at -= 1
        w[at] = 0
    return int(add_term(w, state, factor, 0))


@micropython.viper
def update(w: ptr32, innovation: int, predicted: int, noise: int) -> int:
    """Finish such a measurement, with a Cauchy weight. The variances are in Q20."""
    innovation = int(held(innovation, _MAX_ROOT))
    noise += int(square(innovation)) * int(NOISE_PER_INNOVATION)
    if not int(correct(w, innovation, predicted, noise)):
        w[int(PHASE)] = int(LOST)
    return 0
