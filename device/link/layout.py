"""What a host and a running node say to each other, and the slots of the link's buffer.

The host sends single bytes, called keys. The node sends messages of little-endian words:

    MARK | kind << 8 | words in the body << 16;  its `ticks_us`;  the body;  the XOR of all these

Nothing here is stored, so it may change between releases, but for KNOCK and the HELLO it earns.
"""

from device.viper import const

MARK = const(0xA5)
HEAD_WORDS = const(2)

# Keys. Until KNOCK, which a prompt ignores, the node ignores all others.
KNOCK = const(0x1E)  # Ctrl-^: drop all that was asked for before, and send HELLO
MORE = const(0x2B)  # "+": the host has read all so far, and has room for WINDOW_BYTES
STOP = const(0x2E)  # ".": send what is queued and a BYE, then fall silent
ASK_STATE = const(0x73)  # "s": send one STATE
ASK_ANCHORS = const(0x61)  # "a": send a round of ANCHOR, or failing that a STATE
ASK_TRACE = const(0x74)  # "t": send a SNAPSHOT, and then every input
# These two take a number, whose decimal digits come before them.
ASK_FIXES = const(0x66)  # "f": send a FIX every so many microseconds
SET_RATE = const(0x72)  # "r": the port carries so many bytes a second; 0 for no limit
WINDOW_BYTES = const(2048)  # twice this fits the host's driver, even if the reader is stopped

# Kinds of message. A sensor's samples have the letter of its records in a trace.
# These two have bytes after their words, and the number of bytes is their first word.
HELLO = const(0)  # JSON: the node's release, configuration and the lengths of its buffers
FRAME = const(1)  # the radio's `rx` and `frame`
FIX = const(2)  # what `Locator.read` gave, then `Locator.reason`
# A buffer, or its next stretch: its index, then for each GROUP_WORDS a mask of the words that are
# not 0, and those words.
PART = const(3)
# The body of the other four is a report. Two follow a PART of every buffer, all of one instant.
STATE = const(4)
SNAPSHOT = const(5)  # every input from here on follows, until one is dropped
BEAT = const(6)  # four a second, while the queue is empty that often
BYE = const(7)
GROUP_WORDS = const(30)
# A tag sends one for each anchor, so that a slow port can carry fixes between them. The last of a
# round ends before ANCHOR_HEARD.
ANCHOR = const(8)
ANCHOR_SHED = const(0)
ANCHOR_VERDICT = const(1)
ANCHOR_CULPRIT = const(2)
ANCHOR_AT = const(3)  # where its record lies in the filter, or where the records end
ANCHOR_HEARD = const(4)  # its row in roles/pace.py
ANCHOR_RECORD = const(8)  # its record in estimation/layout.py

# The words of a report.
REPORT_DROPS = const(0)
REPORT_THINNED = const(1)
REPORT_SHED = const(2)  # frames that a tag has lost for want of time, since its start
REPORT_FREE_HEAP = const(3)
REPORT_COUNTS = const(4)  # from here on, as `mirror.counts` lists them

# Inputs that found no room, and inputs refused for a slow port.
DROPS = const(0)  # [1] count; a knock
THINNED = const(DROPS + 1)  # [1] count; a knock

# The queue is a ring of whole messages. They enter at HEAD and leave at TAIL. Once HEAD has gone
# back to the start, END is where the older ones stop; otherwise it is 0.
HEAD = const(THINNED + 1)  # [1] words, 0..2^14; an empty queue
TAIL = const(HEAD + 1)  # [1] words, 0..2^14; an empty queue
END = const(TAIL + 1)  # [1] words, 0..2^14; TAIL going back to the start
# What may be written before the next MORE.
CREDIT = const(END + 1)  # [1] words, 0..512; MORE
# One bit for each kind of message that is owed, and whether the host gets every input.
OWED = const(CREDIT + 1)  # [1] 0..511; sending it
IN_STEP = const(OWED + 1)  # [1] flag; a dropped input
TRACING = const(IN_STEP + 1)  # [1] flag; a knock, or STOP
ATTACHED = const(TRACING + 1)  # [1] flag; STOP
NUMBER = const(ATTACHED + 1)  # [1] 0..2^24; any key but a digit
FIX_PERIOD_US = const(NUMBER + 1)  # [1] us, 0..2^24; a knock, or STOP
# What a slow port takes now without waiting, what may be traced now, and the sensors' share of
# that. They are negative in debt.
ROOM = const(FIX_PERIOD_US + 1)  # [1] words Q16, 0..28; a knock
BUDGET = const(ROOM + 1)  # [1] words Q16, -2^14..128; a knock
SENSOR_BUDGET = const(BUDGET + 1)  # [1] words Q16, -2^14..128; a knock
# Frames that are still taken whatever the budget.
RUN_LEFT = const(SENSOR_BUDGET + 1)  # [1] 0..14; each run of frames
# Where in the filter the next ANCHOR's record lies.
NEXT_RECORD = const(RUN_LEFT + 1)  # [1] 0..1300; ASK_ANCHORS

# A knock zeroes all slots before this one.
SIZE = const(NEXT_RECORD + 1)  # [1] words, 0..2^14; never
# The port's speed, or 0 if it sets no limit.
RATE = const(SIZE + 1)  # [1] words/us Q16, 0..0.11; a knock, or SET_RATE
# The time of the next message, and the node's count of frames after its last poll.
NOW_US = const(RATE + 1)  # [1] us, ticks; each message
FRAMES = const(NOW_US + 1)  # [1] count; each frame
# When the link last had a turn, looked for a key, sent a fix and sent a beat.
TURN_US = const(FRAMES + 1)  # [1] us, ticks; each turn
LISTENED_US = const(TURN_US + 1)  # [1] us, ticks; each look
FIX_US = const(LISTENED_US + 1)  # [1] us, ticks; each fix
BEAT_US = const(FIX_US + 1)  # [1] us, ticks; each beat
# The time from one turn to the next.
PAUSE_US = const(BEAT_US + 1)  # [1] us, 0..20000; each turn
WORDS = const(PAUSE_US + 1)  # [end]
