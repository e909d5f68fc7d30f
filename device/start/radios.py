"""The radio chips that Owl can drive. Each driver does what device/radio.py describes."""

from device.roles.parts import load
from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any

# By the value of "chip" in a configuration.
RADIOS = {
    "dw1000": "device.dw1000.DW1000",
}


def driver_name(config: dict) -> str:
    return RADIOS[config.get("chip", "dw1000")]


def radio_driver(config: dict) -> "Any":
    """The class that drives this configuration's radio."""
    return load(driver_name(config))
