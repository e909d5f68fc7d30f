"""What `Locator.anchor_row` says of one anchor."""

from device.viper import const

ID = const(0)  # [1] -1..255; each call
POSITION_MM = const(ID + 1)  # [3] mm, -2^25..2^25; each call
# Of its last measurement.
RESIDUAL_MM = const(POSITION_MM + 3)  # [1] mm, -2^25..2^25; each call
BIAS_MM = const(RESIDUAL_MM + 1)  # [1] mm, -2^25..2^25; each call
# Its measurements so far, and those of them that were outliers.
USED = const(BIAS_MM + 1)  # [1] count; each call
OUTLIERS = const(USED + 1)  # [1] count; each call
WORDS = const(OUTLIERS + 1)  # [end]
