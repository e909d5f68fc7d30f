"""Where everything lies in `w`, the one int32 buffer that holds a filter.

Lengths are metres in Q16 and time steps are seconds in Q15, unless a slot says otherwise.
"""

from device.viper import const

# The state x, in Q16, from index 0. Units keep every standard deviation at or below 4.
VELOCITY = const(3)  # m/s. The position, within 2000 m, takes 0..2
BIASES = const(6)  # m, one for each of eight anchors
EXTRAS = const(14)  # a richer model's states. The three clock states, if any, come after them
# There are at most 28. The one after the last is always 0 and certain: it stands for "none".

PH = const(32)  # P H', Q24
H = const(64)  # the measurement's gradient by position, Q14, each within 2

# Fixed when the filter is made.
STATES = const(67)
CLOCK = const(68)  # index of the first clock state, or 0 for ready-made TDOAs
AXES = const(69)  # 3, or 2 at a given height
BOUNDS = const(70)  # lowest x, y, z, then highest
MAX_VARIANCE = const(76)  # of a valid fix, over all axes, Q16

PHASE = const(77)
LOST = const(0)
SEARCHING = const(1)
TRACKING = const(2)
TIME_US = const(78)  # host time of the state
HEARD_US = const(79)  # of the last measurement
PENDING = const(80)  # time by which the covariance lags the state
TIME_REST = const(81)  # what the last step left over, seconds in Q30
UPDATES = const(82)  # since the last review
AGE = const(83)  # measurements since the phase began, saturating
MISFIT = const(84)  # recent share of measurements that miss by over 1 m, Q15
USABLE = const(85)  # 1 if enough anchors are heard and the variance is small enough
RESETS = const(86)  # searches finished, modulo 2**16
MIRROR = const(87)  # x, y, z from the estimate to its mirror image, unless that is ruled out
SEARCH_SIGMA = const(90)  # how far off the search takes itself to be
CLOCK_KNOWN = const(91)  # how much of the clock's estimate can be relied on:
NOTHING = const(0)
SKEW_ONLY = const(1)
ALL = const(2)
ROOT = const(92)  # the last innovation's standard deviation, Q10; starts the next square root
RECORDS_END = const(93)  # index after the last anchor record in use
ACTIVE = const(94)  # number of anchors heard lately
CENTRE = const(95)  # x, y, z of those anchors
NORMAL = const(98)  # of the plane that fits them best, Q14
FLAT = const(101)  # 1 if they lie so near that plane that its two sides look alike
SEARCH = const(102)  # twelve words of the search's own
SURPRISE = const(114)  # recent share of measurements far outside their learnt noise, Q15
GAIN = const(115)  # P H' / sqrt(S) for each state, Q12
HINTS = const(147)  # for each anchor id modulo 32, the record that it had when last looked up
GUIDED = const(179)  # 1 while an IMU does the predicting
FIXED_NOISE = const(180)  # if not 0, the variance of every arrival, Q20, with no robust weight

# One record for each anchor heard.
RECORDS = const(181)
RECORD_WORDS = const(14)
RECORDS_LIMIT = const(181 + 32 * 14)
# The id is at +0, and x, y, z follow it.
DISTANCE = const(4)  # to the estimate, when last heard
LAST_US = const(5)
STATE = const(6)  # its bias state; STATES if it has none; 0 if not heard lately
EXCESS = const(7)  # running mean of how much too long its path looks, 0..2 m
SCATTER = const(8)  # running mean size of its innovations, 0..2 m
NOISE = const(9)  # variance of one arrival, Q20
RESIDUAL = const(10)  # the last one, bias included
COUNT = const(11)  # measurements, modulo 2**30
OUTLIERS = const(12)  # those that missed by over 1 m
SITE_ROW = const(13)  # index of its row in the site, or 0

P = const(181 + 32 * 14)  # the covariance's lower triangle, row by row, Q24, diagonal to 2**28
