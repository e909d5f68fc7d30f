"""Starts a tag's sensors on their real bus, and times their readings."""

import json
import time

from device.roles.parts import SENSORS, chosen
from device.sensors.polled import SensorError
from device.start.buses import build_parts
from device.viper import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_READINGS = const(5)
_PATIENCE_MS = const(6000)  # for five readings at the lowest rate


def _time_readings(sensor: "Any") -> int:
    """The median, since a reading may include a check of the chip's settings."""
    sensor.check()
    times_us: list = []
    start_ms = time.ticks_ms()
    while len(times_us) < _READINGS:
        if sensor.errors or time.ticks_diff(time.ticks_ms(), start_ms) > _PATIENCE_MS:
            raise SensorError("it answers, but its readings fail; check its supply and the wires")
        time.sleep_ms(1)
        now_us = time.ticks_us()
        if sensor.poll(now_us):
            times_us.append(time.ticks_diff(time.ticks_us(), now_us))
    return sorted(times_us)[_READINGS // 2]


def run(config: dict) -> None:
    """Print [key, verdict, words] for each sensor, and {key: microseconds} if it works."""
    sensors = [part for part in chosen(config) if part in SENSORS]
    for key, sensor in sorted(build_parts(sensors, config).items(), reverse=True):
        sensor.zeroing = False  # an IMU would wait to be held still
        try:
            reading_us = _time_readings(sensor)
        except SensorError as error:
            print(json.dumps((key, "warn", str(error).replace(key + ": ", ""))))
        else:
            print(json.dumps((key, "ok", "answers; a reading takes %d us" % reading_us)))
            print(json.dumps({key: reading_us}))
