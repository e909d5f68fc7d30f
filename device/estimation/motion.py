"""How the default filter's states move on between measurements."""

from device.estimation.kalman import couple, entry, fade, in_range
from device.estimation.layout import (
    ACTIVE,
    AIR_LEASE,
    AXES,
    BIASES,
    CLOCK,
    EXCESS,
    EXTRAS,
    GUIDED,
    IMU_LEASE,
    LONG,
    LOST,
    PENDING,
    PHASE,
    RECORD_WORDS,
    RECORDS,
    RECORDS_END,
    SEARCHING,
    STATE,
    STRIKES,
    TIME_REST,
    TIME_US,
    TRACKING,
    UPDATES,
    VELOCITY,
    VERDICT,
)
from device.estimation.review import review
from device.estimation.tuning import (
    BIAS_PER_EXCESS,
    BIAS_RATE,
    BIAS_SIGMA_Q12,
    DAMPED_SPEED_Q8,
    DAMPING,
    DENSITY_PER_SPEED_SQUARED,
    DRIFT_NOISE,
    FEW_ANCHORS,
    HORIZONTAL_DENSITY,
    MAX_DENSITY,
    MAX_GAP_US,
    NOISE_IN_EXCESS,
    OFFSET_NOISE,
    PREDICTION_PERIOD,
    SIGMA_PER_MEAN_EXCESS,
    SIGMA_PER_OWN_EXCESS,
    SKEW_NOISE,
    VERTICAL_DENSITY,
)
from device.fixed import SECONDS_Q30_PER_US, elapsed_us, magnitude, mul15
from device.viper import const, inline, micropython, ptr32, rare

_MAX_STEP = const(8192)  # 0.25 s
_VAGUE_HEIGHT = const(4 << 24)  # (2 m)^2
_MAX_UPDATES = const(32)  # between reviews, even if time stands still
_GUIDED_PERIOD = const(5243)  # 0.16 s: an IMU that has not predicted for so long has stopped
_GUIDED_UPDATES = const(320)


@micropython.viper
def advance(w: ptr32, now_us: int, w_array: object) -> int:
    """Bring the state to `now_us`, and the covariance and the review along when they are due."""
    gap_us = int(elapsed_us(now_us, w[int(TIME_US)]))
    if gap_us > int(MAX_GAP_US) or gap_us < 0 - int(MAX_GAP_US):
        w[int(PHASE)] = int(LOST)
        w[int(PENDING)] = int(PREDICTION_PERIOD)
        w[int(IMU_LEASE)] = 0
        w[int(AIR_LEASE)] = 0
        gap_us = 0
    elif gap_us < 0:
        if w[int(PHASE)] != int(LOST):
            now_us = w[int(TIME_US)]
        gap_us = 0
    w[int(TIME_US)] = now_us
    left = gap_us * int(SECONDS_Q30_PER_US) + w[int(TIME_REST)]
    w[int(TIME_REST)] = left & 0x7FFF
    left >>= 15
    while True:
        step = left if left < _MAX_STEP else _MAX_STEP
        if w[int(PHASE)] == int(TRACKING):
            w[0] += int(mul15(w[int(VELOCITY)], step))
            w[1] += int(mul15(w[int(VELOCITY) + 1], step))
            w[2] += int(mul15(w[int(VELOCITY) + 2], step))
        pending = w[int(PENDING)] + step
        w[int(PENDING)] = pending
        period = int(PREDICTION_PERIOD) << (1 if w[int(ACTIVE)] > int(FEW_ANCHORS) else 0)
        if pending >= period or w[int(UPDATES)] >= _MAX_UPDATES:
            if w[int(PHASE)] != int(TRACKING) or pending > _GUIDED_PERIOD:
                w[int(GUIDED)] = 0
            if not w[int(GUIDED)] or w[int(UPDATES)] > _GUIDED_UPDATES:
                _predict(w, pending if pending < _MAX_STEP else _MAX_STEP, w_array)
        left -= step
        if left == 0:
            return 0


@inline
@micropython.viper
def _predict(w: ptr32, step: int, w_array: object) -> int:
    if w[int(PHASE)] == int(TRACKING):
        predict_motion(w_array, step)
        predict_radio(
            w,
            step,
            int(BIAS_RATE),
            int(BIAS_PER_EXCESS),
            int(BIAS_SIGMA_Q12),
            int(SIGMA_PER_OWN_EXCESS),
        )
    elif w[int(PHASE)] == int(SEARCHING):
        predict_radio(w, step, 0, 0, 0, 0)
    if not int(in_range(w)):
        w[int(PHASE)] = int(LOST)
    w[int(PENDING)] = 0
    age_leases(w, step)
    return int(review(w_array, step))


@inline
@micropython.viper
def age_leases(w: ptr32, step: int) -> int:
    for at in range(int(IMU_LEASE), int(AIR_LEASE) + 1):
        if w[at]:
            w[at] = w[at] - step if w[at] > step else 0
    return 0


@rare
@micropython.viper
def predict_motion(w: ptr32, step: int) -> int:
    """Damp the velocity, and carry the covariance of position and velocity over `step`."""
    axis = 0
    while axis < w[int(AXES)]:
        velocity = int(VELOCITY) + axis
        # The larger horizontal component plus 3/8 of the other is within 7 % of the speed.
        speed = int(magnitude(w[velocity])) >> 8
        density = int(VERTICAL_DENSITY)
        if axis < 2:
            across = int(magnitude(w[int(VELOCITY) + 1 - axis])) >> 8
            speed = speed + ((across * 3) >> 3) if speed > across else across + ((speed * 3) >> 3)
            density = int(HORIZONTAL_DENSITY)
        decay = int(mul15(step, int(DAMPING)))
        if speed > int(DAMPED_SPEED_Q8):
            decay = decay * int(DAMPED_SPEED_Q8) // speed
        if speed < 7 << 8:
            slope = speed * int(DENSITY_PER_SPEED_SQUARED)  # times the speed, it has 32 bits
            density += ((slope >> 8) * speed + (((slope & 0xFF) * speed) >> 8)) >> 8
        else:
            density = int(MAX_DENSITY)
        # A height that the anchors cannot measure must not grow vague without end.
        if axis < 2 or w[int(entry(2, 2))] < _VAGUE_HEIGHT:
            w[int(entry(velocity, velocity))] += density * step
        couple(w, axis, velocity, step)
        couple(w, velocity, velocity, 0 - decay)
        w[velocity] -= int(mul15(w[velocity], decay))
        axis += 1
    return 0


@micropython.viper
def predict_radio(w: ptr32, step: int, rate: int, pull: int, shared: int, own: int) -> int:
    """Carry the anchors' biases, and the covariance of the clock, over `step`.

    A bias tends at `rate` to `pull` times its excess, give or take `shared` + `own` times that.
    """
    end = w[int(RECORDS_END)]
    total = 0
    record = int(RECORDS)
    while record < end:
        if w[record + int(STATE)]:
            total += w[record + int(EXCESS)]
        record += int(RECORD_WORDS)
    if w[int(ACTIVE)]:
        shared += (total // w[int(ACTIVE)] * int(SIGMA_PER_MEAN_EXCESS)) >> 12
    decay = int(mul15(rate, step))
    fade(w, int(BIASES), int(EXTRAS), decay)
    record = int(RECORDS)
    while record < end:
        bias = w[record + int(STATE)]
        if bias and bias < int(EXTRAS):
            excess = w[record + int(EXCESS)]
            long = w[record + int(LONG)]
            if long and decay and w[bias] < long >> 2 and not w[record + int(STRIKES)]:
                w[record + int(LONG)] = 0
            # Where the other anchors cannot tell, a fading bias would only move the position.
            if not (long and w[int(VERDICT)]):
                expected = excess - int(NOISE_IN_EXCESS) if excess > int(NOISE_IN_EXCESS) else 0
                w[bias] += int(mul15(int(mul15(expected, pull)) - w[bias], decay))
            sigma = shared + ((excess * own) >> 12)
            w[int(entry(bias, bias))] += int(mul15(sigma * sigma, decay << 1))
        record += int(RECORD_WORDS)
    clock = w[int(CLOCK)]
    if clock:
        couple(w, clock, clock + 1, step << 2)
        couple(w, clock + 1, clock + 2, step << 2)
        w[int(entry(clock, clock))] += int(mul15(int(OFFSET_NOISE), step))
        w[int(entry(clock + 1, clock + 1))] += int(mul15(int(SKEW_NOISE), step))
        w[int(entry(clock + 2, clock + 2))] += int(mul15(int(DRIFT_NOISE), step))
    return 0
