"""The inertial filter's pace: when the IMU guides the estimate, and what is done at which sample.

Samples are gathered into blocks. The work on a block is dear, so it is spread over the first few
samples of the next one.
"""

from device.estimation.fix import ATTITUDE, HEADING_KNOWN
from device.estimation.inertial.aids import aid
from device.estimation.inertial.alignment import align, level, watch_for_rest
from device.estimation.inertial.arithmetic import limit
from device.estimation.inertial.attitude import multiply
from device.estimation.inertial.layout import (
    AIR_OFFSET,
    ALIGNED,
    BENCHED,
    BLOCK_US,
    CALIBRATED,
    CALM_BLOCKS,
    CALM_FORCE,
    COASTED,
    COS,
    DOUBT,
    DRAG,
    DRAG_SCATTER,
    FAULTS,
    FIRST_BIAS_VARIANCE,
    FLYING,
    FORCE_BIAS,
    FORCE_SUM,
    GUIDED_FOR,
    HEADING,
    HEADING_FOUND,
    MEAN_FORCE,
    ORIENTATION,
    REST_BIAS,
    RESTING,
    ROTOR_VIBRATION,
    SAMPLE_US,
    SAMPLES,
    SIN,
    SPAN,
    STAGES_LEFT,
    SWING_SUM,
    TILT,
    VIBRATION,
    WEIGHT,
    YAW,
)
from device.estimation.inertial.prediction import (
    add_noise,
    check,
    predict_anchors,
    predict_force_bias,
    predict_motion,
)
from device.estimation.inertial.strapdown import integrate
from device.estimation.inertial.tuning import (
    FIRST_DRAG_SCATTER,
    FULL_BLOCK_US,
    GRAVITY,
    KEPT_HEADING_VARIANCE,
    LEVEL_ENOUGH,
    MAX_DOUBT,
    MAX_GAP_US,
    MAX_STATE,
    NO_HEADING_VARIANCE,
    PENALTY,
    PROVEN,
    RESTED_BIAS_VARIANCE,
    SIDEWAYS_BIAS_VARIANCE,
    TILT_VARIANCE,
    US_PER_STAGE,
    WEIGHT_TOLERANCE,
)
from device.estimation.kalman import reset_state
from device.estimation.layout import AXES, GUIDED, LOST, PENDING, PHASE, TRACKING, VELOCITY
from device.estimation.motion import advance
from device.fixed import elapsed_us, magnitude
from device.viper import const, inline, micropython, ptr32

_MAX_SAMPLES = const(40)  # so that a block's sums fit
_Q32_PER_US = const(4295)  # seconds
_Q30_PER_US = const(1074)


# The stages of the work on a block.
_MOTION_STAGE = const(0)
_BIAS_STAGE = const(1)
_NOISE_STAGE = const(2)
_CHECK_STAGE = const(3)
_LEVEL_STAGE = const(4)
_AID_STAGE = const(5)
_STAGES = const(_AID_STAGE + 1)


@micropython.viper
def observe_imu(m: ptr32, w: ptr32, now_us: int, sample: ptr32) -> int:
    gap_us = int(elapsed_us(now_us, m[int(SAMPLE_US)]))
    m[int(SAMPLE_US)] = now_us
    if gap_us < 0 or gap_us > int(MAX_GAP_US) or not m[int(ALIGNED)]:
        w[int(GUIDED)] = 0
        m[int(STAGES_LEFT)] = 0
        m[int(CALM_BLOCKS)] = 0
        _clear_block(m)
        align(m, sample[0], sample[1], sample[2])
        gap_us = 0
    advance(w, now_us)
    integrate(m, w, sample, gap_us * _Q32_PER_US)
    m[int(BLOCK_US)] += gap_us
    full = 1 if m[int(BLOCK_US)] >= int(FULL_BLOCK_US) or m[int(SAMPLES)] >= _MAX_SAMPLES else 0
    while m[int(STAGES_LEFT)] and (gap_us >= 0 or full):
        _run_stage(m, w)
        gap_us -= int(US_PER_STAGE)
    if full:
        _close_block(m, w)
    return 0


@micropython.viper
def _clear_block(m: ptr32) -> int:
    at = int(SAMPLES)
    while at < int(MEAN_FORCE):
        m[at] = 0
        at += 1
    return 0


@inline
@micropython.viper
def _close_block(m: ptr32, w: ptr32) -> int:
    at = 0
    while at < int(MEAN_FORCE) - int(FORCE_SUM):
        count = m[int(SAMPLES)] if at < int(SWING_SUM) - int(FORCE_SUM) else 1
        m[int(MEAN_FORCE) + at] = m[int(FORCE_SUM) + at] // count
        at += 1
    span = (m[int(BLOCK_US)] * _Q30_PER_US + 0x4000) >> 15
    m[int(SPAN)] = span
    m[int(STAGES_LEFT)] = _STAGES
    _clear_block(m)
    if int(watch_for_rest(m, w)):
        # What was learnt with the uncalibrated IMU is worth less than a fresh start.
        w[int(GUIDED)] = 0
        align(m, m[int(CALM_FORCE)], m[int(CALM_FORCE) + 1], m[int(CALM_FORCE) + 2])
        m[int(ALIGNED)] = int(LEVEL_ENOUGH)
        m[int(WEIGHT)] = int(GRAVITY)
        m[int(BENCHED)] = 0
        m[int(STAGES_LEFT)] = 0
    shaken = 1 if m[int(VIBRATION)] >= m[int(ROTOR_VIBRATION)] else 0
    m[int(FLYING)] = 1 if m[int(DRAG)] and shaken and not m[int(RESTING)] else 0

    if m[int(BENCHED)] > 0:
        m[int(BENCHED)] -= span
    elif w[int(GUIDED)]:
        w[int(PENDING)] = 0
        m[int(GUIDED_FOR)] = int(limit(m[int(GUIDED_FOR)] + span, int(PROVEN)))
        if int(_is_faulty(m, w)):
            # The anchors' biases will have soaked up its errors, so they are learnt afresh too.
            w[int(PHASE)] = int(LOST)
            w[int(GUIDED)] = 0
            m[int(BENCHED)] = int(PENALTY)
            m[int(FAULTS)] = (m[int(FAULTS)] + 1) & 0xFFFF
            m[int(HEADING_FOUND)] = 0
            m[int(ALIGNED)] = int(LEVEL_ENOUGH)
    elif w[int(PHASE)] == int(TRACKING) and m[int(ALIGNED)] >= int(LEVEL_ENOUGH):
        if int(magnitude(m[int(WEIGHT)] - int(GRAVITY))) < int(WEIGHT_TOLERANCE):
            _engage(m, w)
        else:
            m[int(BENCHED)] = int(LEVEL_ENOUGH)
    return 0


@micropython.viper
def _is_faulty(m: ptr32, w: ptr32) -> int:
    state = int(TILT)
    while state < int(AIR_OFFSET):
        if int(magnitude(w[state])) > int(MAX_STATE):
            return 1
        state += 1
    return 1 if m[int(DOUBT)] > int(MAX_DOUBT) else 0


@inline
@micropython.viper
def _engage(m: ptr32, w: ptr32) -> int:
    """Let the IMU take over the prediction from the radio-only model."""
    heading_variance = int(KEPT_HEADING_VARIANCE)
    if not m[int(HEADING_FOUND)] or m[int(GUIDED_FOR)] < int(PROVEN):
        heading_variance = int(NO_HEADING_VARIANCE)
        m[int(HEADING_FOUND)] = 0
        m[int(COS)] = 0
        m[int(SIN)] = 0
    axis = 0
    while axis < 3:
        variance = m[int(FIRST_BIAS_VARIANCE)]
        if axis < 2:
            w[int(TILT) + axis] = 0
            reset_state(w, int(TILT) + axis, int(TILT_VARIANCE))
            w[int(HEADING) + axis] = m[int(COS) + axis] << 3
            reset_state(w, int(HEADING) + axis, heading_variance)
            if variance < int(SIDEWAYS_BIAS_VARIANCE):
                variance = int(SIDEWAYS_BIAS_VARIANCE)
        elif m[int(CALIBRATED)] and w[int(AXES)] == 3:
            variance = int(limit(variance, int(RESTED_BIAS_VARIANCE)))
        w[int(FORCE_BIAS) + axis] = m[int(REST_BIAS) + axis] << 2
        reset_state(w, int(FORCE_BIAS) + axis, variance)
        m[int(COASTED) + axis] = w[int(VELOCITY) + axis]
        axis += 1
    m[int(GUIDED_FOR)] = 0
    m[int(DOUBT)] = 0
    m[int(DRAG_SCATTER)] = int(FIRST_DRAG_SCATTER)
    m[int(STAGES_LEFT)] = 0
    w[int(GUIDED)] = 1
    return 0


@inline
@micropython.viper
def _run_stage(m: ptr32, w: ptr32) -> int:
    stage = _STAGES - m[int(STAGES_LEFT)]
    m[int(STAGES_LEFT)] -= 1
    if w[int(PHASE)] != int(TRACKING):
        w[int(GUIDED)] = 0
    if stage == _LEVEL_STAGE:
        level(m, w)
    elif not w[int(GUIDED)]:
        return 0
    elif stage == _MOTION_STAGE:
        predict_motion(m, w)
    elif stage == _BIAS_STAGE:
        predict_force_bias(m, w)
    elif stage == _NOISE_STAGE:
        add_noise(m, w)
        predict_anchors(m, w)
    elif stage == _CHECK_STAGE:
        check(m, w)
    else:
        aid(m, w)
    return 0


@micropython.viper
def read_attitude(m: ptr32, w: ptr32, now_us: int, out: ptr32) -> int:
    """Add the attitude to a fix, as long as samples keep coming and are believed."""
    age_us = int(elapsed_us(now_us, m[int(SAMPLE_US)]))
    if m[int(ALIGNED)] and m[int(BENCHED)] <= 0 and int(magnitude(age_us)) < int(MAX_GAP_US):
        multiply(m, int(YAW), int(ORIENTATION), out, int(ATTITUDE))
        out[int(HEADING_KNOWN)] = m[int(HEADING_FOUND)] & w[int(GUIDED)]
    return 0
