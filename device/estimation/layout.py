"""Where everything lies in a filter's buffers. docs/kernels.md explains the declarations.

`w` holds all that changes, and `site` what the settings say of the anchors.
"""

from device.viper import const

MAX_STATES = const(28)
MAX_RECORDS = const(32)

# A record in `w`, one for each anchor heard. "A new anchor" is one that takes the record over.
ANCHOR_ID = const(0)  # [1] any; a new anchor
PLACE = const(ANCHOR_ID + 1)  # [3] m Q16, -1101..1101; each frame
# To the estimate, when last heard.
DISTANCE = const(PLACE + 3)  # [1] m Q16, 0..8000; each measurement
LAST_US = const(DISTANCE + 1)  # [1] us, ticks; each measurement
# Its bias state; STATES if it has none; 0 if it has not been heard lately.
STATE = const(LAST_US + 1)  # [1] 0..28; silence
# Running means: of how much too long its path looks, and of the size of its innovations.
EXCESS = const(STATE + 1)  # [1] m Q16, 0..2; a search
SCATTER = const(EXCESS + 1)  # [1] m Q16, 0..2; a search
# The variance of one arrival.
NOISE = const(SCATTER + 1)  # [1] m^2 Q20, 0..40; a search
# The last one, bias included.
RESIDUAL = const(NOISE + 1)  # [1] m Q16, -16000..16000; each measurement
# Its measurements, and those of them that missed by over 1 m.
COUNT = const(RESIDUAL + 1)  # [1] count; a new anchor
OUTLIERS = const(COUNT + 1)  # [1] count; a new anchor
# The index of its row in `site`, or 0.
SITE_ROW = const(OUTLIERS + 1)  # [1] 0..4000; a new anchor
RECORD_WORDS = const(SITE_ROW + 1)  # [end]

# `w` begins with the state x. Its units keep every standard deviation at or below 4.
POSITION = const(0)  # [3] m Q16, -4000..4000; a search
VELOCITY = const(POSITION + 3)  # [3] m/s Q16, -4000..4000; a search
# One for each of eight anchors.
BIASES = const(VELOCITY + 3)  # [8] Q16, any; a search
# A richer model's states, then the three clock states if there are any. The state after the
# last is always 0 and certain: it stands for "none".
EXTRAS = const(BIASES + 8)  # [18] Q16, any; their model
# P H', and the measurement's gradient by position.
PH = const(EXTRAS + 18)  # [32] Q24, any; each update
H = const(PH + 32)  # [3] Q14, -2.01..2.01; each update

STATES = const(H + 3)  # [1] 0..28; never
# The index of the first clock state, or 0 for ready-made TDOAs.
CLOCK = const(STATES + 1)  # [1] 0..25; never
# 3, or 2 at a given height.
AXES = const(CLOCK + 1)  # [1] 2..3; never
# The lowest x, y, z, then the highest.
BOUNDS = const(AXES + 1)  # [6] m Q16, -2001..2001; never
# Of a valid fix, over all axes.
MAX_VARIANCE = const(BOUNDS + 6)  # [1] m^2 Q16, 0..1000; never

# LOST, SEARCHING or TRACKING.
PHASE = const(MAX_VARIANCE + 1)  # [1] 0..2; a fault
# The host's time of the state, and of the last measurement.
TIME_US = const(PHASE + 1)  # [1] us, ticks; each input
HEARD_US = const(TIME_US + 1)  # [1] us, ticks; each measurement
# The time by which the covariance lags the state, and what the last step left over.
PENDING = const(HEARD_US + 1)  # [1] s Q15, 0..1; each prediction
TIME_REST = const(PENDING + 1)  # [1] s Q30, 0..0.0000306; each input
# Measurements since the last review, and since the phase began.
UPDATES = const(TIME_REST + 1)  # [1] count; each review
AGE = const(UPDATES + 1)  # [1] 0..66000; a search
# The recent share of measurements that miss by over 1 m.
MISFIT = const(AGE + 1)  # [1] Q15, 0..1; a search
# Enough anchors are heard, and the variance is small enough.
USABLE = const(MISFIT + 1)  # [1] flag; each review
# Searches finished.
RESETS = const(USABLE + 1)  # [1] 0..65535; never
# From the estimate to its mirror image, unless that is ruled out.
MIRROR = const(RESETS + 1)  # [3] m Q16, -16000..16000; each review
# How far off the search takes itself to be.
SEARCH_SIGMA = const(MIRROR + 3)  # [1] m Q16, 0..4; a search
# How much of the clock's estimate can be relied on: NOTHING, SKEW_ONLY or ALL.
CLOCK_KNOWN = const(SEARCH_SIGMA + 1)  # [1] 0..2; a search
# The last innovation's standard deviation, which starts the next square root.
ROOT = const(CLOCK_KNOWN + 1)  # [1] Q10, 0..46; each update
# The index after the last anchor record in use.
RECORDS_END = const(ROOT + 1)  # [1] 0..1000; never
# The anchors heard lately: their number, their centre, the normal of the plane that fits them
# best, and whether they lie so near that plane that its two sides look alike.
ACTIVE = const(RECORDS_END + 1)  # [1] 0..32; each review
CENTRE = const(ACTIVE + 1)  # [3] m Q16, -1400..1400; each review
NORMAL = const(CENTRE + 3)  # [3] Q14, -1.01..1.01; each review
FLAT = const(NORMAL + 3)  # [1] flag; each review

# The position at the start of this pass of the search, and the passes so far.
PASS_START = const(FLAT + 1)  # [3] m Q16, -4000..4000; each pass
PASSES = const(PASS_START + 3)  # [1] 0..100; a search
# Searches since the last good stretch.
FAILURES = const(PASSES + 1)  # [1] 0..255; a proven fix
# How long USABLE has been what it is, the anchors have been flat, and their plane has not been
# fitted; then how long this estimate has been usable and has fitted well.
STEADY = const(FAILURES + 1)  # [1] s Q15, 0..5; a search
FLAT_FOR = const(STEADY + 1)  # [1] s Q15, 0..2; a search
UNFITTED = const(FLAT_FOR + 1)  # [1] s Q15, 0..1; each fit
PROOF = const(UNFITTED + 1)  # [1] s Q15, 0..1; a search that ends elsewhere
# The position before the search.
LEFT_AT = const(PROOF + 1)  # [3] m Q16, -4000..4000; a search
# The recent share of measurements far outside their learnt noise.
SURPRISE = const(LEFT_AT + 3)  # [1] Q15, 0..1; never

# P H' / sqrt(S) for each state.
GAIN = const(SURPRISE + 1)  # [32] Q12, -4..4; each update
# For each anchor id modulo 32, the record that it had when last looked up.
HINTS = const(GAIN + 32)  # [32] 0..1000; never
# An IMU does the predicting.
GUIDED = const(HINTS + 32)  # [1] flag; a search
# If not 0, the variance of every arrival, which then gets no robust weight.
FIXED_NOISE = const(GUIDED + 1)  # [1] m^2 Q20, 0..5; never
# For how much longer the time of each sensor's last reading counts. Unlike a time, this cannot look
# recent again when the host's clock comes round.
IMU_LEASE = const(FIXED_NOISE + 1)  # [1] s Q15, 0..4; each of its readings
AIR_LEASE = const(IMU_LEASE + 1)  # [1] s Q15, 0..4; each of its readings
RECORDS = const(AIR_LEASE + 1)  # [MAX_RECORDS x RECORD_WORDS]
# The covariance's lower triangle, row by row. `w` ends with the row of "none".
P = const(RECORDS + MAX_RECORDS * RECORD_WORDS)  # [435] Q24, any; a search
MOST_WORDS = const(P + 435)  # [end]

# A row of `site`.
SITE_ID = const(0)  # [1] 0..255; never
# Whether a position follows, which then overrules what the anchor announces.
SITE_PLACED = const(SITE_ID + 1)  # [1] flag; never
SITE_PLACE = const(SITE_PLACED + 1)  # [3] m Q16, -1101..1101; never
# Whether the nine coefficients of its bias follow.
SITE_CALIBRATED = const(SITE_PLACE + 3)  # [1] flag; never
SITE_BIAS = const(SITE_CALIBRATED + 1)  # [9] m Q16, -8.1..8.1; never
SITE_ROW_WORDS = const(SITE_BIAS + 9)  # [end]

# `site` holds the index after its last row, and as many rows as it needs.
SITE_END = const(0)  # [1] 1..4000; never
SITE_ROWS = const(SITE_END + 1)  # [256 x SITE_ROW_WORDS]
MOST_SITE_WORDS = const(SITE_ROWS + 256 * SITE_ROW_WORDS)  # [end]

# Values of PHASE.
LOST = const(0)
SEARCHING = const(1)
TRACKING = const(2)

# Values of CLOCK_KNOWN.
NOTHING = const(0)
SKEW_ONLY = const(1)
ALL = const(2)
