"""Height from air pressure, by the isothermal formula (equation 21 of the paper).

The reference drifts with the weather, doors and propeller wash, so its error is a state. The more
the barometer disagrees with the radio, the faster that state may move and the less it counts.
"""

from device.estimation.inertial.arithmetic import first_term, square, times, update, widen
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
from device.estimation.kalman import reset_state
from device.estimation.layout import AXES, PHASE, RESETS, TRACKING
from device.estimation.motion import advance
from device.estimation.terms import add_term
from device.fixed import divide, elapsed_us, magnitude, mul30
from device.viper import const, micropython, ptr32

_LOWEST_Q8 = const(10_000 << 8)
_HIGHEST_Q8 = const(200_000 << 8)
_SCALE_HEIGHT_Q16 = const(565_579_000)  # R T / M G = 8630 m, at 295 K
_PERIOD_US = const(95_000)  # readings are averaged for so long; many sources repeat theirs
_STALE_US = const(2_000_000)
_MAX_SAMPLES = const(256)
_JUMP = const(8 << 16)  # a larger disagreement starts a new reference

_FIRST_VARIANCE = const(4 << 24)
_DRIFT_NOISE = const(167_772)  # (0.1 m)^2 per second, Q24
_NOISE = const(94_372)  # (0.3 m)^2, Q20
_PAPER_NOISE = const(1_772_093)  # (1.3 m)^2 for each reading


@micropython.viper
def observe_pressure(m: ptr32, w: ptr32, now_us: int, pressure_q8: int) -> int:
    if pressure_q8 < _LOWEST_Q8 or pressure_q8 > _HIGHEST_Q8 or w[int(AXES)] < 3:
        return 0
    waited_us = int(elapsed_us(now_us, m[int(AIR_US)]))
    if waited_us < 0 or waited_us > _STALE_US:
        m[int(AIR_REFERENCE)] = 0
        m[int(AIR_SUM)] = 0
        m[int(AIR_SAMPLES)] = 0
        waited_us = _PERIOD_US
    count = m[int(AIR_SAMPLES)] + 1
    total = m[int(AIR_SUM)] + (pressure_q8 >> 4)
    if waited_us < _PERIOD_US and count < _MAX_SAMPLES:
        m[int(AIR_SAMPLES)] = count
        m[int(AIR_SUM)] = total
        return 0
    m[int(AIR_SAMPLES)] = 0
    m[int(AIR_SUM)] = 0
    m[int(AIR_US)] = now_us
    advance(w, now_us)
    if w[int(PHASE)] != int(TRACKING):
        return 0

    pressure_q8 = (total // count) << 4
    reference = m[int(AIR_REFERENCE)]
    innovation = _JUMP
    if m[int(AIR_RESETS)] == w[int(RESETS)] and int(magnitude(reference - pressure_q8)) < 1 << 20:
        # ln(a / b) = 2 (a - b) / (a + b), to a millimetre in 100 m.
        logarithm = int(divide(reference - pressure_q8, reference + pressure_q8, 31))
        innovation = m[int(AIR_HEIGHT)] + int(mul30(logarithm, _SCALE_HEIGHT_Q16))
        innovation -= w[2] + w[int(AIR_OFFSET)]
    size = int(magnitude(innovation))
    if size >= _JUMP:
        m[int(AIR_REFERENCE)] = pressure_q8
        m[int(AIR_HEIGHT)] = w[2]
        m[int(AIR_RESETS)] = w[int(RESETS)]
        w[int(AIR_OFFSET)] = 0
        return int(reset_state(w, int(AIR_OFFSET), _FIRST_VARIANCE))

    noise = _PAPER_NOISE // count
    if not m[int(PAPER)]:
        drift = int(square(m[int(AIR_DRIFT)] >> 1))
        span = (waited_us >> 5) if waited_us < 1 << 20 else 1 << 15
        widen(
            w, int(AIR_OFFSET), _DRIFT_NOISE + (drift << 12 if drift < 1 << 17 else 1 << 29), span
        )
        noise = _NOISE + (int(square(m[int(AIR_SCATTER)])) << 6)
    predicted = int(add_term(w, 2, 1 << 15, int(first_term(w, int(AIR_OFFSET), 1 << 15))))
    m[int(AIR_DRIFT)] += int(times(innovation - m[int(AIR_DRIFT)], 3277))
    m[int(AIR_SCATTER)] += int(times(size - m[int(AIR_SCATTER)], 1638))
    return int(update(w, innovation, predicted, noise))
