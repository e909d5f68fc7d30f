"""The default filter's oversight: it finds a start, judges the fix, and starts again if need be.

The search is the filter itself, made to forget: every dozen measurements its covariance is set
back to a sphere, which shrinks as the estimate comes to rest. Each pass is a damped Gauss-Newton
step whose robust weights tighten gradually, and it costs no more per frame than tracking.
"""

from device.estimation.kalman import entry, reset_state
from device.estimation.layout import (
    ACTIVE,
    AGE,
    AXES,
    BIASES,
    BOUNDS,
    CENTRE,
    CLOCK,
    CLOCK_KNOWN,
    EXCESS,
    EXTRAS,
    FAILURES,
    FLAT,
    FLAT_FOR,
    LEFT_AT,
    LOST,
    MAX_VARIANCE,
    MIRROR,
    MISFIT,
    NORMAL,
    NOTHING,
    PASS_START,
    PASSES,
    PHASE,
    PLACE,
    PROOF,
    RECORD_WORDS,
    RECORDS,
    RECORDS_END,
    RESETS,
    SEARCH_SIGMA,
    SEARCHING,
    STATE,
    STATES,
    STEADY,
    TRACKING,
    UNFITTED,
    UPDATES,
    USABLE,
    VELOCITY,
)
from device.estimation.roster import call_roll, enrol, fit_plane
from device.estimation.tuning import (
    CONFIRMING,
    FIRST_DRIFT_VARIANCE,
    FIRST_SKEW_VARIANCE,
    FIRST_VELOCITY_VARIANCE,
    FITTING,
    FORGOTTEN,
    HOPELESS,
    LEAST_HEIGHT,
    LINGERING,
    MAX_PASSES,
    NARROWEST,
    PASS_LENGTH,
    PROVEN,
    SUSPECT,
    WIDEST,
)
from device.fixed import magnitude, mul15
from device.viper import const, inline, micropython, ptr32

_SECOND = const(1 << 15)
_REFIT = const(1 << 12)
_MAX_VELOCITY = const(128 << 16)


@inline
@micropython.viper
def _outside(w: ptr32, axis: int, value: int) -> int:
    return 1 if value < w[int(BOUNDS) + axis] or value > w[int(BOUNDS) + 3 + axis] else 0


@micropython.viper
def review(w: ptr32, step: int) -> int:
    """Look the filter over, `step` after the last time."""
    w[int(UPDATES)] = 0
    before = w[int(ACTIVE)]
    call_roll(w)
    w[int(UNFITTED)] += step
    if w[int(ACTIVE)] != before or w[int(UNFITTED)] > _REFIT:
        w[int(UNFITTED)] = 0
        fit_plane(w)
    axis = 0
    while axis < w[int(AXES)]:
        value = w[axis]
        if int(magnitude(w[int(VELOCITY) + axis])) > _MAX_VELOCITY:
            w[int(PHASE)] = int(LOST)
        # Bouncing off a bound, unlike stopping at it, cannot strand a search in the anchors' plane.
        if int(_outside(w, axis, value)):
            low = w[int(BOUNDS) + axis]
            high = w[int(BOUNDS) + 3 + axis]
            value = low + low - value if value < low else high + high - value
            w[axis] = (low + high) >> 1 if int(_outside(w, axis, value)) else value
        axis += 1
    if w[int(PHASE)] == int(TRACKING):
        _judge(w, step)
    elif w[int(PHASE)] == int(SEARCHING) and w[int(AGE)] >= int(PASS_LENGTH):
        if w[int(AGE)] >= w[int(ACTIVE)]:
            _end_pass(w)
    if w[int(PHASE)] == int(LOST):
        w[int(USABLE)] = 0
        if w[int(ACTIVE)] > w[int(AXES)]:
            _begin_search(w)
    return 0


@inline
@micropython.viper
def _judge(w: ptr32, step: int) -> int:
    side_known = 1 if w[int(FLAT_FOR)] < int(FORGOTTEN) else 0
    if w[int(FLAT)] and side_known:
        w[int(FLAT_FOR)] += step
    # Twice the height above the anchors' plane leads to the mirror image.
    height = 0
    axis = 0
    while axis < 3 and not side_known:
        height += int(mul15(w[int(CENTRE) + axis] - w[axis], w[int(NORMAL) + axis] << 1))
        axis += 1
    if int(magnitude(height)) < int(LEAST_HEIGHT):
        height = int(LEAST_HEIGHT) if height > 0 else 0 - int(LEAST_HEIGHT)
    variance = 0
    mirror_variance = 0
    axis = 0
    while axis < w[int(AXES)]:
        jump = int(mul15(height << 1, w[int(NORMAL) + axis] << 1))
        if int(_outside(w, axis, w[axis] + jump)):
            side_known = 1
        w[int(MIRROR) + axis] = jump
        jump = int(magnitude(jump)) >> 8
        mirror_variance += jump * jump if jump < 1 << 13 else 1 << 26
        variance += w[int(entry(axis, axis))] >> 8
        axis += 1
    if side_known:
        w[int(MIRROR)] = 0
        w[int(MIRROR) + 1] = 0
        w[int(MIRROR) + 2] = 0
    else:
        variance += mirror_variance
    if not w[int(FLAT)]:
        w[int(FLAT_FOR)] = 0
        if not side_known:  # new anchors can now tell the sides apart
            w[int(PHASE)] = int(LOST)
            w[int(FAILURES)] = 0

    # The weaker the geometry, the less misfit it can bear. `read_fix` widens sigma likewise.
    widening = 0x4000 + w[int(MISFIT)]
    variance = int(mul15(int(mul15(variance, widening)), widening))
    # With no anchor to spare, a bias shows in no residual. With one, a search that stopped short
    # outside the hull still passes for biases.
    if w[int(ACTIVE)] < (5 if w[int(PROOF)] >= int(PROVEN) else 6) and w[int(AXES)] == 3:
        variance += variance
    usable = 1 if variance < w[int(MAX_VARIANCE)] >> 2 and w[int(ACTIVE)] > w[int(AXES)] else 0
    if usable != w[int(USABLE)]:
        w[int(STEADY)] = 0
    w[int(USABLE)] = usable
    if w[int(STEADY)] < 4 * _SECOND:
        w[int(STEADY)] += step
    patience = int(HOPELESS)
    if usable:
        if w[int(MISFIT)] < int(FITTING) and w[int(PROOF)] < int(PROVEN):
            w[int(PROOF)] += step
    elif w[int(STEADY)] > 2 * _SECOND:
        w[int(PROOF)] = 0
        patience = int(LINGERING)
    elif w[int(PROOF)] < int(PROVEN):
        patience = int(SUSPECT)
    if w[int(PROOF)] >= int(PROVEN) and usable:
        w[int(FAILURES)] = 0
    if w[int(MISFIT)] > patience:
        w[int(PHASE)] = int(LOST)
    return 0


@inline
@micropython.viper
def _begin_search(w: ptr32) -> int:
    """Start from the anchors' centre, or after some failures from behind one anchor or another."""
    failures = w[int(FAILURES)]
    w[int(FAILURES)] = (failures + 1) & 255
    behind = 0
    turn = failures >> 2 if failures & 3 == 3 else -1
    if turn >= 0:
        turn %= w[int(ACTIVE)]
    record = int(RECORDS)
    while record < w[int(RECORDS_END)]:
        w[record + int(EXCESS)] = 0
        if w[record + int(STATE)]:
            if turn == 0:
                behind = record
            turn -= 1
        record += int(RECORD_WORDS)
    fit_plane(w)
    axis = 0
    while axis < w[int(AXES)]:
        value = w[int(CENTRE) + axis]
        if behind:
            value = (w[behind + int(PLACE) + axis] << 1) - value
        elif w[int(FLAT)]:  # in the plane itself no measurement pulls to either side
            off = w[int(NORMAL) + axis] << 2
            value += off if w[int(NORMAL) + 2] < 0 else 0 - off
        if int(_outside(w, axis, value)):
            value = (w[int(BOUNDS) + axis] + w[int(BOUNDS) + 3 + axis]) >> 1
        w[int(LEFT_AT) + axis] = w[axis]
        w[axis] = value
        axis += 1
    w[int(PASSES)] = 0
    w[int(CLOCK_KNOWN)] = int(NOTHING)  # a wrong skew may be why the fix was lost
    w[int(PHASE)] = int(SEARCHING)
    return int(_begin_pass(w, int(WIDEST)))


@micropython.viper
def _begin_pass(w: ptr32, sigma: int) -> int:
    w[int(SEARCH_SIGMA)] = sigma
    w[int(AGE)] = 0
    variance = (sigma >> 4) * (sigma >> 4)
    state = 0
    while state < int(EXTRAS):
        if state < int(VELOCITY):
            w[int(PASS_START) + state] = w[state]
        else:
            w[state] = 0
        reset_state(w, state, variance if state < w[int(AXES)] else 0)
        state += 1
    clock = w[int(CLOCK)]
    if clock:
        reset_state(w, clock, variance)
        reset_state(w, clock + 1, int(FIRST_SKEW_VARIANCE))
        reset_state(w, clock + 2, int(FIRST_DRIFT_VARIANCE))
    return 0


@inline
@micropython.viper
def _end_pass(w: ptr32) -> int:
    sigma = w[int(SEARCH_SIGMA)]
    moved = 0
    strayed = 0
    axis = 0
    while axis < w[int(AXES)]:
        moved += int(magnitude(w[axis] - w[int(PASS_START) + axis]))
        strayed += int(magnitude(w[axis] - w[int(LEFT_AT) + axis]))
        axis += 1
    w[int(PASSES)] += 1
    if moved < sigma + sigma or w[int(PASSES)] > int(MAX_PASSES):
        sigma >>= 1
    if sigma >= int(NARROWEST):
        return int(_begin_pass(w, sigma))
    _begin_pass(w, int(NARROWEST))
    axis = 0
    while axis < w[int(AXES)]:
        w[int(entry(int(VELOCITY) + axis, int(VELOCITY) + axis))] = int(FIRST_VELOCITY_VARIANCE)
        axis += 1
    state = int(BIASES)
    record = int(RECORDS)
    while record < w[int(RECORDS_END)]:
        if w[record + int(STATE)]:
            enrol(w, record, state if state < int(EXTRAS) else w[int(STATES)])
            state += 1
        record += int(RECORD_WORDS)
    w[int(FLAT_FOR)] = int(FORGOTTEN) if w[int(FLAT)] else 0
    if strayed > int(CONFIRMING):
        w[int(PROOF)] = 0
    w[int(STEADY)] = 0
    w[int(MISFIT)] = 0
    w[int(RESETS)] = (w[int(RESETS)] + 1) & 0xFFFF
    w[int(PHASE)] = int(TRACKING)
    return 0
