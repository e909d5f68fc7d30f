"""An anchor's network time: followed from its parent, or carried on as the reference."""

from device.fixed import isqrt, mul15
from device.protocol.anchor_state import (
    CLOCK_OUTLIERS,
    CLOCK_RESTARTS,
    DELAY_Q4,
    ESTABLISHED,
    KALMAN,
    LEADING,
    MODE,
    PAIR,
    PARENT,
    PARENT_ROUND,
    PARENT_SIGMA_MM,
    PEER_DELAY_Q8,
    PEER_RANGES,
    PEER_SPREAD_Q8,
    ROUND,
    SENT_HI,
    SENT_LO,
    TURN_TIME,
    TX_DELAY_TICKS,
    USE_PAIR,
    count,
    measured,
)
from device.protocol.clock import (
    DRIFT,
    LOCAL_HI,
    LOCAL_LO,
    LOCK_SAMPLES,
    MISSES,
    OFFSET_NOISE,
    OUTLIER,
    PREDICTED_HI,
    PREDICTED_LO_Q4,
    REMOTE_HI,
    REMOTE_LO_Q4,
    SAMPLES,
    SKEW,
    START_DRIFT_VARIANCE,
    STARTING,
    P,
    hi_difference,
    locked,
    predict,
    update,
)
from device.protocol.frames import IN_SYNC, SIGMA_MM, TIME_HI, TIME_LO
from device.viper import const, inline, micropython, ptr32

_MAX_SIGMA_MM = const(255)
_RANGE_SIGMA_MM = const(23)  # of one two-way range, at least
# What a new parent or reference may differ by, in the units of the tracker's covariance.
_PARENT_OFFSET_VARIANCE = const(7_300)  # (0.05 m)**2
_REFERENCE_OFFSET_VARIANCE = const(65_000)  # (0.15 m)**2
_REFERENCE_SKEW_VARIANCE = const(118_000)  # (10 ppb)**2
_MAX_LOOSENED = const(1 << 26)


@micropython.viper
def forget(state: ptr32) -> int:
    state[int(KALMAN) + int(SAMPLES)] = 0
    state[int(PAIR) + int(SAMPLES)] = 0
    return 0


@micropython.viper
def _loosen(state: ptr32, row: int, variance: int) -> int:
    if state[int(KALMAN) + int(P) + 4 * row] < _MAX_LOOSENED:
        state[int(KALMAN) + int(P) + 4 * row] += variance
    return 0


@micropython.viper
def change_parent(state: ptr32, own: ptr32, peer: int, new_reference: int) -> int:
    """Point the tracker at another anchor's stamps. Network time runs on if its delay is known."""
    delay_q4 = state[peer + int(PEER_DELAY_Q8)] >> 4
    state[int(KALMAN) + int(REMOTE_LO_Q4)] += state[int(DELAY_Q4)] - delay_q4
    state[int(PAIR) + int(SAMPLES)] = 0
    state[int(DELAY_Q4)] = delay_q4
    state[int(PARENT)] = peer
    state[int(PARENT_ROUND)] = state[int(ROUND)]
    if not own[int(IN_SYNC)] or not int(measured(state, peer)):
        forget(state)
    elif new_reference:
        _loosen(state, 0, _REFERENCE_OFFSET_VARIANCE)
        _loosen(state, 1, _REFERENCE_SKEW_VARIANCE)
        _loosen(state, 2, int(START_DRIFT_VARIANCE))
    else:
        _loosen(state, 0, _PARENT_OFFSET_VARIANCE)
    return 0


@micropython.viper
def follow(state: ptr32, heard: ptr32, rx: ptr32, new_parent: int) -> int:
    """Take a frame of the parent. A new one may keep quite another time."""
    was_locked = int(locked(state, int(KALMAN)))
    result = int(update(state, int(KALMAN), rx[1], rx[2], heard[int(TIME_HI)], heard[int(TIME_LO)]))
    if result == int(OUTLIER):
        if new_parent:
            forget(state)
        else:
            count(state, int(CLOCK_OUTLIERS))
        return 0
    if result == int(STARTING) and was_locked and not new_parent:
        # The stamps have jumped, and a changed path would do that too: measure it again.
        count(state, int(CLOCK_RESTARTS))
        state[state[int(PARENT)] + int(PEER_RANGES)] = 0
    state[int(PARENT_SIGMA_MM)] = heard[int(SIGMA_MM)]
    if state[int(USE_PAIR)]:
        # A tracker held at its start extrapolates the last two stamps, which is equation 14.
        if state[int(PAIR) + int(SAMPLES)]:
            state[int(PAIR) + int(SAMPLES)] = 1
        update(state, int(PAIR), rx[1], rx[2], heard[int(TIME_HI)], heard[int(TIME_LO)])
    return 0


@micropython.viper
def lead(state: ptr32) -> int:
    """Carry the time on at its present rate, or start one from the local clock."""
    if not int(locked(state, int(KALMAN))):
        state[int(KALMAN) + int(SKEW)] = 0
        state[int(KALMAN) + int(DRIFT)] = 0
        state[int(KALMAN) + int(SAMPLES)] = int(LOCK_SAMPLES)
    state[int(KALMAN) + int(MISSES)] = 0
    return 0


@inline
@micropython.viper
def _carry_on(state: ptr32, predicted: int) -> int:
    """The reference takes its own prediction for the truth.

    An inherited drift fades in seconds and an inherited skew in hours. So nobody's filter meets a
    kink, and no series of takeovers carries the network's rate away from that of real crystals.
    """
    at = int(KALMAN)
    if predicted:
        span_hi = int(hi_difference(state[int(SENT_HI)], state[at + int(LOCAL_HI)]))
        drift = state[at + int(DRIFT)]
        state[at + int(SKEW)] += int(mul15(drift, span_hi >> 1))
        state[at + int(DRIFT)] -= int(mul15(drift + (state[at + int(SKEW)] >> 12), span_hi >> 3))
    state[at + int(LOCAL_HI)] = state[int(SENT_HI)]
    state[at + int(LOCAL_LO)] = state[int(SENT_LO)]
    state[at + int(REMOTE_HI)] = state[at + int(PREDICTED_HI)]
    state[at + int(REMOTE_LO_Q4)] = state[at + int(PREDICTED_LO_Q4)]
    return 0


@inline
@micropython.viper
def _variance_mm2(state: ptr32, at: int) -> int:
    """Of a tracker's prediction for the time of sending, and of all that its time rests on."""
    span = int(hi_difference(state[int(SENT_HI)], state[at + int(LOCAL_HI)]))
    if span < 0:
        span = 0
    # P00 + span * (2 P01 + span * P11) + Q, with the span in Q11 and sums cut off far above use.
    slope = (state[at + int(P) + 1] >> 3) + int(mul15(state[at + int(P) + 4], span >> 1))
    growth = int(mul15(slope >> 4, span >> 1))
    if growth > 1 << 16:
        growth = 1 << 16
    if growth < 0:
        growth = 0
    variance = state[at + int(P)] + (growth << 12) + ((int(OFFSET_NOISE) * span) >> 13)
    parent = state[int(PARENT)]
    range_mm = (state[parent + int(PEER_SPREAD_Q8)] * 47) >> 11  # sigma is 1.25 mean deviations
    if range_mm < _RANGE_SIGMA_MM:
        range_mm = _RANGE_SIGMA_MM
    return (
        (variance >> 5) * 11
        + state[int(PARENT_SIGMA_MM)] * state[int(PARENT_SIGMA_MM)]
        + range_mm * range_mm // state[parent + int(PEER_RANGES)]
    )


@micropython.viper
def stamp(state: ptr32, own: ptr32) -> int:
    """Write the network time of the coming turn into `own`, and say how good it is."""
    lo = ((state[int(TURN_TIME)] & 0x3FF) << 10) + state[int(TX_DELAY_TICKS)]
    hi = ((state[int(TURN_TIME)] >> 10) + (lo >> 20)) & 0xFFFFF
    lo &= 0xFFFFF
    state[int(SENT_HI)] = hi
    state[int(SENT_LO)] = lo
    at = int(KALMAN)
    in_sync = int(predict(state, at, hi, lo))
    sigma_mm = _MAX_SIGMA_MM
    if state[int(MODE)] == int(LEADING):
        _carry_on(state, in_sync)
        in_sync &= state[int(ESTABLISHED)]
        sigma_mm = 0
    elif in_sync and int(measured(state, state[int(PARENT)])):
        state[int(DELAY_Q4)] = state[state[int(PARENT)] + int(PEER_DELAY_Q8)] >> 4
        variance = int(_variance_mm2(state, at))
        if variance > _MAX_SIGMA_MM * _MAX_SIGMA_MM or state[at + int(MISSES)] > 1:
            in_sync = 0
        if state[int(USE_PAIR)]:
            if state[int(PAIR) + int(SAMPLES)] == 2 and int(predict(state, int(PAIR), hi, lo)):
                at = int(PAIR)
                variance = int(_variance_mm2(state, at))
            else:
                in_sync = 0
        if variance < _MAX_SIGMA_MM * _MAX_SIGMA_MM:
            sigma_mm = int(isqrt(variance))
    else:
        in_sync = 0
    lo = (state[at + int(PREDICTED_LO_Q4)] + state[int(DELAY_Q4)] + 8) >> 4
    own[int(TIME_HI)] = (state[at + int(PREDICTED_HI)] + (lo >> 20)) & 0xFFFFF
    own[int(TIME_LO)] = lo & 0xFFFFF
    own[int(IN_SYNC)] = in_sync
    own[int(SIGMA_MM)] = sigma_mm
    return 0
