"""The samples that sensors give. Axes are forward, left and up."""

from device.viper import const

# The specific force, which is +9.81 upwards at rest, and the rate of turn.
IMU_FORCE = const(0)  # [3] m/s^2 Q16, -1000..1000; each sample
IMU_RATE = const(IMU_FORCE + 3)  # [3] rad/s Q16, -1000..1000; each sample
IMU_WORDS = const(IMU_RATE + 3)  # [end]

PRESSURE = const(0)  # [1] Pa Q8, 0..200000; each sample
BAROMETER_WORDS = const(PRESSURE + 1)  # [end]
