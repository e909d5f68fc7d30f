"""The layout of the datagrams in which a tag sends its fixes and its health.

A datagram is little-endian 32-bit words: a head and one body. The tag's name, in UTF-8, is all the
bytes that follow. docs/manual/outputs.md describes it for other programs.
"""

from device.viper import const

MAGIC = const(0x574F)  # "OW"
VERSION = const(1)
FIX = const(1)
HEALTH = const(2)

DEFAULT_PORT = const(7450)
MAX_NAME_BYTES = const(32)
NAME_WORDS = const(MAX_NAME_BYTES // 4)
MAX_ANCHORS = const(32)
MAX_RATE_HZ = const(100)

# The head. KIND is MAGIC | VERSION << 16 | (FIX or HEALTH) << 24.
KIND = const(0)
SEQUENCE = const(1)  # counts the datagrams of this kind, modulo 2**30
SECONDS = const(2)  # since the tag began to send
MICROSECONDS = const(3)
HEAD_WORDS = const(4)

# A fix: position, velocity and standard deviations in Q16, then one of estimation/reasons.py.
STATE = const(HEAD_WORDS)
REASON = const(STATE + 9)
FIX_END = const(REASON + 1)

# Health: counters since the start, then a row for each anchor.
SHED = const(HEAD_WORDS)  # slots missed for want of time
SKIPPED = const(SHED + 1)  # datagrams that could not be sent
PROMISED_AXES = const(SKIPPED + 1)  # 2 if `valid` speaks of x and y only, else 3
ANCHOR_COUNT = const(PROMISED_AXES + 1)
ROWS = const(ANCHOR_COUNT + 1)

ID_AND_FLAGS = const(0)  # the id is the low byte
PLACE = const(1)  # x, y, z: m Q16
RESIDUAL = const(4)  # m Q16
LEVEL = const(5)  # dBm Q8
INTERVAL_US = const(6)  # from frame to frame; 0 if that is unknown
AGE_US = const(7)  # of its last frame
ROW_WORDS = const(8)

BLOCKED = const(0x100)  # its path looks too long
LEFT_OUT = const(0x200)  # its position is known to be wrong

MAX_BYTES = const(4 * (ROWS + MAX_ANCHORS * ROW_WORDS) + MAX_NAME_BYTES)
