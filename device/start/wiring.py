"""Builds a node on this board's pins. Each role imports only what it uses."""

import time

import machine

from device.unloading import unload
from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any


def build_spi(pins: dict) -> "Any":
    names = ("sck", "mosi", "miso") if "sck" in pins else ()
    wires: dict = {name: machine.Pin(pins[name]) for name in names}
    return machine.SPI(pins["spi"], baudrate=1_000_000, **wires)


def build_radio(config: dict, spi: "Any" = None) -> "Any":
    from device.start.radios import radio_driver

    driver = radio_driver(config)
    unload("start.radios", "roles.parts")
    pins, Pin = config["pins"], machine.Pin
    # IRQ floats while the chip is in reset. The ESP32's pins 34 to 39 have no pull resistors.
    pull: "Any" = None if pins["irq"] in range(34, 40) else Pin.PULL_DOWN
    irq = Pin(pins["irq"], Pin.IN, pull)
    rate = {"spi_hz": pins["spi_hz"]} if "spi_hz" in pins else {}
    return driver(spi or build_spi(pins), Pin(pins["cs"]), irq, Pin(pins["rst"]), time, **rate)


def build_role(config: dict) -> "Any":
    if config["role"] == "tag":
        return _build_tag(config)
    from device.roles.anchor import Anchor

    return Anchor(build_radio(config), time, config)


def _build_tag(config: dict) -> "Any":
    from device.roles.tag import Tag

    drivers = _build_parts(config)
    return Tag(build_radio(config), time, config, **drivers)


def _build_parts(config: dict) -> dict:
    from device.roles.parts import chosen

    drivers = {}
    if parts := chosen(config):
        from device.start.buses import build_parts

        drivers = build_parts(parts, config)
        unload("start.buses")
    return drivers
