"""The smoother's model. A density is the variance that a quantity gains each second."""

from typing import NamedTuple

KNOT_S = 0.1
WINDOW_S = 60.0
OVERLAP_S = 10.0
BLEND_S = 2.0  # in the middle of the overlap


class Stage(NamedTuple):
    """One pass over a window. Each weighs everything anew, by what the pass before found."""

    slack_m: float = 0.0  # widens every noise while the estimate may still be poor
    # The replay's rows count as measurements with this sigma for each second. It decides only where
    # the geometry is weak, and brings in what the replay knew from the IMU and the barometer.
    valid_pull_m: float = 0.45
    invalid_pull_m: float = 3.0
    min_roughness: float = 0.01


# The first two hold the position, so that the biases are known before they can pull it away.
STAGES = (
    Stage(0.3, 0.03, 0.03),
    Stage(0.15, 0.03, 0.03),
    *(Stage(slack_m) for slack_m in (0.08, 0.04, 0.02, 0.01, 0.0, 0.0)),
)
# Biases that mimic a shift of the tag leave no trace, so the standard deviation allows for some.
# It gives the replay no credit, which saw the same measurements.
FOR_SIGMA = Stage(valid_pull_m=3.0, min_roughness=0.4)

# Motion: white acceleration, whose density follows the speed and the acceleration nearby.
ACCELERATION_DENSITY_M2_S3 = (0.2, 0.2, 0.01)
DENSITY_PER_SPEED_SQUARED = 0.1
DENSITY_PER_ACCELERATION_SQUARED = 0.3
SLACK_PER_S3 = 10.0
MOTION_MEMORY_S = 1.0
DAMPING_S = 4.0
BOUNDS_SIGMA_M = 0.02  # for each second

# The biases below are a rough room's. Their variances shrink where the fit finds smaller ones.
ROUGH_ROOM_M = 0.1
ROOM_MEMORY_S = 3.0

# Each anchor has a slow bias of either sign, from its antenna, its delay and its surveyed place.
SLOW_SIGMA_M = 0.09
SLOW_MEMORY_S = 20.0

# It also has a quick one, from obstacles. These only lengthen a path, so a share of the squared
# bias that was found is added to its variance: a large share if late, and a small one if early.
QUICK_SIGMA_M = 0.18  # for each second
QUICK_DENSITY_M2_S = 0.03
LATE_MEMORY_S = 0.5
LATE_SHARE = 0.45
EARLY_SHARE = 0.02
LATE_DENSITY_PER_S = 3.0
STEP_SHARE = 0.7  # likewise for a sudden change
SEVERAL_PATHS = 3
DISTRUST_PER_M2 = 30.0
MAX_DISTRUSTED_M = 5.0  # more would change nothing, and leave the equations singular

# White noise is learnt for each anchor from the residuals nearby.
MIN_NOISE_M = 0.03
NOISE_MEMORY_S = 0.5
CAUCHY_SIGMAS = 2.5  # a residual this far off counts half
NOISE_SHARED_S = 0.02  # one anchor's measurements within this time count as one

# A valid row lies this near to the replay's nearest valid one.
MAX_DISAGREEMENT_M = 0.5
HOLD_S = 2.0
# Where the replay was not valid, the measurements must also be fresh and unobstructed.
STALE_S = 0.25
MAX_LATE_M = 0.4
MAX_AXIS_SIGMA_M = 1 / 3  # three of these make the metre that a valid fix promises
