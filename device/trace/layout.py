"""The kinds of record in a trace, and the slots of the buffer that queue and writer share."""

from device.viper import const

# A record's first byte. Those of the sensors are in device/roles/parts.py.
HEADER = const(0x48)  # H
STATE = const(0x53)  # S
DROPPED = const(0x44)  # D
FRAME = const(0x46)  # F
TDOA = const(0x54)  # T
FIX = const(0x58)  # X

# The words of a TDOA record: two anchors, and the distance to b minus that to a.
TDOA_A = const(0)  # [1] any; each record
TDOA_B = const(TDOA_A + 1)  # [1] any; each record
TDOA_DIFFERENCE_MM = const(TDOA_B + 1)  # [1] mm, any; each record
TDOA_WORDS = const(TDOA_DIFFERENCE_MM + 1)  # [end]

# The first three slots start every record: its number, the wraps of the clock, and the clock.
SEQUENCE = const(0)  # [1] 0..1048575; never
LAPS = const(SEQUENCE + 1)  # [1] -1..2^30; never
NOW_US = const(LAPS + 1)  # [1] us, -1..1073741823; each call, and -1 before the first
# A snapshot's records have this too: the buffer's index << 20 | the first word. Or a count.
PLACE = const(NOW_US + 1)  # [1] count; each record of a snapshot

# What `queue.append` takes: how many of the slots above, and which of its words and bytes.
LEADING = const(PLACE + 1)  # [1] 0..4; each record of a snapshot
FIRST_WORD = const(LEADING + 1)  # [1] 0..2^20; each record
END_WORD = const(FIRST_WORD + 1)  # [1] 0..2^20; each record
FIRST_BYTE = const(END_WORD + 1)  # [1] 0..2^20; each record of a snapshot
END_BYTE = const(FIRST_BYTE + 1)  # [1] 0..2^20; each record

# The ring: its size, how much of it waits to be written, and where the next byte enters.
SIZE = const(END_BYTE + 1)  # [1] bytes, count; never
USED = const(SIZE + 1)  # [1] bytes, count; never
HEAD = const(USED + 1)  # [1] bytes, count; never
CRC = const(HEAD + 1)  # [1] 0..65535; each record

# The link's speed, or 0 if it sets no limit.
RATE = const(CRC + 1)  # [1] bytes/us Q16, 0..0.4; never
# What may be written now, what may be recorded now, and the share of that for all but the radio.
# They are negative in debt.
LINK = const(RATE + 1)  # [1] bytes Q16, -2^15..112; never
BUDGET = const(LINK + 1)  # [1] bytes Q16, -2^15..512; never
SENSOR_BUDGET = const(BUDGET + 1)  # [1] bytes Q16, -2^15..512; never
# Frames that are still taken whatever the budget.
RUN_LEFT = const(SENSOR_BUDGET + 1)  # [1] 0..14; each run of frames
WAITED_US = const(RUN_LEFT + 1)  # [1] us, 0..50000; an empty ring, or a full page
# Whether the trace holds every input since its last snapshot.
IN_STEP = const(WAITED_US + 1)  # [1] flag; a dropped input
# Inputs that found no room, how many of them the trace has owned up to, and inputs refused.
DROPS = const(IN_STEP + 1)  # [1] count; never
MARKED_DROPS = const(DROPS + 1)  # [1] count; never
THINNED = const(MARKED_DROPS + 1)  # [1] count; never

CRC_TABLE = const(THINNED + 1)  # [256] 0..65535; never
WORDS = const(CRC_TABLE + 256)  # [end]
