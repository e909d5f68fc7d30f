"""An anchor's state in words and plain units, for the REPL."""

from device.protocol import anchor_state as slots
from device.protocol import clock, frames
from device.protocol.tuning import TICK_NM
from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from array import array

_SKEW_PER_PPM = 1099511.6  # see clock.SKEW
_GONE_ROUNDS = 32


def describe(state: "array[int]", own: "array[int]", status: dict) -> None:
    """Add the anchor's entries to a node's status."""
    mode = state[slots.MODE]
    following = mode == slots.FOLLOWING
    active = mode != slots.LISTENING
    round_s = own[frames.ROUND_SLOTS] * own[frames.SLOT_US] / 1e6
    status["role"] = "anchor"
    status["id"] = own[frames.ANCHOR]
    status["network"] = own[frames.NETWORK]
    status["sync"] = {
        "state": _sync_state(state, own),
        "in_sync": bool(own[frames.IN_SYNC]),
        "reference": own[frames.REFERENCE] if active else None,
        "parent": slots.peer_id(state[slots.PARENT]) if following else None,
        "hops": own[frames.HOPS] if active else None,
        "sigma_m": own[frames.SIGMA_MM] / 1000 if own[frames.IN_SYNC] else None,
        "skew_ppm": round(state[slots.KALMAN + clock.SKEW] / _SKEW_PER_PPM, 3) if active else None,
    }
    status["schedule"] = _describe_schedule(state, own)
    status["anchors"] = {
        anchor: _describe_peer(state, slots.peer_record(anchor), round_s)
        for anchor in range(frames.MAX_ANCHORS)
        if state[slots.peer_record(anchor) + slots.PEER_GAP_Q12]
    }
    for key, slot in (
        ("duplicate_id", slots.DUPLICATE_ID),
        ("foreign_network", slots.FOREIGN_NETWORK),
    ):
        status[key] = state[slot] if state[slot] >= 0 else None
    for index, name in enumerate(slots.COUNTER_NAMES):
        status["counters"][name] = state[slots.SENT_FRAMES + index]


def _describe_schedule(state: "array[int]", own: "array[int]") -> dict:
    slot_us, needed_us = own[frames.SLOT_US], state[slots.NEEDED_SLOT_US]
    return {
        "slot_us": slot_us,
        "round_slots": own[frames.ROUND_SLOTS],
        "needed_slot_us": needed_us,
        "arms_early": state[slots.DEAF_SLOTS] > 0,
        "lengthened": slot_us > state[slots.FIRST_SLOT_US] and not state[slots.KEEP_SLOT],
        "too_short": needed_us > slot_us,
    }


def _sync_state(state: "array[int]", own: "array[int]") -> str:
    if state[slots.MODE] == slots.LISTENING:
        return "duplicate id" if state[slots.MUTE_ROUNDS] else "listening"
    if state[slots.MODE] == slots.LEADING:
        return "reference" if own[frames.IN_SYNC] else "alone"
    return "following" if own[frames.IN_SYNC] else "joining"


def _describe_peer(state: "array[int]", peer: int, round_s: float) -> dict:
    age_rounds = slots.rounds_since(state, peer + slots.PEER_HEARD_ROUND)
    rate_hz = 4096 / state[peer + slots.PEER_GAP_Q12] / round_s
    distance_m = state[peer + slots.PEER_DELAY_Q8] / 256 * (TICK_NM / 1e9)
    return {
        "rate_hz": round(rate_hz, 1) if age_rounds < _GONE_ROUNDS else 0.0,
        "age_s": round(age_rounds * round_s, 2),
        "level_dbm": round(state[peer + slots.PEER_LEVEL_Q8] / 256, 1),
        "in_sync": bool(state[peer + slots.PEER_IN_SYNC]),
        "distance_m": round(distance_m, 3) if slots.measured(state, peer) else None,
    }
