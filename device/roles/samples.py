"""Checks readings that a user hands to a tag, and passes them on as the locator's integers."""

from device.fixed import TICKS_MASK
from device.roles.parts import SENSORS
from device.sensors.layout import BAROMETER_WORDS, IMU_WORDS, PRESSURE
from device.viper import TYPE_CHECKING, int32s

if TYPE_CHECKING:
    from typing import Any


def imu_sample(force_m_s2: "Any", rate_rad_s: "Any") -> "Any":
    values = tuple(force_m_s2) + tuple(rate_rad_s)
    if len(values) != IMU_WORDS or not all(abs(value) < 1000 for value in values):
        raise ValueError("an IMU sample is two times three numbers below 1000")
    sample = int32s(IMU_WORDS)
    for index in range(IMU_WORDS):
        sample[index] = round(values[index] * (1 << 16))
    return sample


def barometer_sample(pressure_pa: float) -> "Any":
    if not 10_000 < pressure_pa < 200_000:
        raise ValueError("the pressure must be in pascals, not %r" % pressure_pa)
    sample = int32s(BAROMETER_WORDS)
    sample[PRESSURE] = round(pressure_pa * (1 << 8))
    return sample


def feed(tag: "Any", key: str, sample: "Any") -> None:
    trace, now_us = tag.trace, tag._ticks_us() & TICKS_MASK
    for sensor in SENSORS:
        if sensor.key == key and (trace is None or trace.sample(now_us, sensor, sample)):
            getattr(tag.locator, "on_" + key)(now_us, sample[0] if sensor.words == 1 else sample)
