"""The slots of `v`, the integrity monitor's buffer.

Positions are relative to the estimate at the last snapshot. A cost is a sum of squared errors,
each scaled as if its anchor had the error of a clear path.
"""

from device.viper import const

# A row for each anchor in the snapshot: its record in `w`, where it is, and how long its path is
# apart from an offset that all share.
RECORD = const(0)  # [1] 0..1200; each snapshot
ANCHOR_AT = const(RECORD + 1)  # [3] m Q10, -1024..1024; each snapshot
PATH = const(ANCHOR_AT + 3)  # [1] m Q10, -4096..4096; each snapshot
# The error of a clear path over this one's, and the cost of taking this one for blocked.
TRUST = const(PATH + 1)  # [1] Q8, 0..1; each snapshot
BLOCKED_COST = const(TRUST + 1)  # [1] m^2 Q20, 0..1; each snapshot
# The most that it costs for being too short.
EARLY_COST = const(BLOCKED_COST + 1)  # [1] m^2 Q20, 0..1; each snapshot
# What the row counts for at the estimate, and at the probe.
HOME_WEIGHT = const(EARLY_COST + 1)  # [1] Q8, 0..1; each snapshot
WEIGHT = const(HOME_WEIGHT + 1)  # [1] Q8, 0..1; each probe
# The direction from the anchor to the probe, and by how much the path is too long for it there.
UNIT = const(WEIGHT + 1)  # [3] Q12, -1.1..1.1; each step
ERROR = const(UNIT + 3)  # [1] m Q10, -128..128; each step
BEST_ERROR = const(ERROR + 1)  # [1] m Q10, -128..128; each cycle
ROW_WORDS = const(BEST_ERROR + 1)  # [end]

ROWS_END = const(0)  # [1] 0..700; each snapshot
# The lowest x, y, z that a tag can have, then the highest.
LIMITS = const(ROWS_END + 1)  # [6] m Q10, -1024..1024; each snapshot
# The box round the anchors: its middle, half its sides, and half its diagonal.
MIDDLE = const(LIMITS + 6)  # [3] m Q10, -1024..1024; each snapshot
HALF_SIZE = const(MIDDLE + 3)  # [3] m Q10, 0..1024; each snapshot
REACH = const(HALF_SIZE + 3)  # [1] m Q10, 0..4096; each snapshot
# By how much a rival must cost more than the best position.
MARGIN = const(REACH + 1)  # [1] m^2 Q20, 0..8; each snapshot

# The number of the probe under way, or 0 before a snapshot; and the cycles of probes so far.
PROBE = const(MARGIN + 1)  # [1] 0..48; each cycle
CYCLES = const(PROBE + 1)  # [1] count; never
STEPS_LEFT = const(CYCLES + 1)  # [1] 0..23; each probe
# Where it is, the paths' common offset there, and what that costs.
AT = const(STEPS_LEFT + 1)  # [3] m Q10, -1024..1024; each probe
OFFSET = const(AT + 3)  # [1] m Q10, -4096..4096; each probe
COST = const(OFFSET + 1)  # [1] m^2 Q20, 0..33; each step
# For each axis, all ones if the next step may move along it.
FREE = const(COST + 1)  # [3] -1..0; each step
# It keeps this distance from the estimate, over this many axes: 0, 2 or 3.
FENCE_AT = const(FREE + 3)  # [1] m Q10, 0..48; each probe
FENCE_AXES = const(FENCE_AT + 1)  # [1] 0..3; each probe
# The row that it does without, or 0; and whether it also drops rows that look blocked.
WITHOUT = const(FENCE_AXES + 1)  # [1] 0..700; each probe
ROBUST = const(WITHOUT + 1)  # [1] flag; each probe
# Six rows of four, for the offset, x, y and z: the normal matrix, its right side, and the
# direction of the fence. `descent.py` factors them in place.
SYSTEM = const(ROBUST + 1)  # [24] any; each step

# The least cost of any position, of those near the estimate, of the estimate itself, of those
# that are not near it, and of those that are not even near it horizontally.
BEST_COST = const(SYSTEM + 24)  # [1] m^2 Q20, 0..64; each cycle
HOME_COST = const(BEST_COST + 1)  # [1] m^2 Q20, 0..64; each cycle
OWN_COST = const(HOME_COST + 1)  # [1] m^2 Q20, 0..64; each cycle
RIVAL_COST = const(OWN_COST + 1)  # [1] m^2 Q20, 0..64; each cycle
LEVEL_RIVAL_COST = const(RIVAL_COST + 1)  # [1] m^2 Q20, 0..64; each cycle
# The best position, then its offset.
BEST_AT = const(LEVEL_RIVAL_COST + 1)  # [4] m Q10, -4096..4096; each cycle
# The strongest rival, which the next cycle tries first.
RIVAL_AT = const(BEST_AT + 4)  # [3] m Q10, -1024..1024; never
# The standard deviations that would cover the rivals so far.
COVER = const(RIVAL_AT + 3)  # [3] m Q10, 0..1024; each cycle
# The last cycle found a position that fits far better than the estimate.
BEATEN = const(COVER + 3)  # [1] flag; a verdict
# This cycle was begun at leisure, so news finds its snapshot old.
LEISURELY = const(BEATEN + 1)  # [1] flag; each cycle
ROWS = const(LEISURELY + 1)  # [32 x ROW_WORDS]
WORDS = const(ROWS + 32 * ROW_WORDS)  # [end]

FARTHEST = const(1000 << 10)  # of an anchor or a probe from the estimate, along an axis
NO_COST = const(64 << 20)  # above any cost: no such position has been seen
