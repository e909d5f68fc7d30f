"""The inertial filter's extra states in `w`, and the slots of its own buffer `m`.

The gyroscope keeps the body's attitude in a level frame whose heading is arbitrary. The pair
(cos, sin) that turns this frame into the site's is two free states, in which the motion is linear:
they start at 0 and settle on the unit circle from any heading.

A few samples make a step, and a few steps a block.

What resets a slot: a gap is the first sample, or one after a stall or a time out of use. Aligning
follows a gap or the first rest. Engaging is when the IMU takes over the prediction, and a fault
when it is left out. The first rest after a fault counts as the first again.
"""

from device.viper import const

# States. The first seven count in quarters, to make good use of the covariance's 30 bits.
TILT = const(14)  # the attitude's error, as the acceleration in site x and y that it hides
HEADING = const(TILT + 2)  # cos, sin
FORCE_BIAS = const(HEADING + 2)  # the accelerometer's, in body axes
AIR_OFFSET = const(FORCE_BIAS + 3)  # barometric height less true height, m
INERTIAL_STATES = const(AIR_OFFSET + 1)

ROW = const(3)  # words in a row of ROTATION

# Settings. The lever leads from the IMU to the antenna.
LEVER = const(0)  # [3] m Q16, -2..2; never
HAS_LEVER = const(LEVER + 3)  # [1] flag; never
# Rotor drag over mass.
DRAG = const(HAS_LEVER + 1)  # [1] 1/s Q15, 0..1; never
# The least VIBRATION of turning rotors.
ROTOR_VIBRATION = const(DRAG + 1)  # [1] m/s^2 Q16, 0..4; never
# Of FORCE_BIAS.
FIRST_BIAS_VARIANCE = const(ROTOR_VIBRATION + 1)  # [1] (m/s^2)^2 Q28, 0..0.5; never
# Whether the paper's preset is in use.
PAPER = const(FIRST_BIAS_VARIANCE + 1)  # [1] flag; never

# Changed by each sample.
SAMPLE_US = const(PAPER + 1)  # [1] ticks; each sample
# x, y of the last two samples, and the running mean size of their second differences.
LAST_FORCE = const(SAMPLE_US + 1)  # [2] m/s^2 Q16, -256..256; each sample
EARLIER_FORCE = const(LAST_FORCE + 2)  # [2] m/s^2 Q16, -256..256; each sample
VIBRATION = const(EARLIER_FORCE + 2)  # [1] m/s^2 Q16, 0..4; never

# Changed by each step. First, how long the next one may be.
STEP_DUE_US = const(VIBRATION + 1)  # [1] us, 0..9500; each step and a gap
# From body axes to the level frame: w, x, y, z, and the same as a matrix, row by row.
ORIENTATION = const(STEP_DUE_US + 1)  # [4] Q28, -1.2..1.2; aligning
ROTATION = const(ORIENTATION + 4)  # [9] Q15, -1.5..1.5; each step
HALF_TURN = const(ROTATION + 9)  # [3] rad Q28, -0.25..0.25; each step
# The force in body axes; it or the lever in the level frame.
BODY = const(HALF_TURN + 3)  # [3] m/s^2 Q16, -512..512; each step
LEVEL = const(BODY + 3)  # [3] m/s^2 or m Q16, -1024..1024; each step
# LEVER in the level frame.
ARM = const(LEVEL + 3)  # [3] m Q16, -5..5; each step
# In the site's axes.
ACCELERATION = const(ARM + 3)  # [3] m/s^2 Q16, -4096..4096; engaging and each guided step
# The velocity, had only the IMU changed it in this block.
COASTED = const(ACCELERATION + 3)  # [3] m/s Q16, -2048..2048; engaging and each guided block

# Sums over the samples of the step that is open.
SAMPLES = const(COASTED + 3)  # [1] 0..31; each step and a gap
STEP_US = const(SAMPLES + 1)  # [1] us, 0..9499; each step and a gap
SAMPLE_FORCE = const(STEP_US + 1)  # [3] m/s^2 Q16, -8192..8192; each step and a gap
SAMPLE_RATE = const(SAMPLE_FORCE + 3)  # [3] rad/s Q16, -2048..2048; each step and a gap

# Sums over the steps of the block that is open.
STEPS = const(SAMPLE_RATE + 3)  # [1] 0..31; each block and a gap
BLOCK_US = const(STEPS + 1)  # [1] us, 0..35499; each block and a gap
FORCE_SUM = const(BLOCK_US + 1)  # [3] m/s^2 Q16, -8192..8192; each block and a gap
RATE_SUM = const(FORCE_SUM + 3)  # [3] rad/s Q16, -2048..2048; each block and a gap
LEVEL_FORCE_SUM = const(RATE_SUM + 3)  # [3] m/s^2 Q16, any; each block and a gap
ROTATION_SUM = const(LEVEL_FORCE_SUM + 3)  # [9] Q15, -48..48; each block and a gap
# While guided: ARM's change in x, y, and what the IMU has added to the velocity.
SWING_SUM = const(ROTATION_SUM + 9)  # [2] m Q16, -10..10; each block and a gap
GAIN_SUM = const(SWING_SUM + 2)  # [3] m/s Q16, -1024..1024; each block and a gap

# The block before, in the same order: four means and two whole sums.
MEAN_FORCE = const(GAIN_SUM + 3)  # [3] m/s^2 Q16, -256..256; each block
MEAN_RATE = const(MEAN_FORCE + 3)  # [3] rad/s Q16, -64..64; each block
LEVEL_FORCE = const(MEAN_RATE + 3)  # [3] m/s^2 Q16, -1024..1024; each block
MEAN_ROTATION = const(LEVEL_FORCE + 3)  # [9] Q15, -1.5..1.5; each block
SWING = const(MEAN_ROTATION + 9)  # [2] m Q16, -10..10; each block
GAINED = const(SWING + 2)  # [3] m/s Q16, -1024..1024; each block
SPAN = const(GAINED + 3)  # [1] s Q15, 0..0.19; each block
# Of the work on that block.
STAGES_LEFT = const(SPAN + 1)  # [1] 0..12; each block, aligning and engaging

# Time since the attitude was in doubt, saturating; 0 makes the next sample a gap.
ALIGNED = const(STAGES_LEFT + 1)  # [1] s Q15, 0..5; aligning
# HEADING as the samples use it.
COS = const(ALIGNED + 1)  # [1] Q15, -2..2; engaging without a proven heading
SIN = const(COS + 1)  # [1] Q15, -2..2; engaging without a proven heading
HEADING_FOUND = const(SIN + 1)  # [1] flag; aligning, a search, an unproven heading
# From the level frame to the site, a quaternion.
YAW = const(HEADING_FOUND + 1)  # [4] Q28, -1.01..1.01; aligning
# Whether rotor drag stands in for the accelerometer's x and y.
FLYING = const(YAW + 4)  # [1] flag; each block
# The gyroscope's.
RATE_BIAS = const(FLYING + 1)  # [3] rad/s Q24, -0.5..0.5; the first rest, a search, a fault
# Running mean of the upward force.
WEIGHT = const(RATE_BIAS + 3)  # [1] m/s^2 Q16, -1024..1024; aligning

# Saturating.
GUIDED_FOR = const(WEIGHT + 1)  # [1] s Q15, 0..5; engaging
# The acceleration that the updates have been adding, and the running mean of its square.
UNEXPLAINED = const(GUIDED_FOR + 1)  # [3] m/s^2 Q16, -4096..4096; the blocks after engaging
DOUBT = const(UNEXPLAINED + 3)  # [1] (m/s^2)^2 Q16, 0..4; engaging
# The upward acceleration that the IMU has been adding, and that the updates have for longer.
LIFT = const(DOUBT + 1)  # [1] m/s^2 Q16, -4096..4096; engaging
SAG = const(LIFT + 1)  # [1] m/s^2 Q16, -4096..4096; engaging
# GUIDED as this filter last set it, and how often it has been cleared since the IMU proved itself.
ENGAGED = const(SAG + 1)  # [1] flag; a gap, a setback, a fault and the first rest
SETBACKS = const(ENGAGED + 1)  # [1] 0..3; a fault, a rest or a long time in use
# Blocks to let pass after the last of those, since a knock rings on.
WAIT = const(SETBACKS + 1)  # [1] 0..3; each block
# How much longer the IMU is left out, and whether its attitude is withheld.
BENCHED = const(WAIT + 1)  # [1] s Q15, 0..10; the first rest
DISTRUSTED = const(BENCHED + 1)  # [1] flag; engaging and the first rest
# How often it has been left out for a fault, and whether that has been since the last rest.
FAULTS = const(DISTRUSTED + 1)  # [1] 0..65535; coming round
SUSPECT = const(FAULTS + 1)  # [1] flag; the first rest
# How long the blocks have been alike to the last bit, saturating.
FROZEN = const(SUSPECT + 1)  # [1] s Q15, 0..0.1; a block that differs
# Whose turn it was last.
AID = const(FROZEN + 1)  # [1] 0..5; coming round
# Running mean size of the drag's innovations.
DRAG_SCATTER = const(AID + 1)  # [1] m/s^2 Q16, 0..4; engaging

# Means of the blocks that have been alike, and their number.
CALM_FORCE = const(DRAG_SCATTER + 1)  # [3] m/s^2 Q16, -256..256; as CALM_BLOCKS
CALM_RATE = const(CALM_FORCE + 3)  # [3] rad/s Q16, -64..64; as CALM_BLOCKS
CALM_BLOCKS = const(CALM_RATE + 3)  # [1] 0..11; an unlike block, a rest and a gap
RESTING = const(CALM_BLOCKS + 1)  # [1] flag; an unlike block
# Whether a rest has shown the biases, and the accelerometer's, as far as a rest shows it.
CALIBRATED = const(RESTING + 1)  # [1] flag; never
REST_BIAS = const(CALIBRATED + 1)  # [3] m/s^2 Q16, -2.2..2.2; each plausible rest, and a fault
# RATE_BIAS as the last rest left it.
REST_RATE = const(REST_BIAS + 3)  # [3] rad/s Q24, -0.5..0.5; each plausible rest

# The barometer: when its last period ended, and the readings since.
AIR_US = const(REST_RATE + 3)  # [1] ticks; each period
AIR_SAMPLES = const(AIR_US + 1)  # [1] 0..255; each period
AIR_SUM = const(AIR_SAMPLES + 1)  # [1] Pa Q4, 0..51000000; each period
# The pressure at AIR_HEIGHT, or 0 if there is none, and the filter's RESETS when it was taken.
AIR_REFERENCE = const(AIR_SUM + 1)  # [1] Pa Q8, 0..200000; a silence, a search or a jump
AIR_HEIGHT = const(AIR_REFERENCE + 1)  # [1] m Q16, -4096..4096; a new reference
AIR_RESETS = const(AIR_HEIGHT + 1)  # [1] 0..65535; a new reference
# Running means of the innovations, and of their size.
AIR_DRIFT = const(AIR_RESETS + 1)  # [1] m Q16, -8..8; never
AIR_SCATTER = const(AIR_DRIFT + 1)  # [1] m Q16, 0..8; never

WORDS = const(AIR_SCATTER + 1)  # [end]
