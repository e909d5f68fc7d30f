"""Whom an anchor follows, and when it leads.

A timeline is a reference and all who take their time from it. The reference counts a beat, which
each anchor copies from its parent alone. So an anchor with a newer beat is no descendant, and
following it makes no loop; and a beat that stands still means that the reference is gone.
"""

from device.protocol.anchor_state import (
    ASKED_US,
    BEAT_ROUND,
    COMPANY_ROUND,
    DEAF_SLOTS,
    ESTABLISHED,
    FOLLOWING,
    FRAME_WAITS,
    KALMAN,
    KEEP_SLOT,
    LEADING,
    LISTEN_SLOTS,
    LISTENING,
    MODE,
    MUTE_ROUNDS,
    PARENT,
    PARENT_CHANGES,
    PARENT_ROUND,
    PEER_GAP_Q12,
    PEER_LEFT_BEAT,
    PEER_LEFT_ROUND,
    REJOINS,
    ROUND,
    SHUNNED,
    TAKEOVERS,
    UNANSWERED,
    count,
    draw,
    measured,
    peer_record,
    rounds_since,
)
from device.protocol.clock import locked
from device.protocol.frames import (
    ANCHOR,
    BEAT,
    ECHO_ANCHOR,
    HOPS,
    IN_SYNC,
    LAST_ANCHOR,
    NO_ECHO,
    REFERENCE,
    ROUND_SLOTS,
    SLOT_US,
    WANTED_SLOTS,
)
from device.protocol.schedule import slots_short
from device.protocol.sync import change_parent, forget, lead
from device.viper import const, inline, micropython, ptr32

# What `consider` makes of a frame.
STRANGER = const(0)  # of another timeline
COLLEAGUE = const(1)
FROM_PARENT = const(2)
FROM_NEW_PARENT = const(3)

_LISTEN_ROUNDS = const(12)  # by then nobody names this anchor for a timeline that it led before
_MIN_LISTEN_SLOTS = const(68)  # two rounds of 32 anchors
_ROUNDS_PER_ID = const(2)
# Rounds without a new beat.
_STALE_ROUNDS = const(3)  # take a parent that has one, or another reference
_DESPERATE_ROUNDS = const(6)  # even if that means ranging first
_DEAD_ROUNDS = const(8)  # take over
# Orphans go on naming a dead reference for a while, with beats that differ by a little.
_ORPHAN_ROUNDS = const(32)
_ORPHAN_BEATS = const(2)
_SWITCH_MARGIN_Q12 = const(2560)  # in hops
_RANGING_ROUNDS = const(24)
_MAX_UNANSWERED = const(32)
_MUTE_ROUNDS = const(100)  # and up to 127 more, at random
# How often a turn is let pass.
_QUIET_CHANCE_Q16 = const(65536 // 1024)
_JOINER_QUIET_CHANCE_Q16 = const(65536 // 4)


@inline
@micropython.viper
def _beats_ahead(beat: int, other: int) -> int:
    return (((beat - other) & 255) ^ 128) - 128


@micropython.viper
def listen(state: ptr32, own: ptr32) -> int:
    """Be silent, and found a timeline only after a silence that is longer for higher ids."""
    state[int(MODE)] = int(LISTENING)
    slots = _LISTEN_ROUNDS * own[int(WANTED_SLOTS)]
    if slots < _MIN_LISTEN_SLOTS:
        slots = _MIN_LISTEN_SLOTS
    state[int(LISTEN_SLOTS)] = slots + _ROUNDS_PER_ID * own[int(WANTED_SLOTS)] * own[int(ANCHOR)]
    own[int(IN_SYNC)] = 0
    forget(state)
    return 0


@micropython.viper
def give_way(state: ptr32, own: ptr32) -> int:
    """Leave the id to a twin. Should both do so, the random wait lets one come back first."""
    listen(state, own)
    state[int(MUTE_ROUNDS)] = _MUTE_ROUNDS + (int(draw(state)) >> 9)
    return 0


@inline
@micropython.viper
def _is_better_parent(state: ptr32, own: ptr32, heard: ptr32, peer: int) -> int:
    ahead = int(_beats_ahead(heard[int(BEAT)], own[int(BEAT)]))
    age = int(rounds_since(state, int(BEAT_ROUND)))
    parent = state[int(PARENT)]
    if age >= _STALE_ROUNDS and ahead > 0:
        if age >= _DESPERATE_ROUNDS or not int(measured(state, parent)):
            return 1
        return int(measured(state, peer))
    if (
        heard[int(HOPS)] > own[int(HOPS)]
        or ahead + _STALE_ROUNDS <= 0
        or not int(measured(state, peer))
    ):
        return 0
    # A hop costs as much as a link on which every other frame is lost.
    cost_q12 = ((heard[int(HOPS)] + 1 - own[int(HOPS)]) << 12) + state[peer + int(PEER_GAP_Q12)]
    if cost_q12 + _SWITCH_MARGIN_Q12 < state[parent + int(PEER_GAP_Q12)]:
        return 1
    if int(rounds_since(state, int(PARENT_ROUND))) > _RANGING_ROUNDS:
        return 1 - int(measured(state, parent))  # the link may work one way only
    return 0


@micropython.viper
def _is_better_timeline(state: ptr32, own: ptr32, heard: ptr32) -> int:
    reference = int(peer_record(heard[int(REFERENCE)]))
    if (
        state[reference + int(PEER_LEFT_BEAT)] >= 0
        and int(rounds_since(state, reference + int(PEER_LEFT_ROUND))) < _ORPHAN_ROUNDS
        and int(_beats_ahead(heard[int(BEAT)], state[reference + int(PEER_LEFT_BEAT)]))
        <= _ORPHAN_BEATS
    ):
        return 0
    if not state[int(ESTABLISHED)]:
        if state[int(MODE)] == int(LEADING) or heard[int(REFERENCE)] < own[int(REFERENCE)]:
            return 1
    elif (
        heard[int(REFERENCE)] > own[int(REFERENCE)]
        and int(rounds_since(state, int(BEAT_ROUND))) < _STALE_ROUNDS
    ):
        return 0
    return heard[int(IN_SYNC)]


@micropython.viper
def _enter_timeline(state: ptr32, own: ptr32, reference: int, beat: int, mode: int) -> int:
    if state[int(MODE)] != int(LISTENING):
        former = int(peer_record(own[int(REFERENCE)]))
        state[former + int(PEER_LEFT_BEAT)] = own[int(BEAT)]
        state[former + int(PEER_LEFT_ROUND)] = state[int(ROUND)]
    state[int(MODE)] = mode
    state[int(BEAT_ROUND)] = state[int(ROUND)]
    own[int(REFERENCE)] = reference
    own[int(BEAT)] = beat
    return 0


@micropython.viper
def consider(state: ptr32, own: ptr32, heard: ptr32, peer: int) -> int:
    """Take the sender of a frame of this network as the parent, if that is a gain."""
    if peer == state[int(SHUNNED)]:
        if heard[int(ECHO_ANCHOR)] == int(NO_ECHO):
            return STRANGER
        state[int(SHUNNED)] = 0
    mode = state[int(MODE)]
    fit = 0
    if heard[int(REFERENCE)] != own[int(ANCHOR)] and heard[int(HOPS)] < int(LAST_ANCHOR):
        if heard[int(IN_SYNC)] or heard[int(HOPS)] == 0:
            fit = 1
    result = FROM_PARENT
    if mode == int(LISTENING) or heard[int(REFERENCE)] != own[int(REFERENCE)]:
        if mode == int(LISTENING):
            listen(state, own)
            if state[int(MUTE_ROUNDS)] or not fit:
                return STRANGER
        elif not fit or not int(_is_better_timeline(state, own, heard)):
            return STRANGER
        _enter_timeline(state, own, heard[int(REFERENCE)], heard[int(BEAT)], int(FOLLOWING))
        change_parent(state, own, peer, 1)
        state[int(UNANSWERED)] = 0
        result = FROM_NEW_PARENT
    elif not fit:
        result = COLLEAGUE
    elif peer != state[int(PARENT)]:
        result = COLLEAGUE
        if int(_is_better_parent(state, own, heard, peer)):
            count(state, int(PARENT_CHANGES))
            change_parent(state, own, peer, 0)
            result = FROM_NEW_PARENT
    state[int(COMPANY_ROUND)] = state[int(ROUND)]
    if heard[int(WANTED_SLOTS)] > own[int(WANTED_SLOTS)]:
        own[int(WANTED_SLOTS)] = heard[int(WANTED_SLOTS)]
    if result == COLLEAGUE:
        if mode == int(LEADING):
            state[int(ESTABLISHED)] = 1
        return COLLEAGUE
    state[int(ESTABLISHED)] = heard[int(IN_SYNC)]
    own[int(HOPS)] = heard[int(HOPS)] + 1
    if heard[int(ECHO_ANCHOR)] != int(NO_ECHO):
        state[int(UNANSWERED)] = 0
    if int(_beats_ahead(heard[int(BEAT)], own[int(BEAT)])) > 0:
        own[int(BEAT)] = heard[int(BEAT)]
        state[int(BEAT_ROUND)] = state[int(ROUND)]
    return result


@micropython.viper
def _lead(state: ptr32, own: ptr32, established: int) -> int:
    _enter_timeline(state, own, own[int(ANCHOR)], 0, int(LEADING))
    state[int(ESTABLISHED)] = established
    own[int(HOPS)] = 0
    lead(state)
    return 0


@micropython.viper
def end_round(state: ptr32, own: ptr32) -> int:
    """Act on what a round has failed to bring. Gives 1 if the anchor is to send in this turn."""
    count(state, int(ROUND))
    chance = int(draw(state))
    if state[int(MODE)] == int(LISTENING):
        if state[int(MUTE_ROUNDS)]:
            state[int(MUTE_ROUNDS)] -= 1
        elif state[int(LISTEN_SLOTS)] > 0:
            state[int(LISTEN_SLOTS)] -= own[int(ROUND_SLOTS)]
        else:
            _lead(state, own, 0)
        return 0
    alone_rounds = int(rounds_since(state, int(COMPANY_ROUND)))
    if state[int(MODE)] == int(LEADING):
        state[int(BEAT_ROUND)] = state[int(ROUND)]
        if alone_rounds > _DEAD_ROUNDS:
            state[int(ESTABLISHED)] = 0
        return 1
    # The first whose turn comes takes over; a frame not yet read may be from just such a one.
    patience = _DEAD_ROUNDS
    if state[int(FRAME_WAITS)] or state[int(DEAF_SLOTS)]:
        patience += 2
    if int(rounds_since(state, int(BEAT_ROUND))) > patience:
        # An anchor that hears nobody may be the one at fault.
        if (
            alone_rounds < _DESPERATE_ROUNDS
            and int(locked(state, int(KALMAN)))
            and int(measured(state, state[int(PARENT)]))
            and int(slots_short(own)) <= 0
        ):
            count(state, int(TAKEOVERS))
            _lead(state, own, 1)
            if not state[int(KEEP_SLOT)]:  # the requests for it went to the last reference
                state[int(ASKED_US)] = own[int(SLOT_US)]
            return 1
        count(state, int(REJOINS))
        listen(state, own)
        return 0
    if not int(locked(state, int(KALMAN))):
        own[int(IN_SYNC)] = 0
        return 0
    if int(slots_short(own)) > 0:
        # Newcomers share the spare slot by the beat, the highest ids first.
        if (own[int(BEAT)] + own[int(ANCHOR)]) & int(LAST_ANCHOR) != int(LAST_ANCHOR):
            return 0
    elif chance < _QUIET_CHANCE_Q16 or (
        chance < _JOINER_QUIET_CHANCE_Q16 and not own[int(IN_SYNC)]
    ):
        return 0  # twins share a slot, and hear each other only when one keeps quiet
    if not own[int(IN_SYNC)]:
        state[int(UNANSWERED)] += 1
        if state[int(UNANSWERED)] > _MAX_UNANSWERED:
            state[int(SHUNNED)] = state[int(PARENT)]
            count(state, int(REJOINS))
            listen(state, own)
            return 0
    return 1
