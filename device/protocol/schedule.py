"""When an anchor sends.

Slot 0 holds the reference's pulse, slot i + 1 the frame of anchor i, and the last slot is spare.
Each round an anchor has one turn, and the reference two; a silent anchor lets its turn pass.
"""

from device.fixed import TICKS_MASK, elapsed_us
from device.protocol.anchor_state import (
    ARM_US,
    CONGESTION,
    DEAF_SLOTS,
    END_US,
    ESTABLISHED,
    HOST_US,
    IN_TURN,
    LEAD_US,
    LEADING,
    MODE,
    PEER_GAP_Q12,
    PEER_HEARD_ROUND,
    RADIO_TIME,
    ROUND_START,
    TAIL_US,
    TURN_SLOT,
    TURN_TIME,
    WANTED_SLOT_US,
    draw,
    peer_record,
    rounds_since,
)
from device.protocol.frames import (
    ANCHOR,
    MAX_ANCHORS,
    MIN_ROUND_SLOTS,
    ROUND_SLOTS,
    SLOT,
    SLOT_US,
    WANTED_SLOTS,
)
from device.protocol.radio_time import FINE_BITS, HALF_BITS
from device.protocol.tuning import COARSE_IN_5_US
from device.viper import const, inline, micropython, ptr32

_MAX_AHEAD = const(1 << 28)  # coarse: 4.3 s
_MAX_CONGESTION = const(8)
_MISSING_ROUNDS = const(16)
_GONE_ROUNDS = const(512)
_LOST_ROUNDS = const(4)  # half of what the others wait before they replace a reference


@inline
@micropython.viper
def coarse_time(hi: int, lo: int) -> int:
    return (hi << (int(HALF_BITS) - int(FINE_BITS))) | (lo >> int(FINE_BITS))


@inline
@micropython.viper
def _coarse_span(span_us: int) -> int:
    return span_us * int(COARSE_IN_5_US) // 5


@inline
@micropython.viper
def slots_short(own: ptr32) -> int:
    """Positive if the round is too short to give this anchor a slot."""
    return own[int(ANCHOR)] + int(MIN_ROUND_SLOTS) - own[int(ROUND_SLOTS)]


@micropython.viper
def _own_slot(own: ptr32) -> int:
    if int(slots_short(own)) > 0:
        return own[int(ROUND_SLOTS)] - 1
    return own[int(ANCHOR)] + 1


@micropython.viper
def _plan(state: ptr32, own: ptr32, slot: int) -> int:
    """Arm once the frame of the slot before has come in: an armed radio is deaf.

    A host that is too slow for that arms after an earlier frame, but hears half of the round.
    """
    slot_us = own[int(SLOT_US)]
    deaf_slots = state[int(LEAD_US)] // slot_us
    if deaf_slots > (own[int(ROUND_SLOTS)] - 1) >> 1:
        deaf_slots = (own[int(ROUND_SLOTS)] - 1) >> 1
    turn = (state[int(ROUND_START)] + int(_coarse_span(slot * slot_us))) & int(TICKS_MASK)
    ahead = int(elapsed_us(turn, state[int(RADIO_TIME)]))
    if ahead > _MAX_AHEAD or ahead + _MAX_AHEAD < 0:
        ahead = 0 - _MAX_AHEAD
    turn_us = state[int(HOST_US)] + ahead * 5 // int(COARSE_IN_5_US)
    state[int(TURN_SLOT)] = slot
    state[int(TURN_TIME)] = turn
    state[int(DEAF_SLOTS)] = deaf_slots
    turn_us += state[int(TAIL_US)]
    state[int(ARM_US)] = (turn_us - (deaf_slots + 1) * slot_us) & int(TICKS_MASK)
    return 0


@micropython.viper
def start(state: ptr32, own: ptr32) -> int:
    """Begin rounds now, in no phase with anyone."""
    state[int(ROUND_START)] = state[int(RADIO_TIME)]
    _plan(state, own, int(_own_slot(own)))
    return 0


@micropython.viper
def align(state: ptr32, own: ptr32, heard: ptr32, arrival: int) -> int:
    """Take the round and its phase from a frame of the parent, which arrived at a coarse time."""
    own[int(ROUND_SLOTS)] = heard[int(ROUND_SLOTS)]
    own[int(SLOT_US)] = heard[int(SLOT_US)]
    slot = int(_own_slot(own))
    slots_ahead = 0 - heard[int(SLOT)]
    if slot <= heard[int(SLOT)]:
        slots_ahead += own[int(ROUND_SLOTS)]
    state[int(ROUND_START)] = (arrival + int(_coarse_span(slots_ahead * own[int(SLOT_US)]))) & int(
        TICKS_MASK
    )
    _plan(state, own, slot)
    return 0


@inline
@micropython.viper
def begin_turn(state: ptr32, own: ptr32, armed: int) -> int:
    """Set when the turn ends: when its frame is overdue, or the slots before it have passed."""
    slots = state[int(DEAF_SLOTS)]
    if armed:
        slots += 2
    elif state[int(TURN_SLOT)] == 0:
        slots = 0  # the next turn may be in slot 1
    state[int(IN_TURN)] = 1
    state[int(END_US)] = (state[int(ARM_US)] + slots * own[int(SLOT_US)]) & int(TICKS_MASK)
    return 0


@micropython.viper
def advance(state: ptr32, own: ptr32) -> int:
    """Go on to the next turn."""
    slot = int(_own_slot(own))
    if state[int(TURN_SLOT)]:
        round_us = own[int(ROUND_SLOTS)] * own[int(SLOT_US)]
        if state[int(MODE)] == int(LEADING):
            slot = 0
            own[int(ROUND_SLOTS)] = own[int(WANTED_SLOTS)]
            # An inherited slot would outlive every anchor that was configured with it.
            own[int(SLOT_US)] = state[int(WANTED_SLOT_US)]
            # Two timelines whose slots coincide would jam each other for minutes.
            if not state[int(ESTABLISHED)] or state[int(CONGESTION)] > _MAX_CONGESTION:
                state[int(CONGESTION)] = 0
                round_us += (own[int(SLOT_US)] * int(draw(state))) >> 15
        state[int(ROUND_START)] = (state[int(ROUND_START)] + int(_coarse_span(round_us))) & int(
            TICKS_MASK
        )
    _plan(state, own, slot)
    return 0


@micropython.viper
def note_interference(state: ptr32, own: ptr32, now_us: int) -> int:
    """An error or a stranger's frame has just come in. Was it in place of a peer's frame?"""
    slot_us = own[int(SLOT_US)]
    slots_on = (int(elapsed_us(now_us, state[int(ARM_US)])) + (slot_us >> 1)) // slot_us
    slots_on -= state[int(DEAF_SLOTS)]
    anchor = (state[int(TURN_SLOT)] - 1 + slots_on) % own[int(ROUND_SLOTS)] - 1
    if state[int(MODE)] == int(LEADING) and anchor >= 0 and anchor < int(MAX_ANCHORS):
        peer = int(peer_record(anchor))
        age = int(rounds_since(state, peer + int(PEER_HEARD_ROUND)))
        if state[peer + int(PEER_GAP_Q12)] and age > _MISSING_ROUNDS and age < _GONE_ROUNDS:
            state[int(CONGESTION)] += 1
    return 0


@inline
@micropython.viper
def is_overdue(own: ptr32, wait_us: int) -> int:
    """1 if the wait for the turn is so negative that the anchor has been away for rounds."""
    if wait_us + _LOST_ROUNDS * own[int(ROUND_SLOTS)] * own[int(SLOT_US)] < 0:
        return 1
    return 0
