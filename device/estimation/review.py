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
    FLAT,
    LOST,
    MAX_VARIANCE,
    MIRROR,
    MISFIT,
    NORMAL,
    NOTHING,
    PHASE,
    RECORD_WORDS,
    RECORDS,
    RECORDS_END,
    RESETS,
    SEARCH,
    SEARCH_SIGMA,
    SEARCHING,
    STATE,
    STATES,
    TRACKING,
    UPDATES,
    USABLE,
    VELOCITY,
)
from device.estimation.roster import call_roll, enrol, fit_plane
from device.fixed import magnitude, mul15
from device.viper import const, inline, micropython, ptr32

# From SEARCH on; the first three words hold the position at the start of the pass.
_PASSES = const(3)  # of this search
_FAILURES = const(4)  # searches since the last good stretch
_STEADY = const(5)  # how long USABLE has been what it is
_FLAT_FOR = const(6)  # how long the anchors have been flat, or _FORGOTTEN
_UNFITTED = const(7)  # time since the plane was fitted
_PROOF = const(8)  # how long this estimate has been usable and fitted well, up to _PROVEN
_LEFT_AT = const(9)  # x, y, z before the search

_SECOND = const(1 << 15)
_FORGOTTEN = const(1 << 15)  # for a second, a tag still knows which side of a plane it is on
_PROVEN = const(1 << 14)
_CONFIRMING = const(3 << 16)  # a search that ends this near (summed over the axes) keeps the proof
_LEAST_HEIGHT = const(1 << 14)  # 0.25 m: noise draws estimates towards the plane
_REFIT = const(1 << 12)
_PASS_LENGTH = const(12)  # measurements
_MAX_PASSES = const(24)
_WIDEST = const(4 << 16)
_NARROWEST = const(1 << 15)
_FIRST_VELOCITY_VARIANCE = const(9 << 24)
_FIRST_SKEW_VARIANCE = const(4 << 24)  # (8 m/s)^2
_FIRST_DRIFT_VARIANCE = const(9 << 24)  # (48 m/s^2)^2: two crystals warming up
_MAX_VELOCITY = const(128 << 16)

# Shares of measurements that miss by over 1 m, Q15. A search throws away all that was learnt, so
# an estimate that has proved itself is given up far later than one that never has.
_FITTING = const(4915)  # 0.15: below this, time counts as proof
_HOPELESS = const(22_938)  # 0.7: start again
_SUSPECT = const(9830)  # 0.3: start again if the fix is unusable and unproven
_LINGERING = const(2621)  # 0.08: start again if it has been unusable for two seconds


@inline
@micropython.viper
def _outside(w: ptr32, axis: int, value: int) -> int:
    return 1 if value < w[int(BOUNDS) + axis] or value > w[int(BOUNDS) + 3 + axis] else 0


@micropython.viper
def review(w: ptr32, step: int) -> int:
    """Look the filter over, `step` after the last time."""
    own = int(SEARCH)
    w[int(UPDATES)] = 0
    before = w[int(ACTIVE)]
    call_roll(w)
    w[own + _UNFITTED] += step
    if w[int(ACTIVE)] != before or w[own + _UNFITTED] > _REFIT:
        w[own + _UNFITTED] = 0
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
    elif w[int(PHASE)] == int(SEARCHING) and w[int(AGE)] >= _PASS_LENGTH:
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
    own = int(SEARCH)
    side_known = 1 if w[own + _FLAT_FOR] < _FORGOTTEN else 0
    if w[int(FLAT)] and side_known:
        w[own + _FLAT_FOR] += step
    # Twice the height above the anchors' plane leads to the mirror image.
    height = 0
    axis = 0
    while axis < 3 and not side_known:
        height += int(mul15(w[int(CENTRE) + axis] - w[axis], w[int(NORMAL) + axis] << 1))
        axis += 1
    if int(magnitude(height)) < _LEAST_HEIGHT:
        height = _LEAST_HEIGHT if height > 0 else 0 - _LEAST_HEIGHT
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
        w[own + _FLAT_FOR] = 0
        if not side_known:  # new anchors can now tell the sides apart
            w[int(PHASE)] = int(LOST)
            w[own + _FAILURES] = 0

    # The weaker the geometry, the less misfit it can bear. `read_fix` widens sigma likewise.
    widening = 0x4000 + w[int(MISFIT)]
    variance = int(mul15(int(mul15(variance, widening)), widening))
    # With no anchor to spare, a bias shows in no residual. With one, a search that stopped short
    # outside the hull still passes for biases.
    if w[int(ACTIVE)] < (5 if w[own + _PROOF] >= _PROVEN else 6) and w[int(AXES)] == 3:
        variance += variance
    usable = 1 if variance < w[int(MAX_VARIANCE)] >> 2 and w[int(ACTIVE)] > w[int(AXES)] else 0
    if usable != w[int(USABLE)]:
        w[own + _STEADY] = 0
    w[int(USABLE)] = usable
    if w[own + _STEADY] < 4 * _SECOND:
        w[own + _STEADY] += step
    patience = _HOPELESS
    if usable:
        if w[int(MISFIT)] < _FITTING and w[own + _PROOF] < _PROVEN:
            w[own + _PROOF] += step
    elif w[own + _STEADY] > 2 * _SECOND:
        w[own + _PROOF] = 0
        patience = _LINGERING
    elif w[own + _PROOF] < _PROVEN:
        patience = _SUSPECT
    if w[own + _PROOF] >= _PROVEN and usable:
        w[own + _FAILURES] = 0
    if w[int(MISFIT)] > patience:
        w[int(PHASE)] = int(LOST)
    return 0


@inline
@micropython.viper
def _begin_search(w: ptr32) -> int:
    """Start from the anchors' centre, or after some failures from behind one anchor or another."""
    own = int(SEARCH)
    failures = w[own + _FAILURES]
    w[own + _FAILURES] = (failures + 1) & 255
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
            value = (w[behind + 1 + axis] << 1) - value
        elif w[int(FLAT)]:  # in the plane itself no measurement pulls to either side
            off = w[int(NORMAL) + axis] << 2
            value += off if w[int(NORMAL) + 2] < 0 else 0 - off
        if int(_outside(w, axis, value)):
            value = (w[int(BOUNDS) + axis] + w[int(BOUNDS) + 3 + axis]) >> 1
        w[own + _LEFT_AT + axis] = w[axis]
        w[axis] = value
        axis += 1
    w[own + _PASSES] = 0
    w[int(CLOCK_KNOWN)] = int(NOTHING)  # a wrong skew may be why the fix was lost
    w[int(PHASE)] = int(SEARCHING)
    return int(_begin_pass(w, _WIDEST))


@micropython.viper
def _begin_pass(w: ptr32, sigma: int) -> int:
    w[int(SEARCH_SIGMA)] = sigma
    w[int(AGE)] = 0
    variance = (sigma >> 4) * (sigma >> 4)
    state = 0
    while state < int(EXTRAS):
        if state < int(VELOCITY):
            w[int(SEARCH) + state] = w[state]
        else:
            w[state] = 0
        reset_state(w, state, variance if state < w[int(AXES)] else 0)
        state += 1
    clock = w[int(CLOCK)]
    if clock:
        reset_state(w, clock, variance)
        reset_state(w, clock + 1, _FIRST_SKEW_VARIANCE)
        reset_state(w, clock + 2, _FIRST_DRIFT_VARIANCE)
    return 0


@inline
@micropython.viper
def _end_pass(w: ptr32) -> int:
    own = int(SEARCH)
    sigma = w[int(SEARCH_SIGMA)]
    moved = 0
    strayed = 0
    axis = 0
    while axis < w[int(AXES)]:
        moved += int(magnitude(w[axis] - w[own + axis]))
        strayed += int(magnitude(w[axis] - w[own + _LEFT_AT + axis]))
        axis += 1
    w[own + _PASSES] += 1
    if moved < sigma + sigma or w[own + _PASSES] > _MAX_PASSES:
        sigma >>= 1
    if sigma >= _NARROWEST:
        return int(_begin_pass(w, sigma))
    _begin_pass(w, _NARROWEST)
    axis = 0
    while axis < w[int(AXES)]:
        w[int(entry(int(VELOCITY) + axis, int(VELOCITY) + axis))] = _FIRST_VELOCITY_VARIANCE
        axis += 1
    state = int(BIASES)
    record = int(RECORDS)
    while record < w[int(RECORDS_END)]:
        if w[record + int(STATE)]:
            enrol(w, record, state if state < int(EXTRAS) else w[int(STATES)])
            state += 1
        record += int(RECORD_WORDS)
    w[own + _FLAT_FOR] = _FORGOTTEN if w[int(FLAT)] else 0
    if strayed > _CONFIRMING:
        w[own + _PROOF] = 0
    w[own + _STEADY] = 0
    w[int(MISFIT)] = 0
    w[int(RESETS)] = (w[int(RESETS)] + 1) & 0xFFFF
    w[int(PHASE)] = int(TRACKING)
    return 0
