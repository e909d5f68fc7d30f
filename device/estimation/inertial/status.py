"""The inertial filter's part of `tag.status()`."""

from device.estimation.inertial import layout
from device.estimation.layout import GUIDED
from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from device.viper import Ints


def describe(w: "Ints", m: "Ints") -> dict:
    return {
        "imu_in_use": bool(w[GUIDED]),
        "imu_faults": m[layout.FAULTS],
        "calibrated": bool(m[layout.CALIBRATED]),
        "resting": bool(m[layout.RESTING]),
        "flying": bool(m[layout.FLYING]),
        "vibration_m_s2": m[layout.VIBRATION] / 65536,
        "gyro_bias_rad_s": [m[layout.RATE_BIAS + axis] / 2.0**24 for axis in range(3)],
        "barometer_scatter_m": m[layout.AIR_SCATTER] / 65536,
    }
