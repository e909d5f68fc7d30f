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
# Its surprises in a row, negative if its path was too short; UNTRIED before its first measurement.
STRIKES = const(NOISE + 1)  # [1] -16..16; each measurement
# By how much its path was seen to jump, for as long as it stays long; else 0.
LONG = const(STRIKES + 1)  # [1] m Q16, 0..64; a path that is short again
# Running mean of how much weaker its first path is than the whole signal.
FADE = const(LONG + 1)  # [1] dB Q8, 0..20; a new anchor
# Its position is known to be wrong, so its measurements are not used.
LEFT_OUT = const(FADE + 1)  # [1] flag; a new anchor, or the check of the site
# The last one, bias included.
RESIDUAL = const(LEFT_OUT + 1)  # [1] m Q16, -16000..16000; each measurement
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
# Over how many of them a valid fix is within FENCE of the truth.
PROMISED_AXES = const(AXES + 1)  # [1] 2..3; never
FENCE = const(PROMISED_AXES + 1)  # [1] m Q10, 1..23; never
# What the standard deviations of a fix are multiplied by, before any misfit.
WIDENING = const(FENCE + 1)  # [1] Q14, 1..2; never
# Whether the user has given bounds; the lowest x, y, z, then the highest.
BOUNDED = const(WIDENING + 1)  # [1] flag; never
BOUNDS = const(BOUNDED + 1)  # [6] m Q16, -2001..2001; each snapshot, for an open height
# Of a valid fix, over the promised axes.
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
# The integrity monitor's last finding, as in reasons.py, and the record that it blames, or 0.
VERDICT = const(RESETS + 1)  # [1] 0..11; each cycle of the monitor
CULPRIT = const(VERDICT + 1)  # [1] 0..1200; each cycle of the monitor
# The standard deviations that cover the rivals which it found.
LEAST_SIGMA = const(CULPRIT + 1)  # [3] m Q16, 0..1024; each cycle of the monitor
# It has found this estimate valid at some time.
TRUSTED = const(LEAST_SIGMA + 3)  # [1] flag; a search
# When its next step is due, and for how many more snapshots it hurries because of a change.
WATCH_US = const(TRUSTED + 1)  # [1] us, ticks; each of its steps
NEWS = const(WATCH_US + 1)  # [1] 0..2; each cycle of the monitor
# Its snapshot is from before the search under way.
OUTDATED = const(NEWS + 1)  # [1] flag; each snapshot
# The anchors' distances contradict their positions, and no anchor can be singled out.
DISPUTED = const(OUTDATED + 1)  # [1] flag; the check of the site
# A first fix waits for the check of the site.
UNCHECKED = const(DISPUTED + 1)  # [1] flag; the check of the site
# How much of the clock's estimate can be relied on: NOTHING, SKEW_ONLY or ALL.
CLOCK_KNOWN = const(UNCHECKED + 1)  # [1] 0..2; a search
# The last innovation's standard deviation, which starts the next square root.
ROOT = const(CLOCK_KNOWN + 1)  # [1] Q10, 0..46; each update
# The index after the last anchor record in use.
RECORDS_END = const(ROOT + 1)  # [1] 0..1200; never
# The number of anchors heard lately, and the running mean time between measurements.
ACTIVE = const(RECORDS_END + 1)  # [1] 0..32; each review
PACE = const(ACTIVE + 1)  # [1] s Q15, 0..1; never
# For the paper's filters: the anchors' centre, the normal of the plane that fits them best, and
# whether they lie so near that plane that its two sides look alike.
CENTRE = const(PACE + 1)  # [3] m Q16, -1400..1400; each set
NORMAL = const(CENTRE + 3)  # [3] Q14, -1.01..1.01; each set
FLAT = const(NORMAL + 3)  # [1] flag; each set
# The recent share of measurements far outside their learnt noise.
SURPRISE = const(FLAT + 1)  # [1] Q15, 0..1.01; a search
# Recent surprises, which are forgotten at a steady rate.
UNREST = const(SURPRISE + 1)  # [1] Q15, -8..66; never

# P H' / sqrt(S) for each state.
GAIN = const(UNREST + 1)  # [32] Q12, -4..4; each update
# For each anchor id modulo 32, the record that it had when last looked up.
HINTS = const(GAIN + 32)  # [32] 0..1200; never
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

UNTRIED = const(16)  # a value of STRIKES
FRESH_NEWS = const(2)  # a value of NEWS: the cycle under way, and a whole one after it

# Values of CLOCK_KNOWN.
NOTHING = const(0)
SKEW_ONLY = const(1)
ALL = const(2)
