"""The slots of the one int32 buffer that an anchor's kernels share, called `state` in them.

They also share two sets of frame fields: `heard`, the frame just received, and `own`, the next
to be sent, which is where the anchor's id, reference, hops, beat and round length are kept.
"""

from device.viper import const, inline, micropython, ptr32

# Two records of clock.py. Both follow the parent's stamps; DELAY_Q4 on top gives network time.
KALMAN = const(0)
PAIR = const(26)  # the paper's method, kept only if USE_PAIR

# Counters, modulo 2**30, in the order of their names.
COUNTER_NAMES = ("sent", "late_sends", "lost_sends", "rejoins", "takeovers", "parent_changes",
                 "clock_outliers", "clock_restarts", "duplicate_ids", "foreign_frames",
                 "unknown_frames")  # fmt: skip
SENT_FRAMES = const(52)
LATE_SENDS = const(53)
LOST_SENDS = const(54)
REJOINS = const(55)
TAKEOVERS = const(56)
PARENT_CHANGES = const(57)
CLOCK_OUTLIERS = const(58)
CLOCK_RESTARTS = const(59)
DUPLICATE_IDS = const(60)
FOREIGN_FRAMES = const(61)
UNKNOWN_FRAMES = const(62)

# Settings.
USE_PAIR = const(63)
TX_DELAY_TICKS = const(64)
TAIL_US = const(65)  # from a frame's timestamp until its arrival is sure to have been flagged

# Election.
MODE = const(66)
ROUND = const(67)  # the anchor's own count of rounds, modulo 2**30
PARENT = const(68)  # index in `state` of the parent's peer record
PARENT_ROUND = const(69)  # ROUND when it became the parent
ESTABLISHED = const(70)  # 1 if the timeline has more than its reference
BEAT_ROUND = const(71)  # ROUND when the beat last advanced
COMPANY_ROUND = const(72)  # ROUND when another anchor of the timeline was last heard
LISTEN_SLOTS = const(73)  # of silence still to pass before founding a timeline
MUTE_ROUNDS = const(74)  # still to pass before joining, after meeting a twin
UNANSWERED = const(75)  # frames sent out of sync since the parent last echoed anyone
SHUNNED = const(76)  # the peer record of an anchor that seems deaf, or 0
RANDOM = const(77)  # 16 bits
NOISE = const(78)  # low bits of a recent radio time
DUPLICATE_ID = const(79)  # the last one seen, or -1
FOREIGN_NETWORK = const(80)  # likewise

# Schedule. A coarse time is bits 10..39 of the local radio time.
ROUND_START = const(81)  # coarse: slot 0 of the round of the next turn
TURN_SLOT = const(82)
TURN_TIME = const(83)  # coarse
ARM_US = const(84)  # host time at which to arm for the turn
GIVE_UP_US = const(85)  # host time by which that frame must have left
RADIO_TIME = const(86)  # coarse, and
HOST_US = const(87)  # the host time of the same moment

# Sync and ranging.
DELAY_Q4 = const(88)  # ticks from the parent's stamp to the arrival here
PARENT_SIGMA_MM = const(89)
SENT_HI = const(90)  # the local time of the stamp in `own`
SENT_LO = const(91)
ECHOES = const(92)  # two records: the frames to echo in the next turn
ECHO_PRIORITY = const(0)  # 0 if the record is empty
ECHO_PEER = const(1)
ECHO_RX_HI = const(2)
ECHO_RX_LO = const(3)
ECHO_STAMP_HI = const(4)
ECHO_STAMP_LO = const(5)
ECHO_WORDS = const(6)

PEERS = const(104)  # 32 records, by anchor id
PEER_GAP_Q12 = const(0)  # mean rounds between its frames, up to 8; 0 if never heard
PEER_HEARD_ROUND = const(1)
PEER_TOKEN = const(2)
PEER_LEVEL_Q8 = const(3)  # dBm
PEER_IN_SYNC = const(4)
PEER_ECHOED_ROUND = const(5)
PEER_DELAY_Q8 = const(6)  # ticks, within +-2**25
PEER_RANGES = const(7)  # measurements in that mean, up to 256
PEER_RANGE_MISSES = const(8)
PEER_LEFT_BEAT = const(9)  # of its timeline when this anchor left that, or -1
PEER_LEFT_ROUND = const(10)
PEER_SPREAD_Q8 = const(11)  # ticks: the mean distance of a range from PEER_DELAY_Q8
PEER_WORDS = const(12)

STATE_WORDS = const(PEERS + 32 * PEER_WORDS)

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
    return (state[ROUND] - state[slot]) & 0x3FFFFFFF


@micropython.viper
def count(state: ptr32, counter: int) -> int:
    state[counter] = (state[counter] + 1) & 0x3FFFFFFF
    return 0


@micropython.viper
def draw(state: ptr32) -> int:
    """16 random bits. The radio's noise sets identical boards apart."""
    state[RANDOM] = (state[RANDOM] * 25173 + 13849 + (state[NOISE] & 0xFFFF)) & 0xFFFF
    return state[RANDOM]
