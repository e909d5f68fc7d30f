"""Checks readings that a user hands to a tag, and turns them into the locator's integers."""

from device.viper import TYPE_CHECKING, int32s

if TYPE_CHECKING:
    from typing import Any


def _check_used(settings: dict) -> None:
    if settings["inertial"] is None:
        raise ValueError('to feed a sensor, set "inertial": {} in the config\'s "locator"')


def imu_sample(settings: dict, force_m_s2: "Any", rate_rad_s: "Any") -> "Any":
    _check_used(settings)
    values = tuple(force_m_s2) + tuple(rate_rad_s)
    if len(values) != 6 or not all(abs(value) < 1000 for value in values):
        raise ValueError("an IMU sample is two times three numbers below 1000")
    sample = int32s(6)
    for index in range(6):
        sample[index] = round(values[index] * 65536)
    return sample


def pressure_sample(settings: dict, pressure_pa: float) -> int:
    _check_used(settings)
    if not 10_000 < pressure_pa < 200_000:
        raise ValueError("the pressure must be in pascals, not %r" % pressure_pa)
    return round(pressure_pa * 256)
