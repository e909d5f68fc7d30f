"""The files that a board needs for one configuration."""

import ast
from importlib import metadata
from pathlib import Path
from typing import Any

import device
from device.roles.parts import OUTPUTS, SENSORS, chosen
from device.start.radios import driver_name
from host_tools.board import archive
from host_tools.errors import OwlError
from host_tools.runtimes.build import build
from host_tools.runtimes.sources import Sources

SCRIPTS = ("main.py", "boot.py")
PACKED_ARCHITECTURE = "armv7emsp"  # that of the STM32F4, which has 91 KB for files
ROOMY_FLASH_BYTES = 256 * 1024  # a Pico 2 has that architecture too, and no need to pack


def script(name: str) -> bytes:
    """boot.py or main.py: beside `device` in a checkout, among the shared data once installed."""
    root = Path(device.__file__).parent.parent
    if (root / "setup.cfg").is_file() and (root / name).is_file():
        return (root / name).read_bytes()
    for file in metadata.files("owl-uwb") or ():
        if file.parts[-2:] == ("owl-uwb", name):
            return file.read_binary()
    raise OwlError(f"{name}: is missing from this installation; install Owl again")


def unused_modules(config: dict[str, Any]) -> list[str]:
    """What `device` imports only for other roles and options."""
    is_tag = config["role"] == "tag"
    locator = config.get("locator", {})
    parts = chosen(config)
    has_sensor = any(part in SENSORS for part in parts)
    inertial = has_sensor or locator.get("inertial") is not None
    needed = {
        "device.roles.anchor": not is_tag,
        "device.roles.tag": is_tag,
        "device.tag": is_tag,
        "device.start.watchdog": config["watchdog_ms"] is not None,
        "device.start.buses": bool(parts),
        "device.roles.wires": inertial or bool(parts),
        "device.roles.samples": inertial,
        "device.outputs": any(part in OUTPUTS for part in parts),
        "device.sensors": has_sensor,
        "device.roles.loco_input": locator.get("protocol") == "loco",
        "device.protocol.loco": locator.get("protocol") == "loco",
        "device.estimation.tdoa": locator.get("protocol", "owl") != "owl",
        "device.estimation.inertial": inertial,
        "device.estimation.paper": locator.get("estimator", "default") != "default",
    }
    needed |= {_module(part.driver): part in parts for part in SENSORS + OUTPUTS}
    return [module for module, is_needed in needed.items() if not is_needed]


def needs_compact_build(config: dict[str, Any], architecture: str, has_small_heap: bool) -> bool:
    """An ESP32 has about 126 KB for machine code, which the inertial filter would overfill."""
    is_inertial = "device.estimation.inertial" not in unused_modules(config)
    return has_small_heap or (architecture == "xtensawin" and is_inertial)


def modules(
    config: dict[str, Any], architecture: str, flash_bytes: int = 0, compact: bool = False
) -> dict[str, bytes]:
    """The files that hold the compiled modules, in the form usual for such a board."""
    loose = loose_modules(config, architecture, compact)
    is_small = architecture == PACKED_ARCHITECTURE and flash_bytes < ROOMY_FLASH_BYTES
    return archive.pack(loose, architecture) if is_small else loose


def loose_modules(
    config: dict[str, Any], architecture: str, compact: bool = False
) -> dict[str, bytes]:
    """The compiled modules, by their paths on the board."""
    entries = ["device.start", "device.tether", "device.tag", _module(driver_name(config))]
    entries += ["device.link.lean"] if config["role"] == "tag" else []
    entries += [_module(part.driver) for part in chosen(config)]
    folder = build(architecture, entries, without=unused_modules(config), compact=compact)
    files = {file.relative_to(folder).as_posix(): file for file in sorted(folder.rglob("*.mpy"))}
    empty = _empty_packages()
    return {path: file.read_bytes() for path, file in files.items() if path not in empty}


def _module(driver: str) -> str:
    return driver.rpartition(".")[0]


def _empty_packages() -> set[str]:
    """MicroPython imports a folder without its __init__, which would take a block of flash."""
    sources = Sources()
    return {
        sources.paths[module].removesuffix(".py") + ".mpy"
        for module in filter(sources.is_package, sources.texts)
        if all(isinstance(statement, ast.Expr) for statement in sources.parse(module).body)
    }
