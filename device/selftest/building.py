"""Builds a real tag or anchor round the feeder."""

from device.selftest.feeder import Pin, Uart
from device.unloading import unload
from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any


def _replace(holder: object, old: object, new: object) -> None:
    for name, value in list(holder.__dict__.items()):
        if value is old:
            setattr(holder, name, new)
        elif isinstance(value, (tuple, list)) and old in value:
            setattr(holder, name, type(value)(new if item is old else item for item in value))


def build(config: dict, feeder: "Any") -> "Any":
    if config["role"] == "tag":
        from device.roles.tag import Tag as Role
    else:
        from device.roles.anchor import Anchor as Role  # type: ignore[assignment]
    from device.dw1000 import DW1000

    cs = Pin()
    radio = DW1000(feeder, cs, feeder.irq, Pin(), feeder)
    _replace(radio, cs, abs)  # the constructor needed `init`; the loop needs a real pin's speed
    return Role(radio, feeder, config, **_build_parts(config, feeder))


def _build_parts(config: dict, feeder: "Any") -> dict:
    from device.roles.parts import chosen, load

    buses = {"i2c": feeder, "uart": Uart()}
    parts = {row.key: load(row.driver)(buses[row.bus], config[row.key]) for row in chosen(config)}
    unload("roles.parts")
    return parts
