"""The probes of one cycle: where each starts, and what is kept of the positions that they visit.

The plausible positions beyond the fence either reach it or surround an optimum of their own. So
some probes start on the fence and some far away, and then one does without each anchor in turn.
"""

from device.estimation.integrity.descent import descend, evaluate, put
from device.estimation.integrity.layout import (
    ANCHOR_AT,
    AT,
    BEST_AT,
    BEST_COST,
    BEST_ERROR,
    BLOCKED_COST,
    COST,
    COVER,
    CYCLES,
    ERROR,
    FENCE_AT,
    FENCE_AXES,
    FREE,
    HOME_COST,
    HOME_WEIGHT,
    LEVEL_RIVAL_COST,
    LIMITS,
    MARGIN,
    MIDDLE,
    NO_COST,
    OFFSET,
    OWN_COST,
    PROBE,
    REACH,
    RIVAL_AT,
    RIVAL_COST,
    ROBUST,
    ROW_WORDS,
    ROWS,
    ROWS_END,
    STEPS_LEFT,
    TRUST,
    WEIGHT,
    WITHOUT,
)
from device.estimation.layout import AXES, BOUNDED, FENCE, PHASE, PROMISED_AXES, TRACKING, VERDICT
from device.estimation.tuning import BLOCKED_Q10, CLEAR_SIGMA_Q10, RULED_OUT_Q20
from device.fixed import COUNT_MASK, isqrt, length, magnitude
from device.viper import const, inline, micropython, ptr32, rare

OWN = const(1)  # from the estimate, with no fence
_LAST_RIVAL = const(2)
_SIDEWAYS = const(3)  # two, on opposite sides
_UP_AND_DOWN = const(5)  # two
_MIRRORS = const(7)  # three: the estimate mirrored in the anchors' middle along x, y and z
_BEHIND = const(10)  # behind another anchor in each cycle
_WITHOUT_EACH = const(11)

# A probe is evaluated and moved by turns, and ends with an evaluation.
_NEAR_STEPS = const(11)
_FAR_STEPS = const(23)
_AT_REST = const(2)  # a probe rests once a step changes its cost by 2**-_AT_REST of what matters


@rare
@inline
@micropython.viper
def begin_cycle(v: ptr32) -> int:
    v[int(CYCLES)] = (v[int(CYCLES)] + 1) & int(COUNT_MASK)
    for kind in range(int(BEST_AT) - int(BEST_COST)):
        v[int(BEST_COST) + kind] = int(NO_COST)
    for axis in range(3):
        v[int(COVER) + axis] = 0
    v[int(PROBE)] = 0
    return 0


@rare
@micropython.viper
def next_probe(v: ptr32, w: ptr32) -> int:
    """Start the next probe that could matter. Gives 0 at the end of the cycle."""
    probe = v[int(PROBE)] + 1
    if w[int(AXES)] == 2 and (probe == _UP_AND_DOWN or probe == _MIRRORS + 2):
        probe = _MIRRORS if probe == _UP_AND_DOWN else _BEHIND
    # A valid fix has ruled the far places out already, so they take turns.
    if probe == _MIRRORS and not w[int(VERDICT)]:
        probe += v[int(CYCLES)] & 3
    elif probe > _MIRRORS and probe < _WITHOUT_EACH and not w[int(VERDICT)]:
        probe = _WITHOUT_EACH
    row = 0
    if probe >= _WITHOUT_EACH:
        row = int(ROWS) + (probe - _WITHOUT_EACH) * int(ROW_WORDS)
        # No position that takes this path for blocked can cost less than the blockage.
        while (
            row < v[int(ROWS_END)]
            and v[row + int(BLOCKED_COST)] >= v[int(BEST_COST)] + v[int(MARGIN)]
        ):
            row += int(ROW_WORDS)
            probe += 1
        if row >= v[int(ROWS_END)]:
            return 0
    v[int(PROBE)] = probe
    v[int(WITHOUT)] = row
    v[int(FENCE_AXES)] = w[int(PROMISED_AXES)]
    if probe == OWN:
        v[int(FENCE_AXES)] = 0
    elif probe == _SIDEWAYS or probe == _SIDEWAYS + 1:
        v[int(FENCE_AXES)] = 2
    elif probe >= _UP_AND_DOWN and probe < _WITHOUT_EACH:
        v[int(FENCE_AXES)] = 3
    v[int(FENCE_AT)] = w[int(FENCE)] + (w[int(FENCE)] >> 5)
    if v[int(FENCE_AXES)] > w[int(PROMISED_AXES)]:
        v[int(FENCE_AT)] <<= 1  # an open height may be metres off, and sigma must cover that too
    _place(v, probe, v[int(FENCE_AT)])
    near = 1 if (probe < _MIRRORS or row) and w[int(PHASE)] == int(TRACKING) else 0
    v[int(ROBUST)] = near
    v[int(STEPS_LEFT)] = _NEAR_STEPS if near else _FAR_STEPS
    v[int(OFFSET)] = 0
    row = int(ROWS)
    while row < v[int(ROWS_END)]:
        weight = v[row + int(HOME_WEIGHT)] if near else v[row + int(TRUST)]
        v[row + int(WEIGHT)] = weight if row != v[int(WITHOUT)] else 0
        row += int(ROW_WORDS)
    return 1


@rare
@inline
@micropython.viper
def _place(v: ptr32, probe: int, fence: int) -> int:
    row = v[int(WITHOUT)]
    if probe == _BEHIND:
        row = int(ROWS) + (
            (v[int(CYCLES)] >> 2) % ((v[int(ROWS_END)] - int(ROWS)) // int(ROW_WORDS))
        ) * int(ROW_WORDS)
    at = row + int(ANCHOR_AT)
    towards = (
        int(length(v[at], v[at + 1], v[at + 2] if v[int(FENCE_AXES)] == 3 else 0)) + 1 if row else 1
    )
    side = fence if probe & 1 else 0 - fence
    axis = 0
    while axis < 3:
        value = 0
        if (
            probe >= _WITHOUT_EACH
        ):  # a blocked path is too long, so its rivals lie towards its anchor
            if axis < v[int(FENCE_AXES)]:
                value = ((v[at + axis] << 8) // towards * fence) >> 8
        elif probe == _BEHIND:
            value = v[at + axis] + v[at + axis] - v[int(MIDDLE) + axis]
        elif probe == _MIRRORS + axis:
            value = v[int(MIDDLE) + axis] << 1
            value += fence if value > 0 else 0 - fence
        elif probe == _LAST_RIVAL:
            value = v[int(RIVAL_AT) + axis]
        elif probe >= _SIDEWAYS and probe < _MIRRORS:
            if axis == (2 if probe >= _UP_AND_DOWN else v[int(CYCLES)] & 1):
                value = side
        put(v, axis, value)
        if v[int(LIMITS) + axis] != v[int(LIMITS) + 3 + axis]:
            v[int(FREE) + axis] = -1
        axis += 1
    return 0


@rare
@micropython.viper
def step_probe(v: ptr32, w: ptr32) -> int:
    """Evaluate the probe, or else move it on. Gives 0 once it has come to rest."""
    v[int(STEPS_LEFT)] -= 1
    if not v[int(STEPS_LEFT)] & 1:
        cost = int(evaluate(v))
        if not w[int(BOUNDED)]:
            cost += int(_remoteness(v, w[int(AXES)]))
        v[int(COST)] = cost
        _note(v, w, cost)
        return v[int(STEPS_LEFT)]
    change = int(descend(v, v[int(FENCE_AT)]))
    matters = v[int(COST)] - v[int(BEST_COST)] - v[int(MARGIN)]
    if matters < int(CLEAR_SIGMA_Q10) * int(CLEAR_SIGMA_Q10):
        matters = int(CLEAR_SIGMA_Q10) * int(CLEAR_SIGMA_Q10)
    if change > matters >> _AT_REST:
        return 1
    if v[int(ROBUST)]:
        return 0
    v[int(ROBUST)] = 1  # from afar every path looks blocked, so that is only tried from here on
    return 1


@rare
@inline
@micropython.viper
def _remoteness(v: ptr32, axes: int) -> int:
    """Without bounds, a place is the less likely the further it is beyond the anchors' reach."""
    z = v[int(AT) + 2] - v[int(MIDDLE) + 2] if axes == 3 else 0
    away = int(length(v[int(AT)] - v[int(MIDDLE)], v[int(AT) + 1] - v[int(MIDDLE) + 1], z))
    beyond = (away << 5) // (3 * v[int(REACH)]) - 16  # Q4; 0 at 1.5 times the reach, 1 at 3 times
    if beyond <= 0:
        return 0
    if beyond > 20:  # enough to rule it out against a good fit nearby, and no more
        beyond = 20
    return (int(RULED_OUT_Q20) * beyond * beyond) >> 8


@rare
@inline
@micropython.viper
def _note(v: ptr32, w: ptr32, cost: int) -> int:
    if v[int(BEST_COST)] == int(NO_COST):
        v[int(OWN_COST)] = cost
    if cost < v[int(BEST_COST)]:
        v[int(BEST_COST)] = cost
        for word in range(int(COST) - int(AT)):
            v[int(BEST_AT) + word] = v[int(AT) + word]
        row = int(ROWS)
        while row < v[int(ROWS_END)]:
            v[row + int(BEST_ERROR)] = v[row + int(ERROR)]
            row += int(ROW_WORDS)
    level = int(length(v[int(AT)], v[int(AT) + 1], 0))
    away = int(length(level, v[int(AT) + 2], 0))
    if away < w[int(FENCE)]:
        if cost < v[int(HOME_COST)]:
            v[int(HOME_COST)] = cost
        return 0
    strongest = 0
    if cost < v[int(RIVAL_COST)]:
        v[int(RIVAL_COST)] = cost
        strongest = w[int(PROMISED_AXES)] - 2
    if level >= w[int(FENCE)] and cost < v[int(LEVEL_RIVAL_COST)]:
        v[int(LEVEL_RIVAL_COST)] = cost
        strongest |= 3 - w[int(PROMISED_AXES)]
    if strongest:
        for word in range(3):
            v[int(RIVAL_AT) + word] = v[int(AT) + word]
    # A rival that is n standard deviations worse should lie n standard deviations away.
    cost -= v[int(BEST_COST)]
    if cost < int(RULED_OUT_Q20) or (
        away >> 1 < w[int(FENCE)] and cost < (int(BLOCKED_Q10) * int(BLOCKED_Q10) * 3) >> 2
    ):
        worse = int(isqrt(cost + int(CLEAR_SIGMA_Q10) * int(CLEAR_SIGMA_Q10)))
        axis = 0
        while axis < 3:
            sigma = int(magnitude(v[int(AT) + axis])) * int(CLEAR_SIGMA_Q10) // worse
            if sigma > v[int(COVER) + axis]:
                v[int(COVER) + axis] = sigma
            axis += 1
    return 0
