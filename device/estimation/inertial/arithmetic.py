"""Small steps that the inertial filter's slower parts share. As calls, they keep its code short."""

from device.estimation.inertial.tuning import NOISE_PER_INNOVATION
from device.estimation.kalman import correct, entry
from device.estimation.layout import LOST, PH, PHASE, STATES
from device.estimation.terms import add_term
from device.fixed import mul15
from device.viper import const, micropython, ptr32

_WIDEST = const(1 << 27)  # half of the largest variance that the algebra takes
_MAX_INNOVATION = const(8 << 16)  # as far as `square` reaches


@micropython.viper
def limit(value: int, size: int) -> int:
    if value > size:
        return size
    return value if value > 0 - size else 0 - size


@micropython.viper
def times(value: int, factor: int) -> int:
    """The factor is in Q15 and below 2."""
    return int(mul15(value, factor))


@micropython.viper
def square(value: int) -> int:
    """From Q16 to Q16. Values beyond 8 count as 8."""
    value = int(limit(value >> 4, 1 << 15))
    return (value * value) >> 8


@micropython.viper
def widen(w: ptr32, state: int, density: int, span: int) -> int:
    """Add process noise, given per second in Q24, unless the state is all but unknown already."""
    at = int(entry(state, state))
    if w[at] < _WIDEST:
        w[at] += int(limit(int(times(density, span)), _WIDEST >> 1))
    return 0


@micropython.viper
def first_term(w: ptr32, state: int, factor: int) -> int:
    """Begin a measurement that `add_term` continues."""
    other = 0
    while other < w[int(STATES)]:
        w[int(PH) + other] = 0
        other += 1
    return int(add_term(w, state, factor, 0))


@micropython.viper
def update(w: ptr32, innovation: int, predicted: int, noise: int) -> int:
    """Finish such a measurement, with a Cauchy weight. The variances are in Q20."""
    innovation = int(limit(innovation, _MAX_INNOVATION))
    noise += int(square(innovation)) * int(NOISE_PER_INNOVATION)
    if not int(correct(w, innovation, predicted, noise)):
        w[int(PHASE)] = int(LOST)
    return 0
