"""The files that a board needs for one configuration."""

from importlib import metadata
from pathlib import Path
from typing import Any

import device
from host_tools.errors import OwlError
from host_tools.runtimes.build import build

SCRIPTS = ("main.py", "boot.py")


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
    imu, barometer = config.get("imu") is not None, config.get("barometer") is not None
    needed = {
        "device.roles.anchor": not is_tag,
        "device.roles.tag": is_tag,
        "device.tag": is_tag,
        "device.start.watchdog": config["watchdog_ms"] is not None,
        "device.outputs": config.get("mavlink") is not None,
        "device.sensors": imu or barometer,
        "device.sensors.mpu6050": imu,
        "device.sensors.bmp280": barometer,
        "device.roles.loco_input": locator.get("protocol") == "loco",
        "device.protocol.loco": locator.get("protocol") == "loco",
        "device.estimation.tdoa": locator.get("protocol", "owl") != "owl",
        "device.estimation.inertial": imu or barometer or locator.get("inertial") is not None,
        "device.estimation.paper": locator.get("estimator", "default") != "default",
    }
    return [module for module, is_needed in needed.items() if not is_needed]


def modules(config: dict[str, Any], architecture: str) -> dict[str, bytes]:
    """The compiled modules, by their paths on the board."""
    entries = ["device.start", "device.tether", "device.tag"]
    folder = build(architecture, entries, without=unused_modules(config))
    return {
        file.relative_to(folder).as_posix(): file.read_bytes()
        for file in sorted(folder.rglob("*.mpy"))
    }
