"""Height from air pressure, by the isothermal formula (equation 21 of the paper).

The reference drifts with the weather, doors and propeller wash, so its error is a state. The more
the barometer disagrees with the radio, the faster that state may move and the less it counts.
"""

from device.estimation.inertial.arithmetic import first_term, square, update, widen
from device.estimation.inertial.layout import (
    AIR_DRIFT,
    AIR_HEIGHT,
    AIR_OFFSET,
    AIR_REFERENCE,
    AIR_RESETS,
    AIR_SAMPLES,
    AIR_SCATTER,
    AIR_SUM,
    AIR_US,
    PAPER,
)
from device.estimation.inertial.tuning import (
    AIR_DRIFT_SHARE,
    AIR_JUMP,
    AIR_NOISE,
    AIR_NOISE_PER_SCATTER,
    AIR_OFFSET_NOISE,
    AIR_OFFSET_PER_DRIFT,
    AIR_PERIOD_US,
    AIR_SCATTER_SHARE,
    AIR_STALE_US,
    FIRST_AIR_VARIANCE,
    HIGHEST_Q8,
    LEASE,
    LOWEST_Q8,
    MAX_AIR_DRIFT,
    PAPER_AIR_NOISE,
    SCALE_HEIGHT,
)
from device.estimation.kalman import reset_state
from device.estimation.layout import AIR_LEASE, AXES, PHASE, RESETS, TRACKING
from device.estimation.motion import advance
from device.estimation.terms import add_term
from device.fixed import divide, elapsed_us, magnitude, mul15, mul30
from device.viper import const, micropython, ptr32

_MAX_SAMPLES = const(256)  # so that their sum fits
_MAX_DIFFERENCE_Q8 = const(4096 << 8)  # so that the logarithm fits
_HEIGHT = const(2)  # the state: z of the position
_WHOLE = const(1 << 15)  # as a term's factor
_SECOND = const(1 << 15)
_SECOND_US = const(1 << 20)  # roughly, so that a shift converts


@micropython.viper
def observe_pressure(m: ptr32, w: ptr32, now_us: int, pressure_q8: int, w_array: object) -> int:
    if pressure_q8 < int(LOWEST_Q8) or pressure_q8 > int(HIGHEST_Q8) or w[int(AXES)] < 3:
        return 0
    waited_us = int(elapsed_us(now_us, m[int(AIR_US)]))
    if waited_us < 0 or waited_us > int(AIR_STALE_US) or not w[int(AIR_LEASE)]:
        m[int(AIR_REFERENCE)] = 0
        m[int(AIR_SUM)] = 0
        m[int(AIR_SAMPLES)] = 0
        waited_us = int(AIR_PERIOD_US)
    count = m[int(AIR_SAMPLES)] + 1
    total = m[int(AIR_SUM)] + (pressure_q8 >> 4)
    if waited_us < int(AIR_PERIOD_US) and count < _MAX_SAMPLES:
        m[int(AIR_SAMPLES)] = count
        m[int(AIR_SUM)] = total
        return 0
    m[int(AIR_SAMPLES)] = 0
    m[int(AIR_SUM)] = 0
    m[int(AIR_US)] = now_us
    advance(w, now_us, w_array)
    w[int(AIR_LEASE)] = int(LEASE)
    if w[int(PHASE)] != int(TRACKING):
        return 0

    pressure_q8 = (total // count) << 4
    reference = m[int(AIR_REFERENCE)]
    innovation = int(AIR_JUMP)
    if (
        m[int(AIR_RESETS)] == w[int(RESETS)]
        and int(magnitude(reference - pressure_q8)) < _MAX_DIFFERENCE_Q8
    ):
        # ln(a / b) = 2 (a - b) / (a + b), to a millimetre in 100 m.
        logarithm = int(divide(reference - pressure_q8, reference + pressure_q8, 31))
        innovation = m[int(AIR_HEIGHT)] + int(mul30(logarithm, int(SCALE_HEIGHT)))
        innovation -= w[_HEIGHT] + w[int(AIR_OFFSET)]
    size = int(magnitude(innovation))
    if size >= int(AIR_JUMP):
        m[int(AIR_REFERENCE)] = pressure_q8
        m[int(AIR_HEIGHT)] = w[_HEIGHT]
        m[int(AIR_RESETS)] = w[int(RESETS)]
        w[int(AIR_OFFSET)] = 0
        return int(reset_state(w, int(AIR_OFFSET), int(FIRST_AIR_VARIANCE)))

    noise = int(PAPER_AIR_NOISE) // count
    if not m[int(PAPER)]:
        drift = int(square(m[int(AIR_DRIFT)] >> 1))
        span = (waited_us >> 5) if waited_us < _SECOND_US else _SECOND
        if drift > int(MAX_AIR_DRIFT):
            drift = int(MAX_AIR_DRIFT)
        widen(w, int(AIR_OFFSET), int(AIR_OFFSET_NOISE) + drift * int(AIR_OFFSET_PER_DRIFT), span)
        noise = int(AIR_NOISE) + int(square(m[int(AIR_SCATTER)])) * int(AIR_NOISE_PER_SCATTER)
    predicted = int(add_term(w, _HEIGHT, _WHOLE, int(first_term(w, int(AIR_OFFSET), _WHOLE))))
    m[int(AIR_DRIFT)] += int(mul15(innovation - m[int(AIR_DRIFT)], int(AIR_DRIFT_SHARE)))
    m[int(AIR_SCATTER)] += int(mul15(size - m[int(AIR_SCATTER)], int(AIR_SCATTER_SHARE)))
    return int(update(w, innovation, predicted, noise))
