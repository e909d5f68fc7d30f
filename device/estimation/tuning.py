"""The default filter's tuning: first in physical units, then as the kernels' scaled integers."""

from device.viper import const

# ---- Motion

# Acceleration noise at rest. Less is smoother, and lags more when the tag sets off.
_HORIZONTAL_DENSITY_CM2_S3 = const(4000)
# Most tags keep their height, and the anchors measure it worst.
_VERTICAL_DENSITY_CM2_S3 = const(1000)
# The noise grows with speed, so that one setting suits slow and fast vehicles.
_DENSITY_PER_SPEED_SQUARED_PER_KS = const(800)
# Reached at 7 m/s. More would take the variances out of their range.
_MAX_DENSITY_M2_S3 = const(40)
# Indoors no speed lasts. Without damping, drifting biases pass for motion.
_DAMPING_MS = const(750)
# Above this, the braking that the damping implies grows no further.
_DAMPED_SPEED_M_S = const(2)
# The covariance advances about once a round. That is dear, so with more anchors than these, whose
# frames keep a tag busy, it advances half as often.
_PREDICTION_PERIOD_US = const(9766)
FEW_ANCHORS = const(6)
# After a longer silence, a search is quicker than the filter.
_MAX_GAP_MS = const(1500)

# ---- The anchors' biases, fitted to the recorded flights

# How long a bias lasts as a tag moves through reflections.
_BIAS_LIFE_MS = const(900)
# A path that has looked long is expected to stay nearly that long.
_BIAS_PER_EXCESS_PERCENT = const(88)
# Noise alone gives this excess. Taken for bias, it would let a weak geometry drift.
_NOISE_IN_EXCESS_MM = const(30)
# What antennas' patterns cause in clear air.
_BIAS_SIGMA_MM = const(70)
# A long path is also an unsteady one.
_SIGMA_PER_OWN_EXCESS_PERMILLE = const(430)
# Where some paths are long, the others are suspect too.
_SIGMA_PER_MEAN_EXCESS_PERMILLE = const(125)
# A new anchor is taken to be as bad as in the flights, until it shows better.
_FIRST_EXCESS_MM = const(200)
# Likewise.
_FIRST_SCATTER_MM = const(100)
# About what that scatter implies.
_FIRST_NOISE_UM = const(102_423)
# An anchor is retired after three of the longest rounds.
_SILENT_MS = const(600)

# ---- Measurements

# No DW1000 stamps better, so a quiet spell cannot make the filter overconfident.
_NOISE_FLOOR_MM = const(15)
# An innovation's size also holds the state's error, so the noise is less.
_NOISE_PER_SCATTER_PERMILLE = const(875)
# A measurement this far off has half the weight.
_CAUCHY_TENTH_SIGMAS = const(32)
# A wilder residual teaches no more, so that one outlier does not blind an anchor.
_LEARNING_LIMIT_M = const(2)
# Added for an anchor without a bias state, since its errors persist.
_UNMODELLED_BIAS_MM = const(500)
# What a valid fix promises, and so what counts as a miss.
_OUTLIER_M = const(1)

# ---- The clock: the noise of two real crystals in one second

# White frequency noise of 0.4 ns in each.
_OFFSET_NOISE_CM2 = const(300)
# A random walk of 3 ppb in each.
_SKEW_NOISE_CM2_S2 = const(16_000)
# The bend of a warm-up.
_DRIFT_NOISE_M2_S4 = const(4)
# What two stamps a round apart leave open.
_FIRST_SKEW_SIGMA_M_S = const(8)
# Two crystals that are warming up.
_FIRST_DRIFT_SIGMA_M_S2 = const(48)

# ---- Jumps

# No smaller innovation is a jump, however quiet the anchor has been.
_SURPRISING_MM = const(250)
# With fewer surprises than this, the air is calm: one stands out, and need not be waited out.
CALM_SURPRISES_PER_S = const(2)
# With no more spare anchors than this, a blocked path would take the position with it.
FEW_SPARE = const(2)
# Else a bias takes an innovation whole after so many in a row. Bursts of outliers are shorter.
LASTING_STRIKES = const(8)
# So many surprises: the tag or its clock has jumped, not a path, so search again.
_JUMPED_PERCENT = const(70)
# Until then the velocity is still being found, and surprises are normal.
YOUNG = const(100)  # measurements
# The User Manual, section 4.7: a first path within 6 dB of the signal is likely in line of sight,
# and one that is 10 dB weaker is likely not.
_CLEAR_FADE_DB = const(6)
_WEAK_FADE_DB = const(10)

# ---- The search

# How far a path may differ from that to the anchors' centre. A larger difference counts as a jump.
_SEARCH_SIGMA_M = const(2)
# How fast those differences change while the tag moves.
_SEARCH_DRIFT_CM2_S = const(2500)
# Each anchor is heard so often first: twice gives the clock's skew, and the third confirms it.
HEARINGS = const(3)
# And for no less than this, since TDOAs between pairs at random take longer to link all anchors.
LISTEN_US = const(60_000)
# How well a position that was just found is known. From there the filter converges by itself.
_FOUND_SIGMA_MM = const(1000)
# A tag may be moving when it is found.
_FIRST_VELOCITY_SIGMA_M_S = const(3)

# ---- Integrity. The error of a clear path is _BIAS_SIGMA_MM, which is the unit of evidence

# A rival is ruled out when it fits this much worse than the best position.
_RULED_OUT_TENTH_SIGMAS = const(26)
# A path this much too long is taken for blocked. It exceeds the above, or four anchors could never
# give a fix: any one of them might be blocked.
_BLOCKED_TENTH_SIGMAS = const(40)
# The same for a path whose first path is weak. It can help to rule a rival out, but never alone.
_WEAK_TENTH_SIGMAS = const(20)
# And for a path that differs from its known jump. Alone, it keeps a valid fix but makes none.
_JUMPED_TENTH_SIGMAS = const(24)
# Only a wrong site or a wrong clock makes a path too short, so that costs more before it is capped.
_EARLY_TENTH_SIGMAS = const(80)
# An anchor whose innovations scatter more than its stamps do has a larger error too.
_CLEAR_SCATTER_MM = const(40)
_SIGMA_PER_SCATTER_PERCENT = const(75)
# Where even the best position fits badly, a rival must cost that much more again: the ratio test
# of satellite navigation. A fix that is valid has its past to vouch for it, and needs less.
_MARGIN_PER_MISFIT_PERCENT = const(100)
_VALID_MARGIN_PER_MISFIT_PERCENT = const(13)
# At a third of the anchors' reach outside them, an estimate needs twice the evidence.
OUTSIDE_PER_REACH = const(3)
# A distance above them counts so many times, since over the highest anchor is mostly the ceiling.
ABOVE_PER_OUTSIDE = const(3)
# A tag whose height is left open is taken to be within a room's height of the anchors' level,
# or in a hall within half their reach.
_LEAST_DEPTH_M = const(3)
# The default limit of a valid fix's standard deviation, over the axes that it promises.
MAX_SIGMA_MM = const(450)
# Frames come so often that the filter averages its biases down further than real ones allow.
_ARRIVAL_WIDENING_PERCENT = const(130)
# A valid fix has a measurement younger than this, which is a little over the longest round.
_STALE_MS = const(250)
# The time between the monitor's steps, with eight anchors: the price of validity in instructions.
CALM_STEP_US = const(9000)
HURRIED_STEP_US = const(1000)


# ---- Derived; nothing to tune below

HORIZONTAL_DENSITY = const((_HORIZONTAL_DENSITY_CM2_S3 * (1 << 9) + 5000) // 10000)
VERTICAL_DENSITY = const((_VERTICAL_DENSITY_CM2_S3 * (1 << 9) + 5000) // 10000)
DENSITY_PER_SPEED_SQUARED = const((_DENSITY_PER_SPEED_SQUARED_PER_KS * (1 << 9) + 500) // 1000)
MAX_DENSITY = const(_MAX_DENSITY_M2_S3 << 9)
DAMPING = const(1000 * (1 << 15) // _DAMPING_MS)
DAMPED_SPEED_Q8 = const(_DAMPED_SPEED_M_S << 8)
PREDICTION_PERIOD = const((_PREDICTION_PERIOD_US * (1 << 15) + 500000) // 1000000)
MAX_GAP_US = const(_MAX_GAP_MS * 1000)
BIAS_RATE = const((1000 * (1 << 15) + _BIAS_LIFE_MS // 2) // _BIAS_LIFE_MS)
BIAS_PER_EXCESS = const((_BIAS_PER_EXCESS_PERCENT * (1 << 15) + 50) // 100)
NOISE_IN_EXCESS = const((_NOISE_IN_EXCESS_MM * (1 << 16) + 500) // 1000)
BIAS_SIGMA_Q12 = const((_BIAS_SIGMA_MM * (1 << 12) + 500) // 1000)
SIGMA_PER_OWN_EXCESS = const((_SIGMA_PER_OWN_EXCESS_PERMILLE * (1 << 8) + 500) // 1000)
SIGMA_PER_MEAN_EXCESS = const((_SIGMA_PER_MEAN_EXCESS_PERMILLE * (1 << 8) + 500) // 1000)
FIRST_EXCESS = const((_FIRST_EXCESS_MM * (1 << 16) + 500) // 1000)
FIRST_SCATTER = const((_FIRST_SCATTER_MM * (1 << 16) + 500) // 1000)
FIRST_NOISE = const(
    (_FIRST_NOISE_UM * _FIRST_NOISE_UM * (1 << 20) + 500_000_000_000) // 1_000_000_000_000
)
SILENT_US = const(_SILENT_MS * 1000)
NOISE_FLOOR_Q10 = const((_NOISE_FLOOR_MM * (1 << 10) + 500) // 1000)
NOISE_PER_SCATTER_Q4 = const((_NOISE_PER_SCATTER_PERMILLE * (1 << 4) + 500) // 1000)
CAUCHY_Q4 = const(160 // _CAUCHY_TENTH_SIGMAS)
LEARNING_LIMIT = const(_LEARNING_LIMIT_M << 16)
UNMODELLED_BIAS_Q10 = const((_UNMODELLED_BIAS_MM * (1 << 10) + 500) // 1000)
OUTLIER = const(_OUTLIER_M << 16)
OFFSET_NOISE = const((_OFFSET_NOISE_CM2 * (1 << 24) + 5000) // 10000)
SKEW_NOISE = const((_SKEW_NOISE_CM2_S2 * (1 << 20) + 5000) // 10000)
DRIFT_NOISE = const(_DRIFT_NOISE_M2_S4 << 16)
FIRST_SKEW_VARIANCE = const(_FIRST_SKEW_SIGMA_M_S * _FIRST_SKEW_SIGMA_M_S << 20)
FIRST_DRIFT_VARIANCE = const(_FIRST_DRIFT_SIGMA_M_S2 * _FIRST_DRIFT_SIGMA_M_S2 << 16)
FIRST_VELOCITY_VARIANCE = const(_FIRST_VELOCITY_SIGMA_M_S * _FIRST_VELOCITY_SIGMA_M_S << 24)
SURPRISING = const((_SURPRISING_MM * (1 << 16) + 500) // 1000)
JUMPED = const((_JUMPED_PERCENT * (1 << 15) + 50) // 100)
STALE_US = const(_STALE_MS * 1000)
CLEAR_FADE_Q8 = const(_CLEAR_FADE_DB << 8)
WEAK_FADE_Q8 = const(_WEAK_FADE_DB << 8)
SEARCH_VARIANCE = const(_SEARCH_SIGMA_M * _SEARCH_SIGMA_M << 24)
SEARCH_DRIFT = const((_SEARCH_DRIFT_CM2_S << 24) // 10_000)
FOUND_VARIANCE = const((_FOUND_SIGMA_MM * _FOUND_SIGMA_MM << 24) // 1_000_000)
CLEAR_SIGMA_Q10 = const((_BIAS_SIGMA_MM * (1 << 10) + 500) // 1000)
_RULED_OUT_Q10 = const(CLEAR_SIGMA_Q10 * _RULED_OUT_TENTH_SIGMAS // 10)
RULED_OUT_Q20 = const(_RULED_OUT_Q10 * _RULED_OUT_Q10)
BLOCKED_Q10 = const(CLEAR_SIGMA_Q10 * _BLOCKED_TENTH_SIGMAS // 10)
_EARLY_Q10 = const(CLEAR_SIGMA_Q10 * _EARLY_TENTH_SIGMAS // 10)
EARLY_COST_Q20 = const(_EARLY_Q10 * _EARLY_Q10)
SIGMA_PER_SCATTER_Q8 = const((_SIGMA_PER_SCATTER_PERCENT << 8) // 100)
MARGIN_PER_MISFIT_Q4 = const((_MARGIN_PER_MISFIT_PERCENT << 4) // 100)
VALID_MARGIN_PER_MISFIT_Q4 = const((_VALID_MARGIN_PER_MISFIT_PERCENT << 4) // 100)
ARRIVAL_WIDENING_Q14 = const((_ARRIVAL_WIDENING_PERCENT << 14) // 100)
WEAK_Q10 = const(CLEAR_SIGMA_Q10 * _WEAK_TENTH_SIGMAS // 10)
JUMPED_Q10 = const(CLEAR_SIGMA_Q10 * _JUMPED_TENTH_SIGMAS // 10)
CLEAR_SCATTER = const((_CLEAR_SCATTER_MM << 16) // 1000)
LEAST_DEPTH_Q10 = const(_LEAST_DEPTH_M << 10)
