"""The inertial filter's extra states in `w`, and the slots of its own buffer `m`.

The gyroscope keeps the body's attitude in a level frame whose heading is arbitrary. The pair
(cos, sin) that turns this frame into the site's is two free states, in which the motion is linear:
they start at 0 and settle on the unit circle from any heading.

Forces are m/s^2 and rates rad/s, both Q16. Spans are seconds in Q15.
"""

from device.viper import const

# States. The first seven count in quarters, to make good use of the covariance's 30 bits.
TILT = const(14)  # the attitude's error, as the acceleration in site x and y that it hides
HEADING = const(16)  # cos, sin
FORCE_BIAS = const(18)  # the accelerometer's, in body axes
AIR_OFFSET = const(21)  # barometric height less true height, m
INERTIAL_STATES = const(22)

GRAVITY = const(642_690)
ONE = const(1 << 28)  # in a quaternion

# Settings.
LEVER = const(0)  # x, y, z from the IMU to the antenna, m Q16
HAS_LEVER = const(3)
DRAG = const(4)  # rotor drag over mass, 1/s Q15, at most 1
ROTOR_VIBRATION = const(5)  # the least VIBRATION of turning rotors
FIRST_BIAS_VARIANCE = const(6)  # of FORCE_BIAS, Q24
PAPER = const(7)  # 1 for the paper's settings

# Changed by each sample.
SAMPLE_US = const(8)
ORIENTATION = const(9)  # body to level frame: w, x, y, z
TURN_BY = const(13)  # a quaternion to multiply by
PRODUCT = const(17)  # and the result
ROTATION = const(21)  # ORIENTATION as a matrix, row by row, Q15
EXCESS_NORM = const(30)  # |ORIENTATION|^2 - 1, Q30
BODY = const(31)  # x, y, z of a vector in body axes
LEVEL = const(34)  # and in the level frame
ARM = const(37)  # LEVER in the level frame
EARLIER = const(40)  # force x, y of the last sample, then of the one before
VIBRATION = const(44)  # running mean size of their second differences
COASTED = const(45)  # the velocity, had only the IMU changed it in this block

# Sums over the samples of a block, about 19 ms, and the same for the block before.
SAMPLES = const(48)
BLOCK_US = const(49)
SUMS = const(50)  # force and rate as measured, the level force, and ARM's change in x, y
MEANS = const(61)  # force and rate
LEVEL_FORCE = const(67)
SWING = const(70)
SPAN = const(72)
STAGE = const(73)  # of the work on that block; 0 when it is done

ALIGNED = const(74)  # 0 without samples; else time since the attitude was in doubt, saturating
COS = const(75)  # HEADING as the samples use it, Q15
SIN = const(76)
HEADING_FOUND = const(77)
YAW = const(78)  # level frame to site, a quaternion
FLYING = const(82)  # 1 while rotor drag stands in for the accelerometer's x and y
RATE_BIAS = const(83)  # x, y, z in Q24
WEIGHT = const(86)  # running mean of the upward force

GUIDED_FOR = const(87)  # since the IMU took over the prediction, saturating
UNEXPLAINED = const(88)  # x, y, z: the acceleration that the updates have been adding
DOUBT = const(91)  # running mean of its square
BENCHED = const(92)  # how much longer the IMU is left out
FAULTS = const(93)  # times it has been, modulo 2**16
AID = const(94)  # whose turn it is
DRAG_SCATTER = const(95)  # running mean size of the drag's innovations

CALM = const(96)  # mean force and rate of the blocks that have been alike
CALM_BLOCKS = const(102)
RESTING = const(103)
CALIBRATED = const(104)  # 1 after the first rest
REST_BIAS = const(105)  # x, y, z of the accelerometer's bias, as far as a rest shows it

# The barometer. Pressures are Pa in Q8.
AIR_US = const(108)  # of its last update
AIR_SAMPLES = const(109)
AIR_SUM = const(110)  # in Q4
AIR_REFERENCE = const(111)  # the pressure at height AIR_HEIGHT; 0 if there is none
AIR_HEIGHT = const(112)
AIR_RESETS = const(113)  # the filter's RESETS when that was taken
AIR_DRIFT = const(114)  # running mean of the innovations, m Q16
AIR_SCATTER = const(115)  # and of their size

WORDS = const(116)
