"""Why a fix is not valid. Datagrams and traces may hold these numbers, so none may change."""

from device.viper import const

NONE = const(0)  # it is valid
SILENCE = const(1)  # no measurement has come lately
FEW_ANCHORS = const(2)
SEARCHING = const(3)  # the first position is not yet found, or not yet checked
WRONG_SITE = const(4)  # the anchors' distances contradict their positions
HEIGHT = const(5)  # only the height is in doubt
TWO_PLACES = const(6)  # a distant place fits as well
WEAK_GEOMETRY = const(7)  # a place just over 1 m away fits as well
BLOCKED = const(8)  # a path is too long, and the others cannot do without it
OUTSIDE = const(9)  # the evidence would do among the anchors, but the estimate is outside them
DISAGREEMENT = const(10)  # no place fits the measurements
UNCERTAIN = const(11)  # the standard deviation is above `max_sigma_mm`
