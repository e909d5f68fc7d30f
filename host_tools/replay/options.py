"""What the user asks of a replay, and the locator settings that follow from it."""

import json
from dataclasses import dataclass
from typing import Any

from device.estimation.settings import ESTIMATORS as RADIO_ESTIMATORS
from host_tools.errors import OwlError
from host_tools.recordings.events import Recording
from host_tools.recordings.extent import MAX_HEIGHT_M
from host_tools.recordings.layout import HEIGHT_AND_HORIZONTAL, Site
from host_tools.replay.engines import ENGINES

ESTIMATORS = (*RADIO_ESTIMATORS, "paper-inertial")


def _overrule(settings: dict[str, Any], changes: dict[str, Any]) -> None:
    """A given height and `horizontal` exclude each other, so the newer ends the older."""
    if changes.get("horizontal") and settings.get("height_mm") is not None:
        settings["height_mm"] = None
    if changes.get("height_mm") is not None and settings.get("horizontal"):
        settings["horizontal"] = False
    settings |= changes


@dataclass(frozen=True)
class Options:
    """What is None is left as the site, or else the recording, has it."""

    site: Site | None = None
    imu: bool = True
    estimator: str | None = None
    height_m: float | None = None
    engine: str = "cpython"
    smooth: bool = False
    horizontal: bool = False

    def __post_init__(self) -> None:
        if self.engine not in ENGINES:
            raise OwlError(f"no engine {self.engine!r}; choose {' or '.join(ENGINES)}")
        if self.estimator not in (None, *ESTIMATORS):
            raise OwlError(f"no estimator {self.estimator!r}; choose from {', '.join(ESTIMATORS)}")
        if self.estimator == "paper-inertial" and not self.imu:
            raise OwlError("the estimator paper-inertial cannot do without the IMU")
        if self.horizontal and self.height_m is not None:
            raise OwlError(HEIGHT_AND_HORIZONTAL)
        if self.height_m is not None and not abs(self.height_m) <= MAX_HEIGHT_M:
            raise OwlError(f"a height of {self.height_m:g} m is not within {MAX_HEIGHT_M:g} m of 0")

    def settings(self, recording: Recording) -> dict[str, Any]:
        recorded = recording.settings
        settings = dict(recorded)
        if self.site:
            _overrule(settings, self.site.locator_settings())
            # What was on the air, and whether there was an IMU, are facts of the recording.
            settings |= {key: recorded[key] for key in ("network", "protocol") if key in recorded}
            sensors, extra = recorded.get("inertial"), settings.get("inertial") or {}
            settings["inertial"] = None if sensors is None else sensors | extra
        if self.height_m is not None:
            _overrule(settings, {"height_mm": round(self.height_m * 1000)})
        if self.horizontal:
            _overrule(settings, {"horizontal": True})
        if self.estimator == "paper-inertial":
            if settings.get("inertial") is None:
                raise OwlError(f"{recording.path}: has no IMU samples, which paper-inertial needs")
            settings["estimator"] = "default"
            settings["inertial"] = {**settings["inertial"], "preset": "paper"}
        elif self.estimator and self.estimator != settings.get("estimator", "default"):
            settings["estimator"] = self.estimator
        radio_only = not self.imu or settings.get("estimator", "default") != "default"
        if radio_only and settings.get("inertial") is not None:
            settings["inertial"] = None
        return json.loads(json.dumps(settings))  # as a board holds them: lists, not tuples
