"""The slots of the one int32 buffer that an anchor's kernels share, called `state` in them.

They also share two sets of frame fields: `heard`, the frame just received, and `own`, the next
to be sent, which is where the anchor's id, reference, hops, beat and round length are kept.
"""

from device.fixed import COUNT_MASK
from device.viper import const, inline, micropython, ptr32

# An echo: a frame that was heard, to be answered in the next turn. Priority 0 is an empty record.
ECHO_PRIORITY = const(0)  # [1] 0..2^20; each round
ECHO_PEER = const(ECHO_PRIORITY + 1)  # [1] index in `state`, 0..2^10; each round
# Its arrival in local time, and its stamp.
ECHO_RX_HI = const(ECHO_PEER + 1)  # [1] 0..1048575; a frame that takes the record
ECHO_RX_LO = const(ECHO_RX_HI + 1)  # [1] 0..1048575; likewise
ECHO_STAMP_HI = const(ECHO_RX_LO + 1)  # [1] 0..1048575; likewise
ECHO_STAMP_LO = const(ECHO_STAMP_HI + 1)  # [1] 0..1048575; likewise
ECHO_WORDS = const(ECHO_STAMP_LO + 1)  # [end]

# A peer: what is known of another anchor. A new token shows that it has rebooted.
# The mean time between its frames; 0 if it was never heard.
PEER_GAP_Q12 = const(0)  # [1] rounds Q12, 0..8; a new token
PEER_HEARD_ROUND = const(PEER_GAP_Q12 + 1)  # [1] ROUND, count; its frame
PEER_TOKEN = const(PEER_HEARD_ROUND + 1)  # [1] 0..255; a new token
PEER_LEVEL_Q8 = const(PEER_TOKEN + 1)  # [1] dBm Q8, -128..0; its frame
PEER_IN_SYNC = const(PEER_LEVEL_Q8 + 1)  # [1] flag; its frame
PEER_ECHOED_ROUND = const(PEER_IN_SYNC + 1)  # [1] ROUND, count; an echo of its frame
# The mean of the two-way ranges, their number, and how many in a row have missed the gate.
PEER_DELAY_Q8 = const(PEER_ECHOED_ROUND + 1)  # [1] ticks Q8, -2^17..2^17; a first range
PEER_RANGES = const(PEER_DELAY_Q8 + 1)  # [1] 0..512; a new token, misses, a jump of its stamps
PEER_RANGE_MISSES = const(PEER_RANGES + 1)  # [1] 0..255; a range that is used
# The beat of its timeline when this anchor left that, or -1, and when that was.
PEER_LEFT_BEAT = const(PEER_RANGE_MISSES + 1)  # [1] -1..255; leaving its timeline
PEER_LEFT_ROUND = const(PEER_LEFT_BEAT + 1)  # [1] ROUND, count; leaving its timeline
# The mean distance of a range from PEER_DELAY_Q8.
PEER_SPREAD_Q8 = const(PEER_LEFT_ROUND + 1)  # [1] ticks Q8, 0..2^10; never
PEER_WORDS = const(PEER_SPREAD_Q8 + 1)  # [end]

# The state. Two trackers follow the parent's stamps; DELAY_Q4 on top gives network time.
_CLOCK_WORDS = const(24)
KALMAN = const(0)  # [1 x clock.WORDS]
# The paper's method, kept only if USE_PAIR.
PAIR = const(KALMAN + _CLOCK_WORDS)  # [1 x clock.WORDS]

# Counters, in the order of their names.
COUNTER_NAMES = ("sent", "late_sends", "lost_sends", "rejoins", "takeovers", "parent_changes",
                 "clock_outliers", "clock_restarts", "duplicate_ids", "foreign_frames",
                 "unknown_frames")  # fmt: skip
SENT_FRAMES = const(PAIR + _CLOCK_WORDS)  # [1] count; never
LATE_SENDS = const(SENT_FRAMES + 1)  # [1] count; never
LOST_SENDS = const(LATE_SENDS + 1)  # [1] count; never
REJOINS = const(LOST_SENDS + 1)  # [1] count; never
TAKEOVERS = const(REJOINS + 1)  # [1] count; never
PARENT_CHANGES = const(TAKEOVERS + 1)  # [1] count; never
CLOCK_OUTLIERS = const(PARENT_CHANGES + 1)  # [1] count; never
CLOCK_RESTARTS = const(CLOCK_OUTLIERS + 1)  # [1] count; never
DUPLICATE_IDS = const(CLOCK_RESTARTS + 1)  # [1] count; never
FOREIGN_FRAMES = const(DUPLICATE_IDS + 1)  # [1] count; never
UNKNOWN_FRAMES = const(FOREIGN_FRAMES + 1)  # [1] count; never

# Settings.
USE_PAIR = const(UNKNOWN_FRAMES + 1)  # [1] flag; never
TX_DELAY_TICKS = const(USE_PAIR + 1)  # [1] ticks, 0..65535; never
# From a frame's timestamp until its arrival is sure to have been flagged.
TAIL_US = const(TX_DELAY_TICKS + 1)  # [1] us, 0..10000; never
# From the start of a frame until then, and for the transmitter to power up.
AIR_US = const(TAIL_US + 1)  # [1] us, 0..20000; never
# The slot that a network starts with, and 1 if the user has set it.
FIRST_SLOT_US = const(AIR_US + 1)  # [1] us, 0..10000; never
KEEP_SLOT = const(FIRST_SLOT_US + 1)  # [1] flag; never

# Election.
MODE = const(KEEP_SLOT + 1)  # [1] 0..2; listening
# The anchor's own count of rounds.
ROUND = const(MODE + 1)  # [1] count; never
# The parent's peer record, and when it became the parent.
PARENT = const(ROUND + 1)  # [1] index in `state`, 0..2^10; a new parent
PARENT_ROUND = const(PARENT + 1)  # [1] ROUND, count; a new parent
# 1 if the timeline has more than its reference.
ESTABLISHED = const(PARENT_ROUND + 1)  # [1] flag; a new timeline
BEAT_ROUND = const(ESTABLISHED + 1)  # [1] ROUND, count; a newer beat
COMPANY_ROUND = const(BEAT_ROUND + 1)  # [1] ROUND, count; a frame of the timeline
# Silence still to pass before founding a timeline.
LISTEN_SLOTS = const(COMPANY_ROUND + 1)  # [1] slots, -100..2^13; listening
# Still to pass before joining.
MUTE_ROUNDS = const(LISTEN_SLOTS + 1)  # [1] rounds, 0..255; meeting a twin
# Frames sent out of sync.
UNANSWERED = const(MUTE_ROUNDS + 1)  # [1] 0..255; any echo by the parent, a new timeline
# The peer record of an anchor that seems deaf, or 0.
SHUNNED = const(UNANSWERED + 1)  # [1] index in `state`, 0..2^10; any echo by it
RANDOM = const(SHUNNED + 1)  # [1] 0..65535; never
# Low bits of a recent radio time.
NOISE = const(RANDOM + 1)  # [1] 0..1048575; each frame
# The last of each that was seen, or -1.
DUPLICATE_ID = const(NOISE + 1)  # [1] -1..31; never
FOREIGN_NETWORK = const(DUPLICATE_ID + 1)  # [1] -1..65535; never

# Schedule. radio_time.py says what a coarse time is.
# Slot 0 of the round of the next turn.
ROUND_START = const(FOREIGN_NETWORK + 1)  # [1] coarse, ticks; a frame of the parent
TURN_SLOT = const(ROUND_START + 1)  # [1] 0..99; each turn
TURN_TIME = const(TURN_SLOT + 1)  # [1] coarse, ticks; each turn
# When to arm for the turn, and the slots before it that are not heard then.
ARM_US = const(TURN_TIME + 1)  # [1] host us, ticks; each turn
DEAF_SLOTS = const(ARM_US + 1)  # [1] 0..49; each turn
# 1 from arming, or letting the turn pass, until the turn's end; and the latest time for that.
IN_TURN = const(DEAF_SLOTS + 1)  # [1] flag; each turn
END_US = const(IN_TURN + 1)  # [1] host us, ticks; each turn
# Errors and strangers' frames in the slots of missing peers.
CONGESTION = const(END_US + 1)  # [1] count; a shift of the round
# 1 if a frame has been left in the radio until after arming.
FRAME_WAITS = const(CONGESTION + 1)  # [1] flag; each turn
# One moment on both clocks.
RADIO_TIME = const(FRAME_WAITS + 1)  # [1] coarse, ticks; each turn
HOST_US = const(RADIO_TIME + 1)  # [1] host us, ticks; each turn

# Sync and ranging.
# From the parent's stamp to the arrival here.
DELAY_Q4 = const(HOST_US + 1)  # [1] ticks Q4, -2^17..2^17; a new parent
PARENT_SIGMA_MM = const(DELAY_Q4 + 1)  # [1] mm, 0..255; a frame of the parent
# The local time of the stamp in `own`.
SENT_HI = const(PARENT_SIGMA_MM + 1)  # [1] 0..1048575; each frame sent
SENT_LO = const(SENT_HI + 1)  # [1] 0..1048575; each frame sent
ECHOES = const(SENT_LO + 1)  # [2 x ECHO_WORDS]

# Pacing. The mean time that a frame takes this host, and its usual worst from ARM_US to armed.
FRAME_COST_Q4 = const(ECHOES + 2 * ECHO_WORDS)  # [1] us Q4, 0..20000; never
LAG_Q10 = const(FRAME_COST_Q4 + 1)  # [1] us Q10, 0..20000; a longer slot
# The slot in which that was measured.
LAG_SLOT_US = const(LAG_Q10 + 1)  # [1] us, 0..10000; each send
# What must lie between the last frame heard and the anchor's own.
LEAD_US = const(LAG_SLOT_US + 1)  # [1] us, 0..50000; each send
# How long before ARM_US to restart the receiver, or 0 for not at all.
SHUFFLE_US = const(LEAD_US + 1)  # [1] us, 0..1000000; each round
# 1 if the next turn is to pass, should the anchor arm early.
LISTENS = const(SHUFFLE_US + 1)  # [1] flag; each round
# The slot that this host needs; those asked for in this lease and the last; the longest of them.
OWN_NEED_US = const(LISTENS + 1)  # [1] us, 0..10000; each round
ASKED_US = const(OWN_NEED_US + 1)  # [1] us, 0..10000; each lease
ASKED_BEFORE_US = const(ASKED_US + 1)  # [1] us, 0..10000; each lease
NEEDED_SLOT_US = const(ASKED_BEFORE_US + 1)  # [1] us, 0..10000; each round
# The slot that holds while the anchor is the reference.
WANTED_SLOT_US = const(NEEDED_SLOT_US + 1)  # [1] us, 0..10000; each round

# By anchor id.
PEERS = const(WANTED_SLOT_US + 1)  # [frames.MAX_ANCHORS x PEER_WORDS]
STATE_WORDS = const(PEERS + 32 * PEER_WORDS)  # [end]

# Values of MODE.
LISTENING = const(0)
FOLLOWING = const(1)
LEADING = const(2)

_MEASURED_RANGES = const(3)


@inline
@micropython.viper
def peer_record(anchor: int) -> int:
    return PEERS + PEER_WORDS * anchor


@inline
@micropython.viper
def peer_id(peer: int) -> int:
    return (peer - PEERS) // PEER_WORDS


@inline
@micropython.viper
def measured(state: ptr32, peer: int) -> int:
    """1 if enough ranges agree on the delay to a peer."""
    return (state[peer + PEER_RANGES] + 512 - _MEASURED_RANGES) >> 9


@inline
@micropython.viper
def rounds_since(state: ptr32, slot: int) -> int:
    """The age of a ROUND noted in a slot."""
    return (state[ROUND] - state[slot]) & int(COUNT_MASK)


@micropython.viper
def count(state: ptr32, counter: int) -> int:
    state[counter] = (state[counter] + 1) & int(COUNT_MASK)
    return 0


@micropython.viper
def draw(state: ptr32) -> int:
    """16 random bits. The radio's noise sets identical boards apart."""
    state[RANDOM] = (state[RANDOM] * 25173 + 13849 + (state[NOISE] & 0xFFFF)) & 0xFFFF
    return state[RANDOM]
