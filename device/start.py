"""From a configuration to a node on this board's pins. Each role imports only what it uses."""

import time

import machine

from device.heap import packed
from device.unloading import unload
from device.viper import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_I2C_HZ = const(400_000)
_I2C_TIMEOUT_US = const(2000)  # the default would let a stuck bus cost fifty slots


def build_node(config: "dict | None" = None) -> "Any":
    """The anchor or tag of `config`, by default of owl.json, listening and ready to be polled."""
    return packed(_build, _settled(config))


def start_node() -> "Any":
    """As `build_node`, but it says in one line how that went, and gives None after a failure."""
    try:
        config = _settled(None)
        node = packed(_build, config)
    except Exception as error:
        cause = str(error) or type(error).__name__
        if isinstance(error, ImportError) or ".mpy" in cause:
            cause += ": the board must be deployed again"
        print("owl: cannot start:", cause)
        return None
    name = "tag" if config["role"] == "tag" else "anchor %d" % config["id"]
    print("owl: %s started on network %d" % (name, config["network"]))
    return node


def guard(config: "dict | None" = None) -> "Any":
    """Start the watchdog, if the configuration asks for one."""
    timeout_ms = (config or _settled(None))["watchdog_ms"]
    if timeout_ms is None:
        return None
    from device.watchdog import start_watchdog

    return start_watchdog(timeout_ms)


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


def _settled(config: "dict | None") -> dict:
    """The checked configuration. The modules that check it then give their heap back."""
    from device.config import check_wiring, complete, load

    config = load() if config is None else check_wiring(complete(config))
    unload("config", "presets")
    return config


def _build(config: dict) -> "Any":
    if config["role"] == "anchor":
        from device.anchor import Anchor

        node: "Any" = Anchor(build_radio(config["pins"]), time, config)
    else:
        node = _build_tag(config)
    node.watchdog = guard(config)
    return node


def _build_tag(config: dict) -> "Any":
    from device.tag import Tag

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
        from device.mavlink import DEFAULT_BAUD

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
