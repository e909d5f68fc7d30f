"""Builds a tag's sensors and outputs on this board's I2C bus, UART and Wi-Fi."""

import sys

import machine

from device.roles.parts import SENSORS, load
from device.viper import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_I2C_HZ = const(400_000)
# The default would let a stuck bus cost fifty slots. From MicroPython 1.29 an ESP32 counts this in
# ticks of 10 ms, rounded down, of which the first may be nearly over.
_I2C_TIMEOUT_US = 20_000 if sys.platform == "esp32" else 2000


def build_parts(parts: list, config: dict) -> dict:
    """The driver of each part, by its key."""
    pins = config["pins"]
    buses: dict = {None: None}
    drivers = {}
    for part in parts:
        driver, section = load(part.driver), config[part.key]
        if part.bus == "uart":
            baud = section.get("baud", driver.BAUD)
            buses["uart"] = machine.UART(pins["uart"], baud, **_pins(pins, "tx", "rx"))
        elif part.bus == "network":
            buses["network"] = __import__("network")
        elif part.bus not in buses:
            wires = _pins(pins, "scl", "sda")
            buses["i2c"] = machine.I2C(pins["i2c"], freq=_I2C_HZ, timeout=_I2C_TIMEOUT_US, **wires)
        drivers[part.key] = driver(buses[part.bus], section)
        if part in SENSORS:
            _warn_if_missing(drivers[part.key])
    return drivers


def _warn_if_missing(sensor: "Any") -> None:
    """A missing sensor is no reason to go without a position: the tag keeps trying it."""
    from device.sensors.polled import SensorError

    try:
        sensor.check()
    except SensorError as error:
        print("owl: warning:", error)


def _pins(pins: dict, *names: str) -> dict:
    return {name: machine.Pin(pins[name]) for name in names if name in pins}
