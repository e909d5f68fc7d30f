"""The slots of the buffer of the site's check, called `c` in its kernels.

A check covers up to MAX_MEMBERS of the filter's anchor records, which follow each other from FIRST.
A finding has a bit for each member that is blamed, and DISPUTE if the rest cannot be trusted.
"""

from device.viper import const

MAX_MEMBERS = const(12)
DISPUTE = const(1 << MAX_MEMBERS)
NO_LINK = const(1 << 24)

# Frames to let pass before the next check.
REST = const(0)  # [1] 0..2^12; each check
# The filter's RECORDS_END when the last check was done, and when this one last saw it grow.
CHECKED_END = const(REST + 1)  # [1] 0..1200; each check
KNOWN_END = const(CHECKED_END + 1)  # [1] 0..1200; a new anchor
# IDLE, LISTENING, MEASURING or FITTING.
STAGE = const(KNOWN_END + 1)  # [1] 0..3; each check
# Frames still to listen to; then the next member to measure; then the next pass of the fit.
STEP = const(STAGE + 1)  # [1] 0..255; each stage
# The rest that its work has earned so far.
OWED = const(STEP + 1)  # [1] 0..2^14; each check
# The first member's record, counted modulo those in use, and how many members there are.
FIRST = const(OWED + 1)  # [1] 0..31; never
MEMBERS = const(FIRST + 1)  # [1] 0..12; a new anchor
# Each member's record, and the member that each anchor id was when it last took part.
RECORD_OF = const(MEMBERS + 1)  # [12] 0..1200; each check
MEMBER_OF = const(RECORD_OF + MAX_MEMBERS)  # [32] 0..11; each check
# A bit for each member that has a link.
LINKED = const(MEMBER_OF + 32)  # [1] 0..4095; each check
# Findings: of this check so far, the changes that it is to confirm, and the one in force.
FOUND = const(LINKED + 1)  # [1] 0..8191; each check
UNCONFIRMED = const(FOUND + 1)  # [1] 0..8191; each check
STANDING = const(UNCONFIRMED + 1)  # [1] 0..8191; each check
# The member that fits worst, and those that fitted about as badly before any was set aside.
WORST = const(STANDING + 1)  # [1] 0..11; each fit
SUSPECTS = const(WORST + 1)  # [1] 0..4095; each check
MEAN_DELAY = const(SUSPECTS + 1)  # [1] m Q10, -2^14..2^14; each pass
# By member: what its antenna delay adds to each of its links, and the sum of their residuals.
DELAYS = const(MEAN_DELAY + 1)  # [12] m Q10, -2^14..2^14; each fit
MISFITS = const(DELAYS + MAX_MEMBERS)  # [12] m Q10, 0..2^19; each pass
# By member and member, or NO_LINK: the shortest flight in ticks while listening. Then by how much
# that is longer than their positions say, in m Q10.
LINKS = const(MISFITS + MAX_MEMBERS)  # [144] -2^24..2^24; each check
WORDS = const(LINKS + MAX_MEMBERS * MAX_MEMBERS)  # [end]

IDLE = const(0)
LISTENING = const(1)
MEASURING = const(2)
FITTING = const(3)
