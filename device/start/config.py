"""A node's configuration: the file owl.json, checked and filled in with defaults.

The radio, the locator and the sensors check the values of their own sections as they start.
Every fault is a ValueError that names the key and the cause.
"""

import json

from device.checks import whole
from device.roles.parts import OUTPUTS, SENSORS, chosen
from device.start.presets import AMPLIFIED, AMPLIFIER_DB, PIN_NAMES, PRESETS, parse_pins
from device.start.radios import RADIOS
from device.viper import const

FILE_NAME = "owl.json"
VERSION = 1

_COMMON_KEYS = const("version role board chip pins network radio schedule watchdog_ms")
TAG_SECTIONS = ["locator"] + [part.key for part in SENSORS + OUTPUTS]
_ROLE_KEYS = {"anchor": " id position_mm keep_slot", "tag": " " + " ".join(TAG_SECTIONS)}
_POSITION_LIMIT_MM = const(1_000_000)
_LONGEST_ROUND_US = const(200_000)


def load(path: str = FILE_NAME) -> dict:
    """Read and complete a configuration file."""
    try:
        with open(path) as file:
            given = json.load(file)
    except OSError:
        raise ValueError(path + " is missing: the board must be deployed again")
    except ValueError:
        raise ValueError(path + " is not valid JSON")
    try:
        return check_wiring(complete(given))
    except ValueError as error:
        raise ValueError("%s: %s" % (path, error))


def complete(given: dict) -> dict:
    """A checked copy of `given` with the defaults and the preset's pins filled in."""
    if not isinstance(given, dict):
        raise ValueError("the configuration must be a table of keys and values")
    config: dict = {"version": VERSION, "board": "custom", "network": 1, "watchdog_ms": None}
    config.update(given)
    if config["version"] != VERSION:
        raise ValueError("version is %r, but this Owl reads %d" % (config["version"], VERSION))
    _check_choice("role", config.get("role"), _ROLE_KEYS)
    _check_keys("", config, _COMMON_KEYS + _ROLE_KEYS[config["role"]])
    _check_choice("board", config["board"], PRESETS)
    if "chip" in config:
        _check_choice("chip", config["chip"], RADIOS)
    whole("network", config["network"], 0, 0xFFFF)
    if config["watchdog_ms"] is not None:
        # Erasing flash can halt an STM32 for over a second; an RP2040 counts to 8.3 s.
        whole("watchdog_ms", config["watchdog_ms"], 2000, 8000)
    amplifier = {"amplifier_db": AMPLIFIER_DB} if config["board"] in AMPLIFIED else {}
    config["radio"] = _section(config, "radio", amplifier)
    config["schedule"] = _schedule(config)
    config["pins"] = _pins(config)
    if config["role"] == "anchor":
        _check_anchor(config)
    else:
        _complete_tag(config)
    return config


def check_wiring(config: dict) -> dict:
    """Make sure that a complete configuration names the pins that it needs, and return it."""
    needed = ["spi", "cs", "irq", "rst"]
    if "sck" in config["pins"]:
        needed += ["mosi", "miso"]
    for part in chosen(config):
        if part.bus in ("i2c", "uart") and part.bus not in needed:
            needed.append(part.bus)
    missing = [name for name in needed if name not in config["pins"]]
    if missing:
        raise ValueError("name a board preset, or give the pins " + ", ".join(missing))
    return config


def _schedule(config: dict) -> dict:
    schedule = _section(config, "schedule", {"slot_us": 1000, "round_slots": 10, "sync": "kalman"})
    _check_keys("schedule.", schedule, "slot_us round_slots sync")
    whole("schedule.slot_us", schedule["slot_us"], 500, 10_000)
    whole("schedule.round_slots", schedule["round_slots"], 3, 100)
    _check_round(schedule, schedule["round_slots"], "round_slots")
    _check_choice("schedule.sync", schedule["sync"], ("kalman", "pulse-pair"))
    return schedule


def _check_round(schedule: dict, slots: int, name: str) -> None:
    if schedule["slot_us"] * slots > _LONGEST_ROUND_US:
        raise ValueError("schedule: a round, slot_us x %s, must be at most 200 ms" % name)


def _pins(config: dict) -> dict:
    pins = _section(config, "pins", parse_pins(PRESETS[config["board"]]))
    _check_keys("pins.", pins, PIN_NAMES)
    users: dict = {}
    for name, pin in pins.items():
        if type(pin) not in (int, str) or pin == "":
            raise ValueError("pins.%s must be a number or a name, not %r" % (name, pin))
        if name not in ("spi", "spi_hz", "i2c", "uart") and users.setdefault(pin, name) != name:
            raise ValueError("pins.%s and pins.%s are both pin %s" % (users[pin], name, pin))
    return pins


def _check_anchor(config: dict) -> None:
    # The round grows until this anchor has a slot in it.
    _check_round(config["schedule"], whole("id", config.get("id"), 0, 31) + 3, "(id + 3)")
    position = config.get("position_mm")
    if position is None:  # it can still take part in a survey
        return
    if not isinstance(position, (list, tuple)) or len(position) != 3:
        raise ValueError("position_mm must be [x, y, z], not %r" % (position,))
    for coordinate in position:
        whole("position_mm", coordinate, -_POSITION_LIMIT_MM, _POSITION_LIMIT_MM)


def _complete_tag(config: dict) -> None:
    config["locator"] = _section(config, "locator", {"network": config["network"]})
    # The locator also knows "tdoa", for recordings; no radio would feed it.
    _check_choice("locator.protocol", config["locator"].get("protocol", "owl"), ("owl", "loco"))
    for part in chosen(config):
        config[part.key] = _section(config, part.key, {})
    on_uart = [part.key for part in chosen(config) if part.bus == "uart"]
    if len(on_uart) > 1:
        raise ValueError(" and ".join(on_uart) + " cannot share the UART; choose one")


def _section(config: dict, name: str, defaults: dict) -> dict:
    given = config.get(name, {})
    if not isinstance(given, dict):
        raise ValueError("%s must be a table of keys and values, not %r" % (name, given))
    defaults.update(given)
    return defaults


def _check_keys(prefix: str, section: dict, known: str) -> None:
    for key in section:
        if key not in known.split():
            raise ValueError("unknown key %s%s; the keys are: %s" % (prefix, key, known))


def _check_choice(name: str, value: object, choices: "dict | tuple") -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError("%s must be one of %s, not %r" % (name, ", ".join(sorted(choices)), value))
