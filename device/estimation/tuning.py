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
# The covariance advances about once a round; that is dear, and more gains nothing.
_PREDICTION_PERIOD_US = const(9766)
# After a longer silence, a search is quicker than the filter.
_MAX_GAP_MS = const(1500)

# ---- The anchors' biases, fitted to the recorded flights

# How long a bias lasts as a tag moves through reflections.
_BIAS_LIFE_MS = const(900)
# A path that has looked long is expected to stay nearly that long.
_BIAS_PER_EXCESS_PERCENT = const(90)
# Noise alone gives this excess. Taken for bias, it would let a weak geometry drift.
_NOISE_IN_EXCESS_MM = const(25)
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
# About the spread that such an excess implies.
_FIRST_BIAS_SIGMA_MM = const(180)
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

# ---- The search

# Its first steps span a room, and no variance can be larger.
_WIDEST_M = const(4)
# From here the filter converges by itself.
_NARROWEST_MM = const(500)
# A round or more, so that every anchor has its say.
PASS_LENGTH = const(12)  # measurements
# Then it narrows even if it has not come to rest.
MAX_PASSES = const(24)
# Noise and bias together, since a search learns no bias.
_SEARCH_NOISE_UM = const(195_312)
# A tag may be moving when it is found.
_FIRST_VELOCITY_SIGMA_M_S = const(3)
# No smaller innovation is a jump, however quiet the anchor has been.
_SURPRISING_MM = const(250)
# Ten surprises in a row: the tag or its clock has jumped, so search again.
_JUMPED_PERCENT = const(70)
# Until then the velocity is still being found, and surprises are normal.
YOUNG = const(100)  # measurements
# Search again at this misfit. That forgets all, so a proven fix is given up late.
_HOPELESS_PERCENT = const(70)
# Sooner for a fix that is unusable and unproven.
_SUSPECT_PERCENT = const(30)
# And sooner still once it has been unusable for two seconds.
_LINGERING_PERCENT = const(8)
# Below this misfit, time counts as proof.
_FITTING_PERCENT = const(15)
# A wrong result shows as misfit by then.
_PROVEN_MS = const(500)
# A search that ends this near, summed over the axes, keeps the proof.
_CONFIRMING_M = const(3)

# ---- Validity

# A little over the longest round.
_STALE_MS = const(250)
# After a search, a wrong result shows as misfit by then.
SETTLED = const(32)  # measurements
# Just under half: most measurements must agree with a fix.
_MAX_MISFIT_PERCENT = const(45)
# Mean square distance from their plane, times the spare anchors, to tell its sides apart.
_FLAT_CM2 = const(8000)
# An anchor that reads this long tells nothing about the side.
_OBSTRUCTED_M = const(1)
# For so long, a tag still knows which side of a plane it is on.
_FORGOTTEN_MS = const(1000)
# Noise draws estimates towards the plane, so the mirror image is at least twice as far.
_LEAST_HEIGHT_MM = const(250)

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
FIRST_BIAS_VARIANCE = const(
    (_FIRST_BIAS_SIGMA_MM * _FIRST_BIAS_SIGMA_MM * (1 << 24) + 500_000) // 1_000_000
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
WIDEST = const(_WIDEST_M << 16)
NARROWEST = const((_NARROWEST_MM * (1 << 16) + 500) // 1000)
SEARCH_NOISE_Q20 = const(
    (_SEARCH_NOISE_UM * _SEARCH_NOISE_UM * (1 << 20) + 500_000_000_000) // 1_000_000_000_000
)
FIRST_VELOCITY_VARIANCE = const(_FIRST_VELOCITY_SIGMA_M_S * _FIRST_VELOCITY_SIGMA_M_S << 24)
SURPRISING = const((_SURPRISING_MM * (1 << 16) + 500) // 1000)
JUMPED = const((_JUMPED_PERCENT * (1 << 15) + 50) // 100)
HOPELESS = const((_HOPELESS_PERCENT * (1 << 15) + 50) // 100)
SUSPECT = const((_SUSPECT_PERCENT * (1 << 15) + 50) // 100)
LINGERING = const((_LINGERING_PERCENT * (1 << 15) + 50) // 100)
FITTING = const((_FITTING_PERCENT * (1 << 15) + 50) // 100)
PROVEN = const((_PROVEN_MS * (1 << 15) + 500) // 1000)
CONFIRMING = const(_CONFIRMING_M << 16)
STALE_US = const(_STALE_MS * 1000)
MAX_MISFIT = const((_MAX_MISFIT_PERCENT * (1 << 15) + 50) // 100)
FLAT_Q8 = const((_FLAT_CM2 * (1 << 8) + 5000) // 10000)
OBSTRUCTED = const(_OBSTRUCTED_M << 16)
FORGOTTEN = const((_FORGOTTEN_MS * (1 << 15) + 500) // 1000)
LEAST_HEIGHT = const((_LEAST_HEIGHT_MM * (1 << 16) + 500) // 1000)
