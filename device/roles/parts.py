"""The sensors and outputs that a tag can have. docs/architecture.md says how to add one.

Start-up, deploy, the tag's loop and status, the trace and the replay all follow these tables.
"""

from collections import namedtuple

from device.sensors.layout import BAROMETER_WORDS, IMU_WORDS
from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any

# key:    its section of the configuration, and its keyword argument of `Tag`.
# driver: its class, which is made as `Driver(bus, section)` and imported only if it is wanted.
# bus:    "i2c", "uart", "network" for the module of that name, or None.
Output = namedtuple("Output", "key driver bus")

# The tag holds the driver as `tag.<key>`, and its samples go to the filter's `on_<key>`.
# record: the letter of its records in a trace, as a byte.
# words:  the length of a sample. The filter gets a sample of one word as a plain number.
# fast:   the tag wakes for each sample, and a slow trace link serves the rarer sensors first.
Sensor = namedtuple("Sensor", "key driver bus record words fast")

SENSORS = (
    Sensor("imu", "device.sensors.mpu6050.MPU6050", "i2c", ord("I"), IMU_WORDS, True),
    Sensor("barometer", "device.sensors.bmp280.BMP280", "i2c", ord("B"), BAROMETER_WORDS, False),
)
OUTPUTS = (
    Output("mavlink", "device.outputs.mavlink.MavlinkOutput", "uart"),
    Output("nmea", "device.outputs.nmea.NmeaOutput", "uart"),
    Output("wifi", "device.outputs.wifi.WifiOutput", "network"),
)


def chosen(config: dict) -> "list[Any]":
    """The sensors and outputs for which a configuration has a section."""
    return [part for part in SENSORS + OUTPUTS if config.get(part.key) is not None]


def connect(locator: "Any", drivers: dict, pace: "Any") -> tuple:
    """What `wires.Wires` needs of these drivers, which are given by key and are taken out."""
    sensors = []
    for row in SENSORS:
        if row.key in drivers:
            take = getattr(locator, "on_" + row.key)
            sensors.append((row, drivers.pop(row.key), take, row.words == 1, row.fast))
    outputs = [(row.key, drivers.pop(row.key)) for row in OUTPUTS if row.key in drivers]
    if drivers:
        raise TypeError("a tag has no sensor or output named " + ", ".join(drivers))
    for _, output in outputs:
        if hasattr(output, "attach"):
            output.attach(pace)
    return locator, sensors, outputs


def load(driver: str) -> "Any":
    """Import the class of that dotted name."""
    module, name = driver.rsplit(".", 1)
    return getattr(__import__(module, None, None, (name,)), name)
