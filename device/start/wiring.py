"""Builds a node on this board's pins. Each role imports only what it uses."""

import time

import machine

from device.viper import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_I2C_HZ = const(400_000)
_I2C_TIMEOUT_US = const(2000)  # the default would let a stuck bus cost fifty slots


def build_spi(pins: dict) -> "Any":
    wires = _pins(pins, "sck", "mosi", "miso") if "sck" in pins else {}
    return machine.SPI(pins["spi"], baudrate=1_000_000, **wires)


def build_radio(pins: dict, spi: "Any" = None) -> "Any":
    from device.dw1000 import DW1000

    Pin = machine.Pin
    # IRQ floats while the chip is in reset. The ESP32's pins 34 to 39 have no pull resistors.
    pull: "Any" = None if pins["irq"] in range(34, 40) else Pin.PULL_DOWN
    irq = Pin(pins["irq"], Pin.IN, pull)
    rate = {"spi_hz": pins["spi_hz"]} if "spi_hz" in pins else {}
    return DW1000(spi or build_spi(pins), Pin(pins["cs"]), irq, Pin(pins["rst"]), time, **rate)


def build_role(config: dict) -> "Any":
    if config["role"] == "tag":
        return _build_tag(config)
    from device.roles.anchor import Anchor

    return Anchor(build_radio(config["pins"]), time, config)


def _build_tag(config: dict) -> "Any":
    from device.roles.tag import Tag

    pins = config["pins"]
    imu = barometer = uart = None
    if config.get("imu") is not None or config.get("barometer") is not None:
        wires = _pins(pins, "scl", "sda")
        i2c = machine.I2C(pins["i2c"], freq=_I2C_HZ, timeout=_I2C_TIMEOUT_US, **wires)
    if config.get("imu") is not None:
        from device.sensors.mpu6050 import MPU6050

        imu = _checked(MPU6050(i2c, config["imu"]))
    if config.get("barometer") is not None:
        from device.sensors.bmp280 import BMP280

        barometer = _checked(BMP280(i2c, config["barometer"]))
    if config.get("mavlink") is not None:
        from device.outputs.mavlink import DEFAULT_BAUD

        baud = config["mavlink"].get("baud", DEFAULT_BAUD)
        uart = machine.UART(pins["uart"], baud, **_pins(pins, "tx", "rx"))
    return Tag(build_radio(pins), time, config, imu, barometer, uart)


def _checked(sensor: "Any") -> "Any":
    """A missing sensor is no reason to go without a position: the tag keeps trying it."""
    from device.sensors.polled import SensorError

    try:
        sensor.check()
    except SensorError as error:
        print("owl: warning:", error)
    return sensor


def _pins(pins: dict, *names: str) -> dict:
    return {name: machine.Pin(pins[name]) for name in names if name in pins}
