"""The inertial filter's pace: what is done at which sample.

A sample is only added to a sum. Those of some 10 ms make a step, which moves the estimate. The
steps of some 40 ms make a block, which moves the covariance. The work on a block is dear, so it
is spread over the samples of the next one.
"""

from device.estimation.inertial.aids import aid
from device.estimation.inertial.alignment import align, level, watch_for_rest
from device.estimation.inertial.arithmetic import held
from device.estimation.inertial.layout import (
    ALIGNED,
    BLOCK_US,
    CALM_BLOCKS,
    DRAG,
    ENGAGED,
    FLYING,
    FORCE_SUM,
    FROZEN,
    LEVEL_FORCE_SUM,
    MEAN_FORCE,
    RESTING,
    ROTOR_VIBRATION,
    SAMPLE_US,
    SAMPLES,
    SPAN,
    STAGES_LEFT,
    STEP_DUE_US,
    STEP_US,
    STEPS,
    SWING_SUM,
    VIBRATION,
)
from device.estimation.inertial.prediction import (
    add_noise,
    check,
    predict_anchors,
    predict_force_bias,
    predict_heading,
    predict_position,
    predict_tilt,
)
from device.estimation.inertial.strapdown import gather, is_measurable, take_step
from device.estimation.inertial.supervision import (
    let_go,
    note_fault,
    note_rest,
    note_setback,
    supervise,
    watch_the_radio,
    watch_the_tilt,
)
from device.estimation.inertial.tuning import FULL_BLOCK_US, LEASE, MAX_GAP_US, STUCK
from device.estimation.layout import GUIDED, IMU_LEASE, PHASE, TRACKING
from device.estimation.motion import advance
from device.fixed import SECONDS_Q30_PER_US, TICKS_MASK
from device.viper import const, micropython, ptr32

# So that the sums fit.
_MAX_SAMPLES = const(32)
_MAX_STEPS = const(32)

# The stages of the work on a block. The position follows the velocity: the covariance is behind
# the state, and this makes up for half a block of that.
_TILT_STAGE = const(0)
_HEADING_STAGE = const(1)
_BIAS_STAGES = const(2)  # x, y and z
_NOISE_STAGE = const(5)
_POSITION_STAGE = const(6)
_ANCHOR_STAGE = const(7)
_CHECK_STAGE = const(8)
_LEVEL_STAGE = const(9)
_STAGES = const(12)  # the last two are aids


@micropython.viper
def observe_imu(m: ptr32, w: ptr32, now_us: int, sample: ptr32, w_array: object) -> int:
    if not int(is_measurable(sample)):
        return int(note_fault(m, w)) if m[int(ENGAGED)] else 0
    gap_us = (now_us - m[int(SAMPLE_US)]) & int(TICKS_MASK)
    m[int(SAMPLE_US)] = now_us
    if gap_us > int(MAX_GAP_US) or not m[int(ALIGNED)] or not w[int(IMU_LEASE)]:
        _start_afresh(m, w, sample)
        gap_us = 0
    gather(m, sample)
    m[int(STEP_US)] += gap_us
    left_us = int(FULL_BLOCK_US) - m[int(BLOCK_US)] - m[int(STEP_US)]
    if m[int(STEP_US)] >= m[int(STEP_DUE_US)] or m[int(SAMPLES)] == _MAX_SAMPLES:
        advance(w, now_us, w_array)
        w[int(IMU_LEASE)] = int(LEASE)
        watch_the_radio(m, w)
        if int(take_step(m, w)):
            note_setback(m, w)
        if m[int(STEPS)] == _MAX_STEPS:
            left_us = 0
    elif m[int(STAGES_LEFT)]:
        _run_stage(m, w, w_array)
    # A slow IMU has too few samples for one stage at each.
    while m[int(STAGES_LEFT)] and m[int(STAGES_LEFT)] * int(FULL_BLOCK_US) > left_us * _STAGES:
        _run_stage(m, w, w_array)
    if left_us <= 0 and not m[int(SAMPLES)]:
        _close_block(m, w)
    return 0


@micropython.viper
def _start_afresh(m: ptr32, w: ptr32, sample: ptr32) -> int:
    let_go(m, w)
    _clear(m, int(SAMPLES))
    m[int(STEP_DUE_US)] = 0
    m[int(CALM_BLOCKS)] = 0
    return int(align(m, sample[0], sample[1], sample[2]))


@micropython.viper
def _clear(m: ptr32, at: int) -> int:
    """Empty the sums from this one on."""
    while at != int(MEAN_FORCE):
        m[at] = 0
        at += 1
    return 0


@micropython.viper
def _close_block(m: ptr32, w: ptr32) -> int:
    changed = 0
    at = int(FORCE_SUM)
    while at != int(MEAN_FORCE):
        count = m[int(STEPS)] if at - int(SWING_SUM) < 0 else 1
        mean = m[at] // count
        if at - int(LEVEL_FORCE_SUM) < 0:
            changed |= mean ^ m[at + (int(MEAN_FORCE) - int(FORCE_SUM))]
        m[at + (int(MEAN_FORCE) - int(FORCE_SUM))] = mean
        at += 1
    m[int(SPAN)] = (m[int(BLOCK_US)] * int(SECONDS_Q30_PER_US) + 0x4000) >> 15
    m[int(STAGES_LEFT)] = _STAGES
    _clear(m, int(STEPS))
    m[int(FROZEN)] = 0 if changed else int(held(m[int(FROZEN)] + m[int(SPAN)], int(STUCK)))
    if int(watch_for_rest(m, w)):
        note_rest(m, w)
    shaken = 1 if m[int(VIBRATION)] >= m[int(ROTOR_VIBRATION)] else 0
    m[int(FLYING)] = 1 if m[int(DRAG)] and shaken and not m[int(RESTING)] else 0
    supervise(m, w)
    return 0


@micropython.viper
def _run_stage(m: ptr32, w: ptr32, w_array: object) -> int:
    stage = _STAGES - m[int(STAGES_LEFT)]
    m[int(STAGES_LEFT)] -= 1
    if w[int(PHASE)] != int(TRACKING):
        w[int(GUIDED)] = 0
    if stage == _LEVEL_STAGE:
        level(m, w)
        watch_the_tilt(m, w)
    elif not w[int(GUIDED)]:
        return 0
    elif stage == _TILT_STAGE:
        predict_tilt(m, w)
    elif stage == _HEADING_STAGE:
        predict_heading(m, w)
    elif stage < _NOISE_STAGE:
        predict_force_bias(m, w, stage - _BIAS_STAGES)
    elif stage == _NOISE_STAGE:
        add_noise(m, w)
    elif stage == _POSITION_STAGE:
        predict_position(m, w)
    elif stage == _ANCHOR_STAGE:
        predict_anchors(m, w)
    elif stage == _CHECK_STAGE:
        check(m, w, w_array)
    else:
        aid(m, w)
    return 0
