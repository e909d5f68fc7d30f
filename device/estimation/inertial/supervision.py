"""When the IMU guides the estimate, and how the radio takes it back.

The radio-only model takes over from the estimate as it stands, so the fixes do not pause.
"""

from device.estimation.inertial.alignment import align
from device.estimation.inertial.arithmetic import held
from device.estimation.inertial.layout import (
    ACCELERATION,
    AIR_OFFSET,
    ALIGNED,
    BENCHED,
    CALIBRATED,
    CALM_FORCE,
    COASTED,
    COS,
    DISTRUSTED,
    DOUBT,
    DRAG_SCATTER,
    ENGAGED,
    FAULTS,
    FIRST_BIAS_VARIANCE,
    FORCE_BIAS,
    FROZEN,
    GUIDED_FOR,
    HEADING,
    HEADING_FOUND,
    LIFT,
    MEAN_RATE,
    RATE_BIAS,
    REST_BIAS,
    REST_RATE,
    RESTING,
    SAG,
    SETBACKS,
    SIN,
    SPAN,
    STAGES_LEFT,
    SUSPECT,
    TILT,
    WAIT,
    WEIGHT,
)
from device.estimation.inertial.tuning import (
    FIRST_DRAG_SCATTER,
    GRAVITY,
    KEPT_HEADING_VARIANCE,
    LEVEL_ENOUGH,
    MAX_DOUBT,
    MAX_RATE_CHANGE,
    MAX_SETBACKS,
    MAX_STATE,
    MISLED_VELOCITY_VARIANCE,
    NO_HEADING_VARIANCE,
    PENALTY,
    PROVEN,
    RESTED_BIAS_VARIANCE,
    SETTLED_AGE,
    SIDEWAYS_BIAS_VARIANCE,
    STUCK,
    TILT_VARIANCE,
    WAIT_BLOCKS,
    WEIGHT_TOLERANCE,
)
from device.estimation.kalman import entry, reset_state
from device.estimation.layout import AGE, AXES, GUIDED, PENDING, PHASE, TRACKING, TRUSTED, VELOCITY
from device.fixed import magnitude
from device.viper import const, inline, micropython, ptr32

_VAGUEST = const(14 << 24)  # the algebra takes variances up to 16


@micropython.viper
def let_go(m: ptr32, w: ptr32) -> int:
    """Leave the prediction to the radio-only model, and empty the IMU's states."""
    state = int(TILT)
    while state < int(AIR_OFFSET) and m[int(ENGAGED)]:
        w[state] = 0
        reset_state(w, state, 0)
        state += 1
    w[int(GUIDED)] = 0
    m[int(ENGAGED)] = 0
    m[int(STAGES_LEFT)] = 0
    return 0


@inline
@micropython.viper
def watch_the_radio(m: ptr32, w: ptr32) -> int:
    """Notice a search, or that the estimate has been taken out of the IMU's hands."""
    if w[int(PHASE)] != int(TRACKING):
        w[int(GUIDED)] = 0
        m[int(HEADING_FOUND)] = 0
    if m[int(ENGAGED)] != w[int(GUIDED)]:
        note_setback(m, w)
    return 0


@inline
@micropython.viper
def watch_the_tilt(m: ptr32, w: ptr32) -> int:
    """Levelling by a shaken force can make the tilt too vague, which would end in a search."""
    x = w[int(entry(int(TILT), int(TILT)))]
    y = w[int(entry(int(TILT) + 1, int(TILT) + 1))]
    if w[int(GUIDED)] and (x > _VAGUEST or y > _VAGUEST):
        note_setback(m, w)
    return 0


@micropython.viper
def note_setback(m: ptr32, w: ptr32) -> int:
    """After a knock, a stall or a lost position. Several in a row are the IMU's fault."""
    m[int(SETBACKS)] += 1
    m[int(WAIT)] = int(WAIT_BLOCKS)
    if m[int(SETBACKS)] == int(MAX_SETBACKS):
        return int(note_fault(m, w))
    if w[int(PHASE)] != int(TRACKING):
        _forget_drift(m)
    return int(let_go(m, w))


@micropython.viper
def note_fault(m: ptr32, w: ptr32) -> int:
    let_go(m, w)
    axis = 0
    while axis < 3:
        if axis < w[int(AXES)]:
            reset_state(w, int(VELOCITY) + axis, int(MISLED_VELOCITY_VARIANCE))
        m[int(REST_BIAS) + axis] = 0
        axis += 1
    m[int(FAULTS)] = (m[int(FAULTS)] + 1) & 0xFFFF
    m[int(SETBACKS)] = 0
    m[int(SUSPECT)] = 1
    m[int(DISTRUSTED)] = 1
    m[int(BENCHED)] = int(PENALTY)
    return 0


@micropython.viper
def _forget_drift(m: ptr32) -> int:
    """Of the gyroscope's bias, keep only what a rest has shown."""
    for axis in range(3):
        m[int(RATE_BIAS) + axis] = m[int(REST_RATE) + axis]
    return 0


@inline
@micropython.viper
def note_rest(m: ptr32, w: ptr32) -> int:
    """After the first rest. What was learnt without it is worth less than a fresh start."""
    let_go(m, w)
    align(m, m[int(CALM_FORCE)], m[int(CALM_FORCE) + 1], m[int(CALM_FORCE) + 2])
    m[int(ALIGNED)] = int(LEVEL_ENOUGH)
    m[int(WEIGHT)] = int(GRAVITY)
    m[int(BENCHED)] = 0
    m[int(DISTRUSTED)] = 0
    return 0


@micropython.viper
def supervise(m: ptr32, w: ptr32) -> int:
    """At the end of a block, keep the IMU in use, leave it out, or give it another try."""
    if m[int(BENCHED)]:
        m[int(BENCHED)] -= m[int(SPAN)]
        if m[int(BENCHED)] <= 0:
            # Nothing that a faulty sensor has built up may outlast it.
            _forget_drift(m)
            m[int(BENCHED)] = 0
            m[int(ALIGNED)] = 0
    elif w[int(GUIDED)]:
        w[int(PENDING)] = 0
        m[int(GUIDED_FOR)] = int(held(m[int(GUIDED_FOR)] + m[int(SPAN)], int(PROVEN)))
        if m[int(GUIDED_FOR)] == int(PROVEN) or m[int(RESTING)]:
            m[int(SETBACKS)] = 0
        if int(_is_faulty(m, w)):
            note_fault(m, w)
    elif m[int(WAIT)]:
        m[int(WAIT)] -= 1
    elif int(_radio_is_settled(w)) and m[int(ALIGNED)] >= int(LEVEL_ENOUGH):
        if int(magnitude(m[int(WEIGHT)] - int(GRAVITY))) < int(WEIGHT_TOLERANCE):
            _engage(m, w)
        else:
            m[int(DISTRUSTED)] = 1
            m[int(BENCHED)] = int(LEVEL_ENOUGH)
    return 0


@inline
@micropython.viper
def _radio_is_settled(w: ptr32) -> int:
    """The radio finds its fix first, so that a faulty IMU cannot keep it from doing so."""
    settled = 1 if w[int(TRUSTED)] or w[int(AGE)] > int(SETTLED_AGE) else 0
    return settled if w[int(PHASE)] == int(TRACKING) else 0


@micropython.viper
def _is_faulty(m: ptr32, w: ptr32) -> int:
    state = int(TILT)
    while state < int(AIR_OFFSET):
        if int(magnitude(w[state])) > int(MAX_STATE):
            return 1
        state += 1
    # Only a stuck sensor has no noise. A made-up one that does not turn is let pass, though.
    axis = 0
    while axis < 3 and m[int(FROZEN)] == int(STUCK):
        rate = m[int(MEAN_RATE) + axis] - (m[int(RATE_BIAS) + axis] >> 8)
        if int(magnitude(rate)) > int(MAX_RATE_CHANGE):
            return 1
        axis += 1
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
        elif m[int(CALIBRATED)] and not m[int(SUSPECT)] and w[int(AXES)] == 3:
            variance = int(held(variance, int(RESTED_BIAS_VARIANCE)))
        w[int(FORCE_BIAS) + axis] = m[int(REST_BIAS) + axis] << 2
        reset_state(w, int(FORCE_BIAS) + axis, variance)
        m[int(COASTED) + axis] = w[int(VELOCITY) + axis]
        m[int(ACCELERATION) + axis] = 0
        axis += 1
    m[int(GUIDED_FOR)] = 0
    m[int(DOUBT)] = 0
    m[int(LIFT)] = 0
    m[int(SAG)] = 0
    m[int(DISTRUSTED)] = 0
    m[int(DRAG_SCATTER)] = int(FIRST_DRAG_SCATTER)
    m[int(STAGES_LEFT)] = 0
    m[int(ENGAGED)] = 1
    w[int(GUIDED)] = 1
    return 0
