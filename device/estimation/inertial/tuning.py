"""The inertial filter's tuning: first in physical units, then as the integers that kernels use.

A drift is the standard deviation that a random walk reaches in one second. A memory is the time
constant of a running mean; one in LOG2 is 2**n values. A tilt is given as the acceleration that
it hides, so 171 mm/s^2 is one degree. The flights of docs/inertial.md served to choose the values.
"""

from device.viper import const

# Nature.
_GRAVITY_UM_S2 = const(9_806_670)  # the bias states take up the local difference
_SCALE_HEIGHT_MM = const(8_630_050)  # R T / M g of air at 295 K

# Pace.
FULL_STEP_US = const(9500)  # 10 ms, less some jitter; the force changes little in this time
_STEP_TURN_MRAD = const(60)  # a body that turns further in that time takes shorter steps
FULL_BLOCK_US = const(35_500)  # the covariance is dear, and changes little in this time
_BLOCK_MS = const(40)  # what a block then lasts at most rates
_LEASE_MS = const(4000)  # a sensor that has been silent for longer has no time that still counts
MAX_GAP_US = const(140_000)  # the attitude survives a stall of this length

# Taking the IMU into use, and leaving it out.
_LEVEL_ENOUGH_MS = const(300)  # the mean force of so long is a fair vertical
_WEIGHT_TOLERANCE_MM_S2 = const(2000)  # further from gravity is a wrong unit or a dead chip
_LEAST_WEIGHT_MM_S2 = const(2000)  # a smaller force, as in a fall, shows no vertical
SETTLED_AGE = const(2000)  # measurements; an estimate that lasts so long is used, even if not valid
_SETTLING_MS = const(1500)  # at first, updates rightly change the velocity a lot
_PROVEN_MS = const(5000)  # a heading that has served for so long outlives a setback
_MAX_DOUBT_MM2_S4 = const(500_000)  # lasting corrections of 0.7 m/s^2 mean a faulty IMU
DOUBT_MEMORY_LOG2_S = const(1)  # so that one knock is no fault
_MAX_STATE_MM_S2 = const(16_000)  # a tilt or bias beyond this has run away
_STUCK_MS = const(100)  # a program may repeat a slow sensor's sample, but not for so long
_KNOCK_MM_S2 = const(40_000)  # a harder push is too short for the samples, or saturates them
WAIT_BLOCKS = const(3)  # a knock has died down after so many
MAX_SETBACKS = const(3)  # so many knocks, stalls or searches in a row are a fault too
_MISLED_VELOCITY_MM_S = const(1000)  # how far off a faulty IMU may have left the velocity
_PENALTY_MS = const(10_000)  # each try with a faulty IMU costs some accuracy

# What is known when it takes over.
_FIRST_TILT_MM_S2 = const(500)  # 3 degrees: the mean force includes some motion
_KEPT_HEADING_MRAD2 = const(31_250)  # (10 degrees)^2: it has run on the gyroscope alone
_SIDEWAYS_BIAS_MM_S2 = const(150)  # at least, since a rest cannot tell it from a tilt
_RESTED_BIAS_MM_S2 = const(50)  # at most, along z, where a rest does show it

# Process noise.
_HORIZONTAL_DRIFT_MM_S = const(50)  # vibration, far above an accelerometer's own noise
_VERTICAL_DRIFT_MM_S = const(60)  # likewise
_TILT_DRIFT_MM_S2 = const(20)  # 0.12 degrees, for what is left of the gyroscope's bias
_HEADING_DRIFT_MRAD = const(5)  # more, since levelling does not show the bias about z
_UNCALIBRATED_HEADING_DRIFT_MRAD = const(10)  # no rest has shown it either
_UNFOUND_HEADING_DRIFT_MRAD = const(100)  # so that (0, 0) is never taken for an answer
_UNFOUND_HEADING_PERMILLE = const(500)  # that holds while (cos, sin) is shorter than this
_SIDEWAYS_BIAS_DRIFT_MM_S2 = const(10)  # warming up, and vibration that does not average out
_UPWARD_BIAS_DRIFT_MM_S2 = const(3)  # less, or it would follow the radio's weak height
_FORCE_SCALE_PERMILLE = const(20)  # an uncalibrated accelerometer's scale error
_RATE_SCALE_PERMILLE = const(22)  # and gyroscope's
# A dead sensor looks like a fall, and a lost attitude like a violent push: let the radio judge.
_VIOLENT_MM_S2 = const(5000)
_VIOLENCE_LASTS_MS = const(125)
_MAX_VIOLENCE_MM_S2 = const(16_000)  # more would only overflow the covariance

# A surprise is the acceleration that updates keep adding. Its square adds process noise.
_SURPRISE_MEMORY_MS = const(500)  # long enough for the radio's noise to average out
_ORDINARY_SURPRISE_MM2_S4 = const(100_000)  # the radio's biases alone cause 0.32 m/s^2
_ORDINARY_LIFT_MM_S2 = const(550)  # a climb begins or ends with no more, over the same memory
SAG_MEMORY_LOG2_S = const(1)  # upwards, the surprise is also followed for so long
_ORDINARY_SAG_MM_S2 = const(120)  # in which the radio's biases cause far less
SURPRISE_PER_SAG = const(32)  # so the rest of its square counts this many times
_MAX_SURPRISE_MM_S2 = const(2000)  # more would only overflow the covariance
_LONG_BLOCK_US = const(70_000)  # a longer block has missed samples
_MISSED_SURPRISE_MM_S2 = const(1000)  # and what they held is unknown
_SURPRISE_LASTS_MS = const(500)  # the velocity takes it as an error that lasts so long
_SURPRISE_IS_TILT_MS = const(2000)  # after so long, the tilt may account for all of it
_SURPRISE_IS_BIAS_MS = const(16_000)  # and upwards, the bias
_HEADING_MRAD_PER_M_S2 = const(250)  # its drift: a wrong heading also surprises

# Levelling and the heading.
_LEVELLING_MS = const(5000)  # indoors, the mean force of so long is vertical
_TILT_MEMORY_MS = const(190)  # a known tilt soon moves into the attitude, and so stays linear
_MAX_LEVELLING_MM_S2 = const(4000)  # in one block; the turn is a small-angle one
_RATE_BIAS_MEMORY_S = const(20)  # a correction that lasts so long is the gyroscope's bias
RESTED_SLOWER_LOG2 = const(2)  # that memory grows once a rest has shown the bias better
_LEARNING_DELAY_MS = const(1000)  # earlier corrections mend the first attitude, not a bias
_MAX_RATE_BIAS_MRAD_S = const(500)  # beyond any working gyroscope
_FOUND_MRAD = const(200)  # 11 degrees, in both cos and sin: good enough to level by
_FORGOTTEN_MRAD = const(400)  # 23 degrees, once the length is certain; the gap stops flicker
_SHORTEST_HEADING_PER_10K = const(6104)  # (cos, sin) far from length 1 is no heading
_LONGEST_HEADING_PER_10K = const(14_648)

# Rest.
_REST_MS = const(500)  # a hand does not stay calm for so long
_CALM_FORCE_MM_S2 = const(200)  # a block's mean may stray so far, well above a sensor's noise
_CALM_RATE_MRAD_S = const(12)  # likewise
_CALM_SPEED_MM_S = const(300)  # a steady circle feels just like a rest with a bias
_MAX_LEAN_MM_S2 = const(1000)  # at rest, an attitude so far from gravity shows a wrong calibration
_PLAUSIBLE_BIAS_MRAD_S = const(375)  # an MPU-6050 may be off by 20 degrees/s
_BIAS_REACH_MRAD_S = const(30)  # a steady rate further from the bias is a turn
REST_MEMORY_LOG2 = const(2)  # later rests are averaged
_BIAS_STEP_URAD_S = const(500)  # at each rest, so that a slow turn does little harm

# Aids.
_HORIZONTAL_SLOWNESS_MM_S = const(400)  # indoors, the mean velocity of a second is about this
_VERTICAL_SLOWNESS_MM_S = const(250)  # and less towards floor and ceiling
_SLOWNESS_PERMILLE = const(800)  # of the speed is added, so as not to brake a fast tag
SILENT_US = const(100_000)  # without radio, no bias passes for motion and the hint only harms
_UNIT_LENGTH_PERMILLE = const(150)  # loose, since the length also takes up scale errors
_HALF_WEIGHT_MILLISIGMAS = const(2830)  # an aid or a barometer so far off counts half
_DRAG_FLOOR_MM_S2 = const(100)  # drag explains the force no better than this
DRAG_PER_SCATTER = const(3)  # its errors last a second or so, and must not count nine times
_FIRST_DRAG_SCATTER_MM_S2 = const(500)  # trust has to be earned
_MAX_DRAG_SCATTER_MM_S2 = const(4000)  # so that trust returns soon after a crash
DRAG_MEMORY_LOG2 = const(4)  # about a second of measurements
_MAX_JOLT_MM_S2 = const(4000)  # one knock is not vibration
VIBRATION_MEMORY_LOG2 = const(7)  # samples; it follows rotors that start within a second

# The anchors' biases. With the motion known, less has to be assumed of them than by radio alone.
_ANCHOR_MEMORY_MS = const(1690)  # for a tag that stands still
_REFLECTION_MM = const(500)  # moving so far meets other reflections
_MAX_ANCHOR_RATE_PER_S = const(4)  # that motion adds; faster biases would be plain noise
_MULTIPATH_MM = const(150)  # with less scatter, biases change more slowly, by its square
_LEAST_MULTIPATH_PERMILLE = const(250)  # but at most 16 times
_BIAS_PER_EXCESS_PERMILLE = const(222)  # a path that has looked too long is expected to stay so
_ANCHOR_SIGMA_MM = const(100)  # an antenna's delay varies so much with direction
_SIGMA_PER_EXCESS_PERMILLE = const(547)  # and an obstructed path varies more

# The barometer.
_LOWEST_PA = const(10_000)  # beyond these, the reading is in another unit or broken
_HIGHEST_PA = const(200_000)
AIR_PERIOD_US = const(95_000)  # readings are averaged for so long; many sources repeat theirs
AIR_STALE_US = const(2_000_000)  # after such a silence, the sensor may have restarted
_AIR_JUMP_MM = const(8000)  # a larger disagreement starts a new reference
_FIRST_AIR_OFFSET_MM = const(2000)  # the height at the reference may itself be far off
_AIR_DRIFT_MM = const(200)  # weather, doors and ventilation; less would keep a poor first height
_AIR_NOISE_MM = const(300)  # of one period's mean, with draughts
_AIR_DRIFT_PER_DISAGREEMENT = const(2)  # a lasting disagreement frees the offset
_AIR_NOISE_PER_SCATTER = const(2)  # and a changing one weakens the readings
_AIR_DRIFT_MEMORY_PERIODS = const(10)  # a door is followed within a second
_AIR_SCATTER_MEMORY_PERIODS = const(20)  # propeller wash comes and goes more slowly

# The paper's preset, from its section V-B.
_PAPER_ACCELERATION_MM_S2 = const(5000)  # drawn anew each millisecond
_PAPER_TDOA_MM = const(3000)
_PAPER_AIR_MM = const(1300)  # for each reading
_PAPER_SIGMA_FACTOR = const(3)  # Owl's own: a fix's sigma is as overstated as that noise

# ---- Derived from the above. Adding half of a divisor rounds. ----

_K = const(1000)
_M = const(1_000_000)
_HALF_K = const(_K // 2)
_HALF_M = const(_M // 2)
AID_TURNS = const(6)  # three speeds, the heading's length, two airspeeds
_AID_US = const(AID_TURNS * _BLOCK_MS * _K // 2)
REST_BLOCKS = const(_REST_MS // _BLOCK_MS)

# Seconds, Q15.
LEVEL_ENOUGH = const((_LEVEL_ENOUGH_MS << 15) // _K)
SETTLING = const((_SETTLING_MS << 15) // _K)
PROVEN = const((_PROVEN_MS << 15) // _K)
PENALTY = const((_PENALTY_MS << 15) // _K)
LEVELLING = const((_LEVELLING_MS << 15) // _K)
LEARNING_DELAY = const((_LEARNING_DELAY_MS << 15) // _K)
TILT_MEMORY = const((_TILT_MEMORY_MS << 15) // _K)
STUCK = const((_STUCK_MS << 15) // _K)
LEASE = const((_LEASE_MS << 15) // _K)
LONG_SPAN = const((_LONG_BLOCK_US << 15) // _M)

# Metres, seconds and radians, Q16.
GRAVITY = const(((_GRAVITY_UM_S2 << 16) + _HALF_M) // _M)
SCALE_HEIGHT = const(((_SCALE_HEIGHT_MM << 16) + _HALF_M) // _M * _K)
WEIGHT_TOLERANCE = const((_WEIGHT_TOLERANCE_MM_S2 << 16) // _K)
MAX_LEVELLING = const((_MAX_LEVELLING_MM_S2 << 16) // _K)
MAX_FORCE_CHANGE = const((_CALM_FORCE_MM_S2 << 16) // _K)
MAX_LEAN = const((_MAX_LEAN_MM_S2 << 16) // _K)
MAX_RATE_CHANGE = const((_CALM_RATE_MRAD_S << 16) // _K)
CALM_SPEED = const(((_CALM_SPEED_MM_S << 16) + _HALF_K) // _K)
DRAG_FLOOR = const(((_DRAG_FLOOR_MM_S2 << 16) + _HALF_K) // _K)
FIRST_DRAG_SCATTER = const((_FIRST_DRAG_SCATTER_MM_S2 << 16) // _K)
MAX_DRAG_SCATTER = const((_MAX_DRAG_SCATTER_MM_S2 << 16) // _K)
MAX_JOLT = const((_MAX_JOLT_MM_S2 << 16) // _K)
MULTIPATH = const((_MULTIPATH_MM << 16) // _K)
AIR_JUMP = const((_AIR_JUMP_MM << 16) // _K)
MAX_STATE = const((_MAX_STATE_MM_S2 << 18) // _K)  # in quarters

# Squared accelerations, Q16.
MAX_DOUBT = const((_MAX_DOUBT_MM2_S4 << 16) // _M)
ORDINARY_SURPRISE = const(((_ORDINARY_SURPRISE_MM2_S4 << 16) + _HALF_M) // _M)
ORDINARY_LIFT = const((_ORDINARY_LIFT_MM_S2 * _ORDINARY_LIFT_MM_S2 << 16) // _M)
ORDINARY_SAG = const((_ORDINARY_SAG_MM_S2 * _ORDINARY_SAG_MM_S2 << 16) // _M)
MAX_SURPRISE = const((_MAX_SURPRISE_MM_S2 * _MAX_SURPRISE_MM_S2 << 16) // _M)
MISSED_SURPRISE = const((_MISSED_SURPRISE_MM_S2 * _MISSED_SURPRISE_MM_S2 << 16) // _M)

# Squared accelerations, Q8.
VIOLENT = const((_VIOLENT_MM_S2 * _VIOLENT_MM_S2 << 8) // _M)
MAX_VIOLENCE = const((_MAX_VIOLENCE_MM_S2 * _MAX_VIOLENCE_MM_S2 << 8) // _M)
KNOCK = const((_KNOCK_MM_S2 * _KNOCK_MM_S2 << 8) // _M)

# The gyroscope's bias, Q24.
MAX_RATE_BIAS = const((_MAX_RATE_BIAS_MRAD_S << 24) // _K)
PLAUSIBLE_BIAS = const((_PLAUSIBLE_BIAS_MRAD_S << 24) // _K)
BIAS_REACH = const((_BIAS_REACH_MRAD_S << 24) // _K)
BIAS_STEP = const(((_BIAS_STEP_URAD_S << 24) + _HALF_M) // _M)

# Variances of states, and their growth per second, Q24. For a state in quarters that makes 28 bits.
TILT_VARIANCE = const((_FIRST_TILT_MM_S2 * _FIRST_TILT_MM_S2 << 28) // _M)
NO_HEADING_VARIANCE = const((1 << 28) // 2)  # that of the cosine of any angle
KEPT_HEADING_VARIANCE = const((_KEPT_HEADING_MRAD2 << 28) // _M)
FOUND_VARIANCE = const((2 * _FOUND_MRAD * _FOUND_MRAD << 28) // _M)
FORGOTTEN_VARIANCE = const(((_FORGOTTEN_MRAD * _FORGOTTEN_MRAD << 28) + _HALF_M) // _M)
SIDEWAYS_BIAS_VARIANCE = const(
    ((_SIDEWAYS_BIAS_MM_S2 * _SIDEWAYS_BIAS_MM_S2 << 28) + _HALF_M) // _M
)
RESTED_BIAS_VARIANCE = const(((_RESTED_BIAS_MM_S2 * _RESTED_BIAS_MM_S2 << 28) + _HALF_M) // _M)
MISLED_VELOCITY_VARIANCE = const((_MISLED_VELOCITY_MM_S * _MISLED_VELOCITY_MM_S << 24) // _M)
FIRST_AIR_VARIANCE = const((_FIRST_AIR_OFFSET_MM * _FIRST_AIR_OFFSET_MM << 24) // _M)
HORIZONTAL_NOISE = const((_HORIZONTAL_DRIFT_MM_S * _HORIZONTAL_DRIFT_MM_S << 24) // _M)
VERTICAL_NOISE = const(((_VERTICAL_DRIFT_MM_S * _VERTICAL_DRIFT_MM_S << 24) + _HALF_M) // _M)
PAPER_NOISE = const((_PAPER_ACCELERATION_MM_S2 * _PAPER_ACCELERATION_MM_S2 << 24) // _M // _K)
TILT_NOISE = const((_TILT_DRIFT_MM_S2 * _TILT_DRIFT_MM_S2 << 28) // _M)
HEADING_NOISE = const(((_HEADING_DRIFT_MRAD * _HEADING_DRIFT_MRAD << 28) + _HALF_M) // _M)
UNCALIBRATED_HEADING_NOISE = const(
    ((_UNCALIBRATED_HEADING_DRIFT_MRAD * _UNCALIBRATED_HEADING_DRIFT_MRAD << 28) + _HALF_M) // _M
)
UNFOUND_HEADING_NOISE = const(
    ((_UNFOUND_HEADING_DRIFT_MRAD * _UNFOUND_HEADING_DRIFT_MRAD << 28) + _HALF_M) // _M
)
SIDEWAYS_BIAS_NOISE = const(
    ((_SIDEWAYS_BIAS_DRIFT_MM_S2 * _SIDEWAYS_BIAS_DRIFT_MM_S2 << 28) + _HALF_M) // _M
)
UPWARD_BIAS_NOISE = const(
    ((_UPWARD_BIAS_DRIFT_MM_S2 * _UPWARD_BIAS_DRIFT_MM_S2 << 28) + _HALF_M) // _M
)
AIR_OFFSET_NOISE = const((_AIR_DRIFT_MM * _AIR_DRIFT_MM << 24) // _M)

# Factors from a square in Q16 to such a growth. They are whole numbers, so small ones are coarse.
VELOCITY_PER_SURPRISE = const((_SURPRISE_LASTS_MS << 8) // _K)
VELOCITY_PER_VIOLENCE = const((_VIOLENCE_LASTS_MS << 16) // _K)  # from Q8
TILT_PER_SURPRISE = const((_K << 12) // _SURPRISE_IS_TILT_MS)
BIAS_PER_SURPRISE = const((_K << 12) // _SURPRISE_IS_BIAS_MS)
HEADING_PER_SURPRISE = const((_HEADING_MRAD_PER_M_S2 * _HEADING_MRAD_PER_M_S2 << 12) // _M)
HEADING_PER_RATE = const(((_RATE_SCALE_PERMILLE * _RATE_SCALE_PERMILLE << 12) + _HALF_M) // _M)
FORCE_SCALE_DIVISOR = const((_M // (_FORCE_SCALE_PERMILLE * _FORCE_SCALE_PERMILLE) + 128) >> 8)
# From the square of half the disagreement, up to where the growth reaches 2**29.
AIR_OFFSET_PER_DRIFT = const(_AIR_DRIFT_PER_DISAGREEMENT * _AIR_DRIFT_PER_DISAGREEMENT << 10)
MAX_AIR_DRIFT = const((1 << 29) // AIR_OFFSET_PER_DRIFT)

# Variances of measurements, Q20, and factors from a square in Q16 to one.
HORIZONTAL_SLOWNESS = const(
    ((_HORIZONTAL_SLOWNESS_MM_S * _HORIZONTAL_SLOWNESS_MM_S << 20) + _AID_US // 2) // _AID_US
)
VERTICAL_SLOWNESS = const((_VERTICAL_SLOWNESS_MM_S * _VERTICAL_SLOWNESS_MM_S << 20) // _AID_US)
SLOWNESS_PER_SPEED = const(
    ((_SLOWNESS_PERMILLE * _SLOWNESS_PERMILLE << 4) + _AID_US // 2) // _AID_US
)
UNIT_LENGTH_NOISE = const((_UNIT_LENGTH_PERMILLE * _UNIT_LENGTH_PERMILLE << 24) // _M)  # quarters
NOISE_PER_INNOVATION = const(
    ((_M << 5) // (_HALF_WEIGHT_MILLISIGMAS * _HALF_WEIGHT_MILLISIGMAS) + 1) >> 1
)
AIR_NOISE = const(((_AIR_NOISE_MM * _AIR_NOISE_MM << 20) + _HALF_M) // _M)
AIR_NOISE_PER_SCATTER = const(_AIR_NOISE_PER_SCATTER * _AIR_NOISE_PER_SCATTER << 4)
PAPER_AIR_NOISE = const((_PAPER_AIR_MM * _PAPER_AIR_MM << 20) // _M)
PAPER_ARRIVAL_NOISE = const((_PAPER_TDOA_MM * _PAPER_TDOA_MM << 20) // _M // 2)
PAPER_VARIANCE_FACTOR = const(_PAPER_SIGMA_FACTOR * _PAPER_SIGMA_FACTOR)

# Shares and rates, Q15.
AIR_DRIFT_SHARE = const(((1 << 16) // _AIR_DRIFT_MEMORY_PERIODS + 1) >> 1)
AIR_SCATTER_SHARE = const(((1 << 16) // _AIR_SCATTER_MEMORY_PERIODS + 1) >> 1)
BIAS_PER_HALF_TURN = const(((1 << 13) // _RATE_BIAS_MEMORY_S + 1) >> 1)  # from Q28 to Q24
ANCHOR_RATE = const(((_K << 15) + _ANCHOR_MEMORY_MS - 1) // _ANCHOR_MEMORY_MS)
MAX_ANCHOR_RATE = const(_MAX_ANCHOR_RATE_PER_S << 15)
BIAS_PER_EXCESS = const((_BIAS_PER_EXCESS_PERMILLE << 15) // _K)

# Other scales.
STEP_TURN = const(_STEP_TURN_MRAD * _K << 10)  # over a rate in Q10, it gives microseconds
SURPRISE_PER_S = const(_K // _SURPRISE_MEMORY_MS)
HALF_TURN_PER_FORCE = const(((1 << 28) // GRAVITY + 1) >> 1)  # 1 / 2g, from Q16 to Q28
LEAST_WEIGHT_Q8 = const((_LEAST_WEIGHT_MM_S2 << 8) // _K)
SHORTEST_HEADING_Q13 = const(((_SHORTEST_HEADING_PER_10K << 13) + 5000) // 10_000)
LONGEST_HEADING_Q13 = const(((_LONGEST_HEADING_PER_10K << 13) + 5000) // 10_000)
UNFOUND_SQUARE_Q14 = const((_UNFOUND_HEADING_PERMILLE * _UNFOUND_HEADING_PERMILLE << 14) // _M)
# From the sum of the axes' speeds, which is some 4/3 of the speed, in Q16 to a rate in Q15.
ANCHOR_RATE_PER_SPEED_Q2 = const(3 * _K // (2 * _REFLECTION_MM))
LEAST_MULTIPATH_Q6 = const((_LEAST_MULTIPATH_PERMILLE << 6) // _K)
ANCHOR_SIGMA_Q12 = const(((_ANCHOR_SIGMA_MM << 12) + _HALF_K) // _K)
SIGMA_PER_EXCESS_Q8 = const((_SIGMA_PER_EXCESS_PERMILLE << 8) // _K)
LOWEST_Q8 = const(_LOWEST_PA << 8)
HIGHEST_Q8 = const(_HIGHEST_PA << 8)
