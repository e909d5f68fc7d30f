"""From a configuration to a node on this board's pins. Each role imports only what it uses."""

import gc
import time

import machine

from device.config import check_wiring, complete, load
from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any

_I2C_HZ = 400_000


def build_node(config: "dict | None" = None) -> "Any":
    """The anchor or tag of `config`, by default of owl.json, listening and ready to be polled."""
    config = load() if config is None else check_wiring(complete(config))
    if config["role"] == "anchor":
        from device.anchor import Anchor

        gc.collect()
        node: "Any" = Anchor(build_radio(config["pins"]), time, config)
    else:
        node = _build_tag(config)
    node.watchdog = guard(config)
    gc.collect()
    return node


def start_node() -> "Any":
    """As `build_node`, but it says in one line how that went, and gives None after a failure."""
    try:
        config = load()
        node = build_node(config)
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
    timeout_ms = (config or load())["watchdog_ms"]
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


def _build_tag(config: dict) -> "Any":
    from device.tag import Tag

    gc.collect()
    pins = config["pins"]
    imu = barometer = uart = None
    if config.get("imu") is not None or config.get("barometer") is not None:
        i2c = machine.I2C(pins["i2c"], freq=_I2C_HZ, **_pins(pins, "scl", "sda"))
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
