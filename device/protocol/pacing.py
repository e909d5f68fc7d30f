"""How slow this anchor's host is, and what slot the network needs for its slowest.

A slow anchor first arms earlier, which schedule.py sees to. If that is not enough it asks for a
longer slot, and anchors pass the request on towards the reference. A request lapses unless it is
repeated, so the slot shrinks again when the slow board has gone.
"""

from device.fixed import elapsed_us
from device.protocol.anchor_state import (
    AIR_US,
    ARM_US,
    ASKED_BEFORE_US,
    ASKED_US,
    BEAT_ROUND,
    DEAF_SLOTS,
    FIRST_SLOT_US,
    FOLLOWING,
    FRAME_COST_Q4,
    KEEP_SLOT,
    LAG_Q10,
    LAG_SLOT_US,
    LEAD_US,
    LISTENS,
    MODE,
    NEEDED_SLOT_US,
    OWN_NEED_US,
    PARENT,
    RANDOM,
    ROUND,
    SHUFFLE_US,
    TURN_SLOT,
    WANTED_SLOT_US,
    peer_record,
    rounds_since,
)
from device.protocol.frames import (
    ANCHOR,
    ECHO_ANCHOR,
    ECHO_TICKS,
    ECHO_TOKEN,
    HOPS,
    MAX_ROUND_US,
    MAX_SLOT_US,
    NO_ECHO,
    ROUND_SLOTS,
    SLOT_US,
    WANTED_SLOTS,
)
from device.viper import const, inline, micropython, ptr32

SLOT_STEP_US = const(250)

# A request takes the place of the second echo: no anchor, this flight, and the steps as the token.
# No echo has so long a flight, and an anchor that knows no requests sees no echo.
_REQUEST_TICKS = const(-(1 << 23))
_LEASE_ROUNDS = const(128)  # a request holds for one to two of these

# The lag rises quickly and falls slowly, so that it stays near the longest of the usual ones.
_LAG_RISE_SHIFT = const(3)
_LAG_FALL_SHIFT = const(7)
_LAG_FALL_EARLY_SHIFT = const(10)  # finding out that it is still too long costs a frame
_MAX_COST_US = const(20_000)
_BETWEEN_POLLS_US = const(50)

# An anchor that arms early lets a turn pass to hear the slots before it: by chance, to range, and
# when its parent seems to send in one of them.
_LISTEN_CHANCE_Q16 = const(65536 // 8)
_LISTEN_BEAT_ROUNDS = const(3)


@inline
@micropython.viper
def note_frame_cost(state: ptr32, cost_us: int) -> int:
    """Take the time from the start of a poll until its frame had been dealt with."""
    mean_q4 = state[int(FRAME_COST_Q4)]
    most_us = (mean_q4 >> 3) + 1000  # a longer poll was interrupted
    if cost_us > most_us or cost_us < 0:
        cost_us = most_us
    if cost_us < _MAX_COST_US:
        state[int(FRAME_COST_Q4)] = mean_q4 + (((cost_us << 4) - mean_q4) >> 5)
    return 0


@micropython.viper
def note_lag(state: ptr32, own: ptr32, began_us: int, armed_us: int) -> int:
    """Take the times at which arming began and ended."""
    slot_us = own[int(SLOT_US)]
    lag_us = int(elapsed_us(armed_us, state[int(ARM_US)]))
    waited_us = int(elapsed_us(began_us, state[int(ARM_US)]))
    if waited_us > slot_us + (state[int(FRAME_COST_Q4)] >> 4) or lag_us > _MAX_COST_US:
        return 0  # a stall, against which no earlier start would help
    if lag_us < 0:
        lag_us = 0
    if slot_us > state[int(LAG_SLOT_US)]:
        state[int(LAG_Q10)] = 0  # much of it was the wait for frames that came too fast
    state[int(LAG_SLOT_US)] = slot_us
    excess_q10 = (lag_us << 10) - state[int(LAG_Q10)]
    if excess_q10 > 0:
        state[int(LAG_Q10)] += excess_q10 >> _LAG_RISE_SHIFT
    elif state[int(DEAF_SLOTS)]:
        state[int(LAG_Q10)] += excess_q10 >> _LAG_FALL_EARLY_SHIFT
    else:
        state[int(LAG_Q10)] += excess_q10 >> _LAG_FALL_SHIFT
    lag_us = state[int(LAG_Q10)] >> 10
    state[int(LEAD_US)] = lag_us + (lag_us >> 4) + state[int(AIR_US)]
    return 0


@inline
@micropython.viper
def listens_instead(state: ptr32) -> int:
    """1 if an anchor that arms early is to let this turn pass."""
    deaf_slots = state[int(DEAF_SLOTS)]
    if deaf_slots == 0 or (deaf_slots == 1 and state[int(TURN_SLOT)] == 1):
        return 0  # it misses nothing, or just the pulse
    if int(rounds_since(state, int(BEAT_ROUND))) >= _LISTEN_BEAT_ROUNDS:
        return 1
    return state[int(LISTENS)]


@inline
@micropython.viper
def _whole_steps_us(span_us: int) -> int:
    if span_us > int(MAX_SLOT_US):
        span_us = int(MAX_SLOT_US)
    return (span_us + SLOT_STEP_US - 1) // SLOT_STEP_US * SLOT_STEP_US


@inline
@micropython.viper
def _plan_listening(state: ptr32, own: ptr32, frame_us: int) -> int:
    """A host that takes over a slot for a frame misses the next one, the same in every round.

    So it breaks one off: at random, or the last before the slots that it lets a turn pass for.
    """
    slots_q4 = 8
    state[int(LISTENS)] = 1
    if state[int(RANDOM)] < 65536 - _LISTEN_CHANCE_Q16:
        state[int(LISTENS)] = 0
        slots_q4 += ((own[int(ROUND_SLOTS)] - 1) * state[int(RANDOM)]) >> 12
    if frame_us <= own[int(SLOT_US)]:
        slots_q4 = 0
    state[int(SHUFFLE_US)] = (slots_q4 * own[int(SLOT_US)]) >> 4
    return 0


@micropython.viper
def review_slot(state: ptr32, own: ptr32) -> int:
    """Once a round: work out the slot that is needed, and the one to keep as the reference."""
    # A slot must give time for its frame, and arming may cost one frame but not the parent's.
    cost_us = state[int(FRAME_COST_Q4)] >> 4
    need_us = cost_us + (cost_us >> 3) + _BETWEEN_POLLS_US
    _plan_listening(state, own, need_us)
    lead_us = state[int(LEAD_US)]
    before = int(peer_record(own[int(ANCHOR)] - 1))
    if state[int(MODE)] != int(FOLLOWING) or state[int(PARENT)] != before:
        lead_us >>= 1
    if lead_us > own[int(SLOT_US)]:  # a step at a time, since each shortens the lag
        lead_us = own[int(SLOT_US)] + 1
    if state[int(LAG_SLOT_US)] != own[int(SLOT_US)]:
        lead_us = 0
    if lead_us > need_us:
        need_us = lead_us
    own_us = state[int(OWN_NEED_US)]
    if need_us > own_us or need_us + (need_us >> 4) + SLOT_STEP_US <= own_us:
        own_us = int(_whole_steps_us(need_us))
        state[int(OWN_NEED_US)] = own_us
    if state[int(ROUND)] & (_LEASE_ROUNDS - 1) == 0:
        state[int(ASKED_BEFORE_US)] = state[int(ASKED_US)]
        state[int(ASKED_US)] = 0
    slot_us = own_us
    if state[int(ASKED_US)] > slot_us:
        slot_us = state[int(ASKED_US)]
    if state[int(ASKED_BEFORE_US)] > slot_us:
        slot_us = state[int(ASKED_BEFORE_US)]
    state[int(NEEDED_SLOT_US)] = slot_us
    if slot_us * own[int(WANTED_SLOTS)] > int(MAX_ROUND_US):
        slot_us = int(MAX_ROUND_US) // own[int(WANTED_SLOTS)]
    if state[int(KEEP_SLOT)] or slot_us < state[int(FIRST_SLOT_US)]:
        slot_us = state[int(FIRST_SLOT_US)]
    state[int(WANTED_SLOT_US)] = slot_us
    return 0


@inline
@micropython.viper
def asks(state: ptr32, own: ptr32) -> int:
    """1 if this frame is to carry a request: one in two until it is met, then one in eight."""
    needed_us = state[int(NEEDED_SLOT_US)]
    if needed_us <= state[int(FIRST_SLOT_US)] and needed_us <= own[int(SLOT_US)]:
        return 0
    chance = 1 if needed_us > own[int(SLOT_US)] else 7
    if state[int(MODE)] == int(FOLLOWING) and (state[int(RANDOM)] >> 8) & chance == 0:
        return 1
    return 0


@inline
@micropython.viper
def write_request(state: ptr32, own: ptr32) -> int:
    own[int(ECHO_TOKEN) + 1] = state[int(NEEDED_SLOT_US)] // SLOT_STEP_US
    own[int(ECHO_TICKS) + 1] = _REQUEST_TICKS
    return 0


@inline
@micropython.viper
def take_request(state: ptr32, own: ptr32, heard: ptr32) -> int:
    """Only from further out, or a request would go round for ever."""
    if (
        heard[int(ECHO_TICKS) + 1] == _REQUEST_TICKS
        and heard[int(ECHO_ANCHOR) + 1] == int(NO_ECHO)
        and heard[int(HOPS)] > own[int(HOPS)]
    ):
        asked_us = heard[int(ECHO_TOKEN) + 1] * SLOT_STEP_US
        if asked_us > state[int(ASKED_US)] and asked_us <= int(MAX_SLOT_US):
            state[int(ASKED_US)] = asked_us
    return 0
