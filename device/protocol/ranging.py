"""Two-way ranging that rides on the broadcasts.

A frame echoes the apparent flight of two frames heard in the last round: their arrival on the
echoer's clock, minus their stamp. The two clocks' disagreement enters the flights there and back
with opposite signs, so their mean is the delay (equation 13), in sync or not.
"""

from device.fixed import magnitude, mul15
from device.protocol.anchor_state import (
    ECHO_PEER,
    ECHO_PRIORITY,
    ECHO_RX_HI,
    ECHO_RX_LO,
    ECHO_STAMP_HI,
    ECHO_STAMP_LO,
    ECHO_WORDS,
    ECHOES,
    KALMAN,
    PEER_DELAY_Q8,
    PEER_ECHOED_ROUND,
    PEER_RANGE_MISSES,
    PEER_RANGES,
    PEER_SPREAD_Q8,
    PEER_TOKEN,
    ROUND,
    SENT_HI,
    SENT_LO,
    measured,
    peer_id,
    rounds_since,
)
from device.protocol.clock import DRIFT, GAP_BITS, LOCAL_HI, SKEW, gained_q4, hi_difference, locked
from device.protocol.frames import (
    ECHO_ANCHOR,
    ECHO_TICKS,
    ECHO_TOKEN,
    IN_SYNC,
    NO_ECHO,
    TIME_HI,
    TIME_LO,
)
from device.protocol.radio_time import HALF_BITS
from device.protocol.tuning import (
    JOINER_WEIGHT,
    MAX_PATH_TICKS,
    MAX_RANGE_MISSES,
    MAX_SPREAD_Q8,
    MEMORY_RANGES,
    RANGE_GATE_Q8,
    RANGE_GATE_SPREADS,
    SPREAD_RANGES_LOG2,
)
from device.radio import RX_STAMP_HI, RX_STAMP_LO
from device.viper import const, inline, micropython, ptr32

_NO_FLIGHT = const(1 << 23)  # more than a frame can carry
_FLIGHT_HI_BITS = const(6)  # a longer flight is not worked out, as it could overflow


@micropython.viper
def _flight_ticks(state: ptr32, own: ptr32, rx_hi: int, rx_lo: int, hi: int, lo: int) -> int:
    """An arrival, reckoned from this anchor's newest stamp, minus the frame's stamp (hi, lo)."""
    span_hi = int(hi_difference(rx_hi, state[int(SENT_HI)]))
    span_lo = rx_lo - state[int(SENT_LO)]
    flight_hi = span_hi + int(hi_difference(own[int(TIME_HI)], hi))
    middle_hi = int(hi_difference(rx_hi, state[int(KALMAN) + int(LOCAL_HI)])) - (span_hi >> 1)
    if (int(magnitude(span_hi)) | int(magnitude(middle_hi))) >> int(GAP_BITS) or int(
        magnitude(flight_hi)
    ) >> _FLIGHT_HI_BITS:
        return _NO_FLIGHT
    skew = state[int(KALMAN) + int(SKEW)]
    skew += int(mul15(state[int(KALMAN) + int(DRIFT)], middle_hi >> 1))
    gained = (int(gained_q4(skew, span_hi, span_lo)) + 8) >> 4
    flight = (flight_hi << int(HALF_BITS)) + span_lo + own[int(TIME_LO)] - lo + gained
    if int(magnitude(flight)) >= _NO_FLIGHT:
        return _NO_FLIGHT
    return flight


@micropython.viper
def measure(state: ptr32, own: ptr32, heard: ptr32, rx: ptr32, peer: int, echo_ticks: int) -> int:
    """Refine the delay to a peer whose frame echoes this anchor's last one."""
    back_ticks = int(
        _flight_ticks(
            state,
            own,
            rx[int(RX_STAMP_HI)],
            rx[int(RX_STAMP_LO)],
            heard[int(TIME_HI)],
            heard[int(TIME_LO)],
        )
    )
    round_trip = echo_ticks + back_ticks
    if (
        back_ticks == _NO_FLIGHT
        or int(magnitude(round_trip)) >= 2 * int(MAX_PATH_TICKS)
        or not int(locked(state, int(KALMAN)))
    ):
        return 0
    ranges = state[peer + int(PEER_RANGES)]
    error_q8 = (round_trip << 7) - state[peer + int(PEER_DELAY_Q8)]  # half the trip, Q8
    # The gate widens on an obstructed link, and in a long round, over which the crystals wander.
    spread_q8 = state[peer + int(PEER_SPREAD_Q8)]
    gate_q8 = int(RANGE_GATE_Q8) + int(RANGE_GATE_SPREADS) * spread_q8
    size_q8 = int(magnitude(error_q8))
    if size_q8 > gate_q8:
        size_q8 = gate_q8
    spread_q8 += (size_q8 - spread_q8) >> int(SPREAD_RANGES_LOG2)
    if ranges and spread_q8 < int(MAX_SPREAD_Q8):
        state[peer + int(PEER_SPREAD_Q8)] = spread_q8
    if size_q8 == gate_q8:
        state[peer + int(PEER_RANGE_MISSES)] += 1
        if int(measured(state, peer)) and state[peer + int(PEER_RANGE_MISSES)] < int(
            MAX_RANGE_MISSES
        ):
            return 0
        ranges = 0
    if ranges < int(MEMORY_RANGES):
        ranges += 1
    state[peer + int(PEER_RANGES)] = ranges
    state[peer + int(PEER_RANGE_MISSES)] = 0
    state[peer + int(PEER_DELAY_Q8)] += (error_q8 + (ranges >> 1)) // ranges
    return 0


@inline
@micropython.viper
def nominate(state: ptr32, heard: ptr32, rx: ptr32, peer: int) -> int:
    """Keep the two frames whose senders have waited longest for an echo, joiners first."""
    priority = (int(rounds_since(state, peer + int(PEER_ECHOED_ROUND))) & 0xFFFF) + 1
    if not heard[int(IN_SYNC)]:
        priority *= int(JOINER_WEIGHT)
    echo = int(ECHOES)
    other = echo + int(ECHO_WORDS)
    if state[other + int(ECHO_PEER)] == peer or (
        state[echo + int(ECHO_PEER)] != peer
        and state[other + int(ECHO_PRIORITY)] < state[echo + int(ECHO_PRIORITY)]
    ):
        echo = other
    if priority > state[echo + int(ECHO_PRIORITY)] or state[echo + int(ECHO_PEER)] == peer:
        state[echo + int(ECHO_PRIORITY)] = priority
        state[echo + int(ECHO_PEER)] = peer
        state[echo + int(ECHO_RX_HI)] = rx[int(RX_STAMP_HI)]
        state[echo + int(ECHO_RX_LO)] = rx[int(RX_STAMP_LO)]
        state[echo + int(ECHO_STAMP_HI)] = heard[int(TIME_HI)]
        state[echo + int(ECHO_STAMP_LO)] = heard[int(TIME_LO)]
    return 0


@micropython.viper
def write_echoes(state: ptr32, own: ptr32, most: int) -> int:
    """Fill in up to `most` echoes of a frame that has its stamp."""
    index = 0
    while index < 2:
        echo = int(ECHOES) + int(ECHO_WORDS) * index
        own[int(ECHO_ANCHOR) + index] = int(NO_ECHO)
        own[int(ECHO_TICKS) + index] = 0
        if state[echo + int(ECHO_PRIORITY)] and index < most:
            flight = int(
                _flight_ticks(
                    state,
                    own,
                    state[echo + int(ECHO_RX_HI)],
                    state[echo + int(ECHO_RX_LO)],
                    state[echo + int(ECHO_STAMP_HI)],
                    state[echo + int(ECHO_STAMP_LO)],
                )
            )
            peer = state[echo + int(ECHO_PEER)]
            state[peer + int(PEER_ECHOED_ROUND)] = state[int(ROUND)]
            if flight != _NO_FLIGHT:
                own[int(ECHO_ANCHOR) + index] = int(peer_id(peer))
                own[int(ECHO_TOKEN) + index] = state[peer + int(PEER_TOKEN)]
                own[int(ECHO_TICKS) + index] = flight
        index += 1
    return 0


@inline
@micropython.viper
def clear_echoes(state: ptr32) -> int:
    """After each round, sent or not: an echo must be of its sender's latest frame."""
    echo = int(ECHOES)
    while echo < int(ECHOES) + 2 * int(ECHO_WORDS):
        state[echo + int(ECHO_PRIORITY)] = 0
        state[echo + int(ECHO_PEER)] = 0
        echo += int(ECHO_WORDS)
    return 0
