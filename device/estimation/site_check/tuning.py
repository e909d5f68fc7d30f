"""The tuning of the site's check: first in physical units, then as the kernels' integers."""

from device.viper import const

# What a clear link's distance can be off by, beyond the delays: 0.3 m from the antennas' patterns,
# as in the paper's figure 6, and one standard deviation of a single echo.
_TOLERANCE_MM = const(350)
# Once an alarm stands it takes a better fit to end it, so that a borderline site does not flicker.
_STRICT_TOLERANCE_MM = const(280)
# How far one unit's antenna delay can be from the mean of all. The tag's path to it is off by as
# much, so more would spoil the fix. A delay that all share cancels, and may have any size.
_DELAY_SPREAD_MM = const(500)
# A long link pulls on the delays no harder than this, so that an obstruction leaves the others
# well within the tolerance.
_PULL_MM = const(175)
# An anchor whose links are longer by no more than this on average may be behind a wall.
_WALL_MM = const(750)
# Passes of the fit. The first ones are plain least squares, which show the anchor that fits worst.
EVEN_PASSES = const(4)
PASSES = const(12)
# Four anchors have more links than delays. Fewer cannot vouch for each other.
WITNESSES = const(4)
# In three rounds nearly every link of eight anchors is echoed, one way or the other.
MOST_ROUNDS = const(3)
# The rest after a check, in frames, keeps its cost near 300 instructions a frame. It grows with
# each frame listened to and with every two links of a pass, but a repair must not wait for long.
REST_PER_FRAME = const(4)
LINKS_PER_REST_LOG2 = const(1)
MOST_REST = const(800)
# A longer slot has room for more steps of the fit.
STEP_US = const(1000)

# ---- Derived; nothing to tune below

TOLERANCE_Q10 = const((_TOLERANCE_MM << 10) // 1000)
STRICT_TOLERANCE_Q10 = const((_STRICT_TOLERANCE_MM << 10) // 1000)
DELAY_SPREAD_Q10 = const((_DELAY_SPREAD_MM << 10) // 1000)
PULL_Q10 = const((_PULL_MM << 10) // 1000)
WALL_Q10 = const((_WALL_MM << 10) // 1000)
