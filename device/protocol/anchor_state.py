"""The slots of the one int32 buffer that an anchor's kernels share, called `state` in them.

They also share two sets of frame fields: `heard`, the frame just received, and `own`, the next
to be sent, which is where the anchor's id, reference, hops, beat and round length are kept.
"""

from device.fixed import COUNT_MASK
from device.viper import const, inline, micropython, ptr32

# Two records of clock.py. Both follow the parent's stamps; DELAY_Q4 on top gives network time.
KALMAN = const(0)
PAIR = const(23)  # the paper's method, kept only if USE_PAIR

# Counters, modulo 2**30, in the order of their names.
COUNTER_NAMES = ("sent", "late_sends", "lost_sends", "rejoins", "takeovers", "parent_changes",
                 "clock_outliers", "clock_restarts", "duplicate_ids", "foreign_frames",
                 "unknown_frames")  # fmt: skip
SENT_FRAMES = const(46)
LATE_SENDS = const(47)
LOST_SENDS = const(48)
REJOINS = const(49)
TAKEOVERS = const(50)
PARENT_CHANGES = const(51)
CLOCK_OUTLIERS = const(52)
CLOCK_RESTARTS = const(53)
DUPLICATE_IDS = const(54)
FOREIGN_FRAMES = const(55)
UNKNOWN_FRAMES = const(56)

# Settings.
USE_PAIR = const(57)
TX_DELAY_TICKS = const(58)
TAIL_US = const(59)  # from a frame's timestamp until its arrival is sure to have been flagged
WANTED_SLOT_US = const(100)  # its config's, which holds while it is the reference

# Election.
MODE = const(60)
ROUND = const(61)  # the anchor's own count of rounds, modulo 2**30
PARENT = const(62)  # index in `state` of the parent's peer record
PARENT_ROUND = const(63)  # ROUND when it became the parent
ESTABLISHED = const(64)  # 1 if the timeline has more than its reference
BEAT_ROUND = const(65)  # ROUND when the beat last advanced
COMPANY_ROUND = const(66)  # ROUND when another anchor of the timeline was last heard
LISTEN_SLOTS = const(67)  # of silence still to pass before founding a timeline
MUTE_ROUNDS = const(68)  # still to pass before joining, after meeting a twin
UNANSWERED = const(69)  # frames sent out of sync since the parent last echoed anyone
SHUNNED = const(70)  # the peer record of an anchor that seems deaf, or 0
RANDOM = const(71)  # 16 bits
NOISE = const(72)  # low bits of a recent radio time
DUPLICATE_ID = const(73)  # the last one seen, or -1
FOREIGN_NETWORK = const(74)  # likewise

# Schedule. A coarse time is bits 10..39 of the local radio time.
ROUND_START = const(75)  # coarse: slot 0 of the round of the next turn
TURN_SLOT = const(76)
TURN_TIME = const(77)  # coarse
ARM_US = const(78)  # host time at which to arm for the turn
GIVE_UP_US = const(79)  # host time by which that frame must have left
CONGESTION = const(80)  # errors and strangers' frames in the slots of missing peers
FRAME_WAITS = const(81)  # 1 if a frame has been left in the driver until after arming
RADIO_TIME = const(82)  # coarse, and
HOST_US = const(83)  # the host time of the same moment

# Sync and ranging.
DELAY_Q4 = const(84)  # ticks from the parent's stamp to the arrival here
PARENT_SIGMA_MM = const(85)
SENT_HI = const(86)  # the local time of the stamp in `own`
SENT_LO = const(87)
ECHOES = const(88)  # two records: the frames to echo in the next turn
ECHO_PRIORITY = const(0)  # 0 if the record is empty
ECHO_PEER = const(1)
ECHO_RX_HI = const(2)
ECHO_RX_LO = const(3)
ECHO_STAMP_HI = const(4)
ECHO_STAMP_LO = const(5)
ECHO_WORDS = const(6)

PEERS = const(101)  # 32 records, by anchor id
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
