"""An anchor's part in the protocol: what it makes of a frame, and what it sends in its turn."""

from device.protocol.anchor_state import (
    DEAF_SLOTS,
    DUPLICATE_ID,
    DUPLICATE_IDS,
    FOREIGN_FRAMES,
    FOREIGN_NETWORK,
    LEADING,
    MODE,
    NOISE,
    PEER_GAP_Q12,
    PEER_HEARD_ROUND,
    PEER_IN_SYNC,
    PEER_LEVEL_Q8,
    PEER_RANGES,
    PEER_TOKEN,
    ROUND,
    TURN_SLOT,
    UNKNOWN_FRAMES,
    count,
    draw,
    peer_record,
    rounds_since,
)
from device.protocol.election import COLLEAGUE, FROM_PARENT, STRANGER, consider, end_round, give_way
from device.protocol.encoder import encode
from device.protocol.frames import (
    ANCHOR,
    BEAT,
    ECHO_ANCHOR,
    ECHO_TICKS,
    ECHO_TOKEN,
    IN_SYNC,
    NETWORK,
    PULSE,
    SLOT,
    TOKEN,
    decode,
)
from device.protocol.pacing import asks, listens_instead, take_request, write_request
from device.protocol.ranging import clear_echoes, measure, nominate, write_echoes
from device.protocol.schedule import align, coarse_time, slots_short
from device.protocol.sync import follow, stamp
from device.radio import RX_LENGTH, RX_LEVEL, RX_STAMP_HI, RX_STAMP_LO
from device.viper import const, inline, micropython, ptr8, ptr32

_MAX_GAP_ROUNDS = const(8)
_ECHO_LIFE_ROUNDS = const(3)  # an echo of the anchor's life before a reboot is no twin's


@micropython.viper
def _note_duplicate(state: ptr32, anchor: int) -> int:
    count(state, int(DUPLICATE_IDS))
    state[int(DUPLICATE_ID)] = anchor
    return 0


@inline
@micropython.viper
def _note_peer(state: ptr32, heard: ptr32, rx: ptr32, peer: int) -> int:
    """Keep the sender's statistics. Gives 0 if another anchor has just used its id."""
    gap = int(rounds_since(state, peer + int(PEER_HEARD_ROUND)))
    gap_q12 = state[peer + int(PEER_GAP_Q12)]
    if heard[int(TOKEN)] != state[peer + int(PEER_TOKEN)] or gap_q12 == 0:
        # It has been off, and may have been moved.
        state[peer + int(PEER_TOKEN)] = heard[int(TOKEN)]
        state[peer + int(PEER_RANGES)] = 0
        state[peer + int(PEER_GAP_Q12)] = 1 << 12
        state[peer + int(PEER_HEARD_ROUND)] = state[int(ROUND)]
        if gap_q12 and gap < 2:
            _note_duplicate(state, heard[int(ANCHOR)])
            return 0
    elif not heard[int(PULSE)]:
        if gap > _MAX_GAP_ROUNDS:
            gap = _MAX_GAP_ROUNDS
        state[peer + int(PEER_GAP_Q12)] = gap_q12 + (((gap << 12) - gap_q12 + 8) >> 4)
        state[peer + int(PEER_HEARD_ROUND)] = state[int(ROUND)]
    state[peer + int(PEER_LEVEL_Q8)] = rx[int(RX_LEVEL)]
    state[peer + int(PEER_IN_SYNC)] = heard[int(IN_SYNC)]
    return 1


@micropython.viper
def receive(state: ptr32, own: ptr32, heard: ptr32, frame: ptr8, rx: ptr32) -> int:
    """Take any frame, with the driver's record `rx` of it. Gives 1 if it is of this timeline."""
    state[int(NOISE)] = rx[int(RX_STAMP_LO)]
    if not int(decode(frame, rx[int(RX_LENGTH)], heard)):
        count(state, int(UNKNOWN_FRAMES))
        return 0
    if heard[int(NETWORK)] != own[int(NETWORK)]:
        count(state, int(FOREIGN_FRAMES))
        state[int(FOREIGN_NETWORK)] = heard[int(NETWORK)]
        return 0
    me = own[int(ANCHOR)]
    echo = 0
    while echo < 2 and heard[int(ECHO_ANCHOR) + echo] != me:
        echo += 1
    if heard[int(ANCHOR)] == me or (
        echo < 2
        and heard[int(ECHO_TOKEN) + echo] != own[int(TOKEN)]
        and state[int(ROUND)] >= _ECHO_LIFE_ROUNDS
    ):
        _note_duplicate(state, me)
        if heard[int(ANCHOR)] != me or heard[int(IN_SYNC)] >= own[int(IN_SYNC)]:
            give_way(state, own)
        return 0
    peer = int(peer_record(heard[int(ANCHOR)]))
    if not int(_note_peer(state, heard, rx, peer)):
        return 0
    kind = int(consider(state, own, heard, peer))
    if kind == int(STRANGER):
        return 0
    if kind != int(COLLEAGUE):
        follow(state, heard, rx, kind - int(FROM_PARENT))
        align(state, own, heard, int(coarse_time(rx[int(RX_STAMP_HI)], rx[int(RX_STAMP_LO)])))
    if not heard[int(PULSE)]:
        take_request(state, own, heard)
        nominate(state, heard, rx, peer)
        if echo < 2 and heard[int(ECHO_TOKEN) + echo] == own[int(TOKEN)]:
            measure(state, own, heard, rx, peer, heard[int(ECHO_TICKS) + echo])
    return 1


@micropython.viper
def take_turn(state: ptr32, own: ptr32, frame: ptr8) -> int:
    """Write the frame to send at TURN_TIME and give its length, or give 0 to let the turn pass."""
    pulse = 0
    if state[int(TURN_SLOT)] == 0 and state[int(MODE)] == int(LEADING):
        pulse = 1
        own[int(BEAT)] = (own[int(BEAT)] + 1) & 255
        if state[int(DEAF_SLOTS)]:
            return 0  # a slow host does without, since its own slot may be the very next
    elif not int(end_round(state, own)) or int(listens_instead(state)):
        clear_echoes(state)
        return 0
    if own[int(TOKEN)] < 0:
        own[int(TOKEN)] = int(draw(state)) >> 8
    own[int(PULSE)] = pulse
    own[int(SLOT)] = state[int(TURN_SLOT)]
    stamp(state, own)
    if int(slots_short(own)) > 0:
        own[int(IN_SYNC)] = 0
    if pulse:
        write_echoes(state, own, 0)
    else:
        request = int(asks(state, own))
        write_echoes(state, own, 2 - request)
        if request:
            write_request(state, own)
        clear_echoes(state)
    return int(encode(own, frame))
