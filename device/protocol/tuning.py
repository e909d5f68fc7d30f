"""The tuning of clock tracking, sync, ranging and a tag's time base.

Change the upper half. The lower half turns it into the integers that the kernels use.
"""

from device.viper import const

# The tracker (clock.py). One stamp's scatter, as on a clear link, until a link shows its own.
_STAMP_SIGMA_PS = const(110)
# The least that is learned, so that a lucky run does not close the gate.
_MIN_STAMP_SIGMA_PS = const(60)
# The most that is learned. A worse link is of no use for sync.
_MAX_STAMP_SIGMA_MM = const(600)
# Learning averages 2**6 stamps: steady to a tenth, yet quick to see a link become obstructed.
LEARN_STAMPS_LOG2 = const(6)
# One stamp counts for at most this many variances, so that an outlier teaches little.
LEARN_SIGMAS_SQUARED = const(8)
# How a crystal's phase and rate wander, in the root of a second.
_OFFSET_WALK_PS = const(500)
_SKEW_WALK_PPB = const(3)
# The most by which a link's own walk of the rate is learned to exceed that.
_MAX_WANDER = const(16)
# One stamp changes the walk's variance by 2**-4 of the innovations' correlation, so 40 stamps
# that all err alike raise it tenfold.
WANDER_STAMPS_LOG2 = const(4)
# How its drift wanders, which follows the bend of a warm-up.
_DRIFT_WALK_PPB_PER_S = const(10)
# The drift of a crystal that has just been switched on.
_START_DRIFT_PPB_PER_S = const(100)
# Noise alone never gets this far, so a stamp beyond it is an outlier.
_GATE_SIGMAS = const(6)
# This many outliers in a row are a jump of the clock, and the tracker starts afresh.
MAX_STAMP_MISSES = const(4)
# Two stamps give a skew, and the third confirms it.
LOCK_SAMPLES = const(3)
# Closer stamps give a skew too vague for the covariance to hold. The shortest slot is longer.
_MIN_BASELINE_US = const(400)

# Sync (sync.py). A new parent keeps the same time, but for its own error and that of the range.
_NEW_PARENT_SIGMA_MM = const(50)
# A new reference has coasted for some rounds, so both its time and its rate are a little off.
_NEW_REFERENCE_SIGMA_MM = const(150)
_NEW_REFERENCE_SIGMA_PPB = const(10)
# One outlier is bad luck. After more in a row the anchor no longer claims to be in sync.
MAX_MISSES_IN_SYNC = const(1)
# A reference lets an inherited drift fade in 2**38 ticks (4.3 s), which its followers can track,
_DRIFT_FADE_TICKS_LOG2 = const(38)
# and an inherited skew in 2**48 ticks (73 minutes), which is slower than a crystal wanders.
_SKEW_FADE_TICKS_LOG2 = const(48)

# Ranging (ranging.py). The least scatter of one two-way range: that of two stamps, averaged.
RANGE_SIGMA_MM = const(23)
# The delay is the mean of this many ranges (512 at most), which leaves 1.4 mm of that scatter.
MEMORY_RANGES = const(256)
# A range counts if it is within five of those sigmas of the mean,
_RANGE_GATE_MM = const(113)
# plus this many of the link's own mean deviations, for an obstructed link or a long round.
RANGE_GATE_SPREADS = const(3)
# That deviation averages 2**4 ranges, so the gate opens within a few misses.
SPREAD_RANGES_LOG2 = const(4)
# It is capped, or a run of wild ranges would open the gate without end.
_MAX_SPREAD_MM = const(600)
# This many misses in a row mean that the path has changed, and the mean starts afresh.
MAX_RANGE_MISSES = const(4)
# An anchor out of sync is of no use until it has ranges, so its wait for an echo counts more.
JOINER_WEIGHT = const(16)
# Beyond the radio's reach, so a longer path is a bad stamp. Tags use it too.
_MAX_PATH_M = const(615)

# A tag's time base (timebase.py). After a longer silence it acquires the clock again: the span
# must stay below 2**34 ticks (269 ms).
_MAX_SPAN_MS = const(246)
# The same on the host's clock, which tells the radio's 17 s wraps apart. It allows a late poll.
MAX_GAP_US = const(400_000)
# Two frames of one anchor must be this far apart to give a skew. It is less than any round.
_MIN_ACQUISITION_US = const(1400)
# Two skews must agree this well. A path outlier of 0.3 m in one round of 10 ms breaks it.
_SKEW_AGREEMENT_M_PER_S = const(30)
# Frames with bad stamps, or on another reference's time, before the tag gives in: about a round.
PATIENCE_FRAMES = const(8)

# ---- Derived. `(x + 5) // 10 * 10` rounds to tens: a replay is exact only with equal integers.

_TICKS_PER_S = const(63_897_600_000)
_LIGHT_M_PER_S = const(299_792_458)
_MILLION = const(1_000_000)
_BILLION = const(1_000_000_000)

# The length of a tick, 4.69 mm or 15.65 ps.
TICK_NM = const((_LIGHT_M_PER_S * _BILLION + _TICKS_PER_S // 2) // _TICKS_PER_S)
TICK_MM_Q13 = const(((TICK_NM << 13) + _MILLION // 2) // _MILLION)
_TICK_M_Q31 = const((_LIGHT_M_PER_S << 31) // _TICKS_PER_S)
TICK_M_Q16 = const(_TICK_M_Q31 >> 15)
TICK_M_Q16_REST_Q15 = const(_TICK_M_Q31 & 0x7FFF)
COARSE_IN_5_US = const(5 * _TICKS_PER_S // _MILLION >> 10)

# The tracker's covariance is Q6, of: ticks; ticks per 2**32 ticks; that per 2**36 ticks.
# These are the variances of a sigma of 1 ns, 1 m, 1 ppb and 1 ppb/s.
_NS2 = const((_TICKS_PER_S * _TICKS_PER_S << 6) // (_BILLION * _BILLION))
_M2 = const((_BILLION * _BILLION << 6) // (TICK_NM * TICK_NM))
_PPB2 = const((1 << (2 * 32 + 6)) // (_BILLION * _BILLION))
_PPB_PER_S2 = const((1 << (2 * 68 + 6)) // (_BILLION * _BILLION * _TICKS_PER_S * _TICKS_PER_S))
MM2_PER_VARIANCE_Q5 = const((_MILLION << 5) // _M2)

STAMP_VARIANCE = const(_STAMP_SIGMA_PS * _STAMP_SIGMA_PS * _NS2 // _MILLION // 10 * 10)
MIN_STAMP_VARIANCE = const(_MIN_STAMP_SIGMA_PS * _MIN_STAMP_SIGMA_PS * _NS2 // _MILLION // 10 * 10)
_MAX_STAMP_SIGMA_TICKS = const((_MAX_STAMP_SIGMA_MM * _MILLION + TICK_NM // 2) // TICK_NM)
MAX_STAMP_VARIANCE = const(_MAX_STAMP_SIGMA_TICKS * _MAX_STAMP_SIGMA_TICKS << 6)
START_DRIFT_VARIANCE = const(_START_DRIFT_PPB_PER_S * _START_DRIFT_PPB_PER_S * _PPB_PER_S2)
MAX_WANDER_Q8 = const((_MAX_WANDER * _MAX_WANDER - 1) << 8)
LEARN_ROUNDING = const(1 << (LEARN_STAMPS_LOG2 - 1))
GATE_SIGMAS_SQUARED = const(_GATE_SIGMAS * _GATE_SIGMAS)
MIN_BASELINE_HI = const(_MIN_BASELINE_US * _TICKS_PER_S // _MILLION >> 20)

# What the walks add in the tracker's longest step, 2**13 units of `hi` or 134 ms.
STEP_BITS = const(13)
_STEP_US = const((_MILLION << (20 + STEP_BITS)) // _TICKS_PER_S)
_OFFSET_NOISE_PER_S = const(_OFFSET_WALK_PS * _OFFSET_WALK_PS * _NS2 // _MILLION)
OFFSET_NOISE = const(_OFFSET_NOISE_PER_S * _STEP_US // _MILLION // 10 * 10)
SKEW_NOISE = const((_SKEW_WALK_PPB * _SKEW_WALK_PPB * _PPB2 * _STEP_US // _MILLION + 5) // 10 * 10)
_PPB_PER_S2_A_STEP = const(_PPB_PER_S2 * _STEP_US // _MILLION)
DRIFT_NOISE = const(_DRIFT_WALK_PPB_PER_S * _DRIFT_WALK_PPB_PER_S * _PPB_PER_S2_A_STEP)

_NEW_PARENT = const(_NEW_PARENT_SIGMA_MM * _NEW_PARENT_SIGMA_MM * _M2 // _MILLION)
PARENT_OFFSET_VARIANCE = const((_NEW_PARENT + 50) // 100 * 100)
_NEW_REFERENCE = const(_NEW_REFERENCE_SIGMA_MM * _NEW_REFERENCE_SIGMA_MM * _M2 // _MILLION)
REFERENCE_OFFSET_VARIANCE = const((_NEW_REFERENCE + 500) // 1000 * 1000)
REFERENCE_SKEW_VARIANCE = const(_NEW_REFERENCE_SIGMA_PPB * _NEW_REFERENCE_SIGMA_PPB * _PPB2)
# A span in `hi`, shifted by this, is the share of the drift that fades in it, Q15.
DRIFT_FADE_SHIFT = const(_DRIFT_FADE_TICKS_LOG2 - 20 - 15)
# The skew, shifted by this, is the drift (a change in 2**36 ticks) that makes it fade.
SKEW_FADE_SHIFT = const(_SKEW_FADE_TICKS_LOG2 - 36)

RANGE_GATE_Q8 = const((_RANGE_GATE_MM * _MILLION + TICK_NM // 2) // TICK_NM << 8)
MAX_SPREAD_Q8 = const((_MAX_SPREAD_MM * _MILLION + TICK_NM // 2) // TICK_NM << 8)
# From ticks Q8 to mm. A normal sigma is 5/4 of the mean deviation.
SIGMA_MM_PER_SPREAD_Q11 = const(((5 * TICK_NM << (11 - 8)) // 4 + _MILLION // 2) // _MILLION)
MAX_PATH_TICKS = const((_MAX_PATH_M * _BILLION // TICK_NM + 512) // 1024 * 1024)

MAX_SPAN_HI = const(((_MAX_SPAN_MS * _TICKS_PER_S // 1000 >> 20) + 50) // 100 * 100)
# In the units of timebase.SPAN and timebase.SKEW.
_MIN_ACQUISITION = const(_MIN_ACQUISITION_US * _TICKS_PER_S // _MILLION >> 6)
MIN_ACQUISITION_SPAN = const((_MIN_ACQUISITION + 5000) // 10_000 * 10_000)
SKEW_AGREEMENT = const((_SKEW_AGREEMENT_M_PER_S << 36) // (4 * _TICKS_PER_S) << 16)
