"""A board's configuration, from a site, options and a file, checked before any board is touched."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from device.roles.parts import OUTPUTS, SENSORS, chosen, load
from device.start.config import check_wiring, complete
from device.start.presets import parse_pins
from device.start.radios import radio_driver
from host_tools.errors import OwlError
from host_tools.recordings.layout import HEIGHT_AND_HORIZONTAL, Site, Unit
from host_tools.recordings.text import read_document
from host_tools.sim.world import World

Config = dict[str, Any]

# Each filter lies below half of its rate, so that a vibration does not pose as a slow movement.
_USUAL_IMU = {"rate_hz": 200, "filter_hz": 42}
_SLOW_IMU = {"rate_hz": 100, "filter_hz": 42}
_SLOW_BOARDS = ("pico", "pico-w")


@dataclass(frozen=True)
class TagOptions:
    estimator: str | None = None
    height_m: float | None = None
    loco: bool = False
    imu: bool = False
    barometer: bool = False
    mavlink: bool = False
    horizontal: bool = False


def merged(base: Config, changes: Config) -> Config:
    """Tables are merged key by key; anything else is replaced."""
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both else value
    return result


def wiring(board: str | None, pins: str | None) -> Config:
    """The keys that `--board` and `--pins` stand for."""
    given = {"board": board, "pins": parse_pins(pins or "")}
    return {key: value for key, value in given.items() if value}


def outputs(
    ssid: str | None, send_to: str | None, name: str | None, nmea_origin: str | None
) -> Config:
    """The sections that `--wifi`, `--send-to`, `--name` and `--nmea` stand for."""
    sections: Config = {
        "wifi": {"ssid": ssid, "send_to": send_to, "name": name},
        "nmea": {"origin": nmea_origin},
    }
    for key, section in sections.items():
        sections[key] = {each: value for each, value in section.items() if value is not None}
    return {key: section for key, section in sections.items() if section}


def headed(config: Config, heading_deg: float | None) -> Config:
    """With `--heading` in the section of the output that takes one."""
    if heading_deg is None:
        return config
    keys = [key for key in ("mavlink", "nmea") if config.get(key) is not None]
    if not keys:
        raise OwlError("--heading goes with --nmea or --mavlink")
    return merged(config, {key: {"heading_deg": heading_deg} for key in keys})


def read_changes(path: Path) -> Config:
    try:
        changes = json.loads(read_document(path))
    except json.JSONDecodeError as error:
        raise OwlError(f"{path}: line {error.lineno}: not JSON: {error.msg}") from None
    except RecursionError:
        raise OwlError(f"{path}: is nested too deeply") from None
    if not isinstance(changes, dict):
        raise OwlError(f'{path}: must be a JSON object, such as {{"imu": {{"rate_hz": 250}}}}')
    return changes


def tag_config(site: Site | None, options: TagOptions) -> Config:
    config: Config = site.tag_config() if site else {"role": "tag"}
    locator: Config = {}
    if options.estimator:
        locator["estimator"] = options.estimator
    if options.horizontal and options.height_m is not None:
        raise OwlError(HEIGHT_AND_HORIZONTAL)
    if options.horizontal:
        config.get("locator", {}).pop("height_mm", None)
        locator["horizontal"] = True
    if options.height_m is not None:
        config.get("locator", {}).pop("horizontal", None)
        locator["height_mm"] = round(1000 * options.height_m)
    if options.loco:
        locator["protocol"] = "loco"
        if site:  # Loco anchors need not announce their positions
            locator["anchors_mm"] = site.locator_settings()["anchors_mm"]
    asked = [part.key for part in SENSORS + OUTPUTS if getattr(options, part.key, False)]
    return merged(config, {"locator": locator} | {key: {} for key in asked})


def port_of(unit: Unit) -> str | None:
    """A serial number outlasts a port's name, so it wins."""
    return f"id:{unit.serial}" if unit.serial else unit.port


def names_wiring(given: Config) -> bool:
    """Whether it says by itself where the radio is."""
    pins = given.get("pins", {})
    return "board" in given or not isinstance(pins, dict) or {"spi", "cs"} <= pins.keys()


def wiring_of(installed: Config) -> Config:
    """What a configuration says about the board itself, whatever its role and site."""
    kept: Config = {key: installed[key] for key in ("board", "pins") if key in installed}
    radio = installed.get("radio")
    if isinstance(radio, dict) and "amplifier_db" in radio:
        kept["radio"] = {"amplifier_db": radio["amplifier_db"]}
    return kept


def checked_but_for_wiring(given: Config) -> Config:
    """As `checked`, but one that leaves its wiring to the board comes back as it was given."""
    if names_wiring(given):
        return checked(given)
    any_pins = {name: name for name in ("spi", "cs", "irq", "rst", "mosi", "miso", "i2c", "uart")}
    checked(merged({"pins": any_pins}, given))
    return given


def _with_bearable_imu(config: Config) -> Config:
    """A sample holds the board up for 0.4 ms of I2C. What the user has set is kept."""
    imu = config.get("imu")
    if imu is None or "rate_hz" in imu:
        return config
    is_slow = config.get("board") in _SLOW_BOARDS
    return config | {"imu": (_SLOW_IMU if is_slow else _USUAL_IMU) | imu}


def checked(given: Config) -> Config:
    """The complete configuration, having started a node with it on a simulated board."""
    from device.roles.anchor import Anchor
    from device.roles.tag import Tag

    try:
        config = _with_bearable_imu(check_wiring(complete(given)))
        for part in chosen(config):
            load(part.driver)(None, config[part.key])
        board = World().add_board("trial", (0, 0, 0))
        board.chip.strict = False
        rate = {key: value for key, value in config["pins"].items() if key == "spi_hz"}
        radio = radio_driver(config)(*board.wires, **rate)
        (Tag if config["role"] == "tag" else Anchor)(radio, board.time, config)
        is_hasty = config["role"] == "anchor" and config["schedule"].get("slot_us", 1000) < 1000
        if is_hasty and radio.settings.boosted:
            raise ValueError("with this amplifier, a slot_us under 1000 makes the power unlawful")
    except (ValueError, TypeError) as error:
        raise OwlError(f"the configuration: {error}") from None
    return config
