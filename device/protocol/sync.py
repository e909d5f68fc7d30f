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
    MISSES,
    OFFSET_BY_SKEW,
    OUTLIER,
    PREDICTED_HI,
    PREDICTED_LO_Q4,
    REMOTE_HI,
    REMOTE_LO_Q4,
    SAMPLES,
    SKEW,
    SKEW_BY_SKEW,
    STARTING,
    P,
    hi_difference,
    locked,
    predict,
    update,
)
from device.protocol.frames import IN_SYNC, SIGMA_MM, TIME_HI, TIME_LO
from device.protocol.radio_time import FINE_BITS, FINE_MASK, HALF_BITS, HALF_MASK
from device.protocol.tuning import (
    DRIFT_FADE_SHIFT,
    LOCK_SAMPLES,
    MAX_MISSES_IN_SYNC,
    MM2_PER_VARIANCE_Q5,
    OFFSET_NOISE,
    PARENT_OFFSET_VARIANCE,
    RANGE_SIGMA_MM,
    REFERENCE_OFFSET_VARIANCE,
    REFERENCE_SKEW_VARIANCE,
    SIGMA_MM_PER_SPREAD_Q11,
    SKEW_FADE_SHIFT,
    START_DRIFT_VARIANCE,
    STEP_BITS,
)
from device.radio import RX_STAMP_HI, RX_STAMP_LO
from device.viper import const, inline, micropython, ptr32

_MAX_SIGMA_MM = const(255)  # all that a frame can say
_MAX_LOOSENED = const(1 << 26)  # keeps a variance within the tracker's range
_MAX_GROWTH = const(1 << 16)


@micropython.viper
def forget(state: ptr32) -> int:
    state[int(KALMAN) + int(SAMPLES)] = 0
    state[int(PAIR) + int(SAMPLES)] = 0
    return 0


@micropython.viper
def _loosen(state: ptr32, row: int, variance: int) -> int:
    """Add to the diagonal of P: row 0 is the offset, 1 the skew and 2 the drift."""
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
        _loosen(state, 0, int(REFERENCE_OFFSET_VARIANCE))
        _loosen(state, 1, int(REFERENCE_SKEW_VARIANCE))
        _loosen(state, 2, int(START_DRIFT_VARIANCE))
    else:
        _loosen(state, 0, int(PARENT_OFFSET_VARIANCE))
    return 0


@micropython.viper
def follow(state: ptr32, heard: ptr32, rx: ptr32, new_parent: int) -> int:
    """Take a frame of the parent. A new one may keep quite another time."""
    was_locked = int(locked(state, int(KALMAN)))
    result = int(
        update(
            state,
            int(KALMAN),
            rx[int(RX_STAMP_HI)],
            rx[int(RX_STAMP_LO)],
            heard[int(TIME_HI)],
            heard[int(TIME_LO)],
        )
    )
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
        update(
            state,
            int(PAIR),
            rx[int(RX_STAMP_HI)],
            rx[int(RX_STAMP_LO)],
            heard[int(TIME_HI)],
            heard[int(TIME_LO)],
        )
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
        state[at + int(DRIFT)] -= int(
            mul15(
                drift + (state[at + int(SKEW)] >> int(SKEW_FADE_SHIFT)),
                span_hi >> int(DRIFT_FADE_SHIFT),
            )
        )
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
    slope = (state[at + int(P) + int(OFFSET_BY_SKEW)] >> 3) + int(
        mul15(state[at + int(P) + int(SKEW_BY_SKEW)], span >> 1)
    )
    growth = int(mul15(slope >> 4, span >> 1))
    if growth > _MAX_GROWTH:
        growth = _MAX_GROWTH
    if growth < 0:
        growth = 0
    variance = state[at + int(P)] + (growth << 12) + ((int(OFFSET_NOISE) * span) >> int(STEP_BITS))
    parent = state[int(PARENT)]
    range_mm = (state[parent + int(PEER_SPREAD_Q8)] * int(SIGMA_MM_PER_SPREAD_Q11)) >> 11
    if range_mm < int(RANGE_SIGMA_MM):
        range_mm = int(RANGE_SIGMA_MM)
    return (
        (variance >> 5) * int(MM2_PER_VARIANCE_Q5)
        + state[int(PARENT_SIGMA_MM)] * state[int(PARENT_SIGMA_MM)]
        + range_mm * range_mm // state[parent + int(PEER_RANGES)]
    )


@micropython.viper
def stamp(state: ptr32, own: ptr32) -> int:
    """Write the network time of the coming turn into `own`, and say how good it is."""
    lo = ((state[int(TURN_TIME)] & int(FINE_MASK)) << int(FINE_BITS)) + state[int(TX_DELAY_TICKS)]
    hi = ((state[int(TURN_TIME)] >> int(FINE_BITS)) + (lo >> int(HALF_BITS))) & int(HALF_MASK)
    lo &= int(HALF_MASK)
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
        if variance > _MAX_SIGMA_MM * _MAX_SIGMA_MM or state[at + int(MISSES)] > int(
            MAX_MISSES_IN_SYNC
        ):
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
    own[int(TIME_HI)] = (state[at + int(PREDICTED_HI)] + (lo >> int(HALF_BITS))) & int(HALF_MASK)
    own[int(TIME_LO)] = lo & int(HALF_MASK)
    own[int(IN_SYNC)] = in_sync
    own[int(SIGMA_MM)] = sigma_mm
    return 0
