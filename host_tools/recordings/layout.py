"""What a site holds, and the board configurations that follow from it."""

import math
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from device.protocol.frames import DEFAULT_SLOT_US
from host_tools.errors import OwlError
from host_tools.recordings.anchor_ids import MAX_OWL_ANCHOR_ID, Label, NamedId, Roster, on_air
from host_tools.recordings.extent import implausible_anchor

Point = tuple[float, float, float]

MIN_SPACING_M = 0.02
MAX_BIAS_M = 8.0
BIAS_TERMS = 9
HEIGHT_AND_HORIZONTAL = (
    "--horizontal is for a tag of unknown height; give that or --height, not both"
)
NO_HEIGHT = "give each anchor's height as z; only `owl plan --2d` can do without"
_CONFIG_VERSION = 1


def _millimetres(metres: tuple[float, ...]) -> list[int]:
    return [round(value * 1000) for value in metres]


@dataclass(frozen=True, kw_only=True)
class Unit:
    """One board with its radio. The antenna delay goes into both the TX and the RX register."""

    port: str | None = None
    serial: str | None = None
    board: str | None = None
    pins: dict[str, Any] = field(default_factory=dict)
    antenna_delay_ticks: int | None = None


@dataclass(frozen=True)
class SiteAnchor(Unit):
    """`sigma_m` is the survey's uncertainty; `bias_m` the coefficients of the bias model."""

    position_m: Point
    sigma_m: float | None = None
    bias_m: tuple[float, ...] | None = None


@dataclass(frozen=True)
class SiteTag(Unit):
    """`options` are sections of the tag's configuration, such as "imu", handed on as they are."""

    height_m: float | None = None
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    horizontal: bool = False


@dataclass(frozen=True)
class Site:
    """`bounds_m` is (x0, y0, z0, x1, y1, z1); `board` the preset of units that name none."""

    anchors: dict[int, SiteAnchor]
    name: str | None = None
    network: int = 1
    board: str | None = None
    radio: dict[str, Any] = field(default_factory=dict)
    schedule: dict[str, Any] = field(default_factory=dict)
    bounds_m: tuple[float, ...] | None = None
    tag: SiteTag = field(default_factory=SiteTag)
    path: Path | None = field(default=None, compare=False)

    @property
    def positions_m(self) -> dict[int, Point]:
        return {id_: anchor.position_m for id_, anchor in sorted(self.anchors.items())}

    @property
    def horizontal(self) -> bool:
        """Whether its tag's valid fixes promise x and y only."""
        return bool(self.locator_settings().get("horizontal"))

    def error(self, cause: str) -> OwlError:
        return OwlError(f"{self.path or 'the site'}: {cause}")

    def on_air(self) -> "Site":
        """With its anchors numbered as Owl's own are, from 0 to 31."""
        return replace(
            self, anchors={new: self.anchors[id_] for id_, new in on_air(self.anchors).items()}
        )

    def anchor_id(self, label: Label) -> int:
        if (found := Roster(self.anchors).find(label)) is None:
            names = ", ".join(map(str, sorted(self.anchors)))
            raise self.error(f"has no anchor {label}, only [{names}]")
        return found

    def anchor_config(self, anchor_id: int) -> dict[str, Any]:
        if anchor_id not in self.anchors:
            self.anchor_id(anchor_id)
        if anchor_id > MAX_OWL_ANCHOR_ID:
            raise self.error(f"anchor {anchor_id}: Owl's anchors have ids 0 to {MAX_OWL_ANCHOR_ID}")
        anchor = self.anchors[anchor_id]
        own: dict[str, Any] = {"id": int(anchor_id), "position_mm": _millimetres(anchor.position_m)}
        if self.schedule.get("slot_us") == DEFAULT_SLOT_US:
            own["keep_slot"] = True  # a board takes any other slot as set without being told
        return self._config("anchor", anchor) | own

    def tag_config(self) -> dict[str, Any]:
        """Without anchor positions: a tag hears them, and so follows a new survey by itself."""
        settings = self.locator_settings()
        del settings["anchors_mm"]
        return self._config("tag", self.tag) | self.tag.options | {"locator": settings}

    def locator_settings(self) -> dict[str, Any]:
        anchors = sorted(self.anchors.items())
        settings = {
            "network": self.network,
            "anchors_mm": [[int(id_), *_millimetres(a.position_m)] for id_, a in anchors],
            "bias_mm": [[int(id_), *_millimetres(a.bias_m)] for id_, a in anchors if a.bias_m]
            or None,
            "bounds_mm": self.bounds_m and _millimetres(self.bounds_m),
            "height_mm": None if self.tag.height_m is None else round(self.tag.height_m * 1000),
            "horizontal": self.tag.horizontal or None,
        }
        given = {key: value for key, value in settings.items() if value is not None}
        return self.tag.options.get("locator", {}) | given

    def _config(self, role: str, unit: Unit) -> dict[str, Any]:
        radio = dict(self.radio)
        if unit.antenna_delay_ticks is not None:
            radio["tx_antenna_delay_ticks"] = unit.antenna_delay_ticks
            radio["rx_antenna_delay_ticks"] = unit.antenna_delay_ticks
        config: dict[str, Any] = {"version": _CONFIG_VERSION, "role": role, "network": self.network}
        config |= {"radio": radio, "schedule": dict(self.schedule)}
        if board := unit.board or self.board:
            config["board"] = board
        if unit.pins:
            config["pins"] = dict(unit.pins)
        return config


Found = list[tuple[int, Label, SiteAnchor]]  # each anchor with its line and its id


def _numbered(path: Path, found: Found) -> list[tuple[int, int, SiteAnchor]]:
    labels = [label for _, label, _ in found]
    roster = Roster(label for label in labels if isinstance(label, NamedId))
    try:
        ids = iter(roster.ids([label for label in labels if not isinstance(label, NamedId)]))
    except ValueError as error:
        raise OwlError(f"{path}: {error}") from None
    numbered = [(line, id_ if isinstance(id_, NamedId) else next(ids), a) for line, id_, a in found]
    lines: dict[object, int] = {}
    for line, id_, _ in numbered:
        for key in (id_, str(id_).lower()):
            if key in lines:
                raise OwlError(f"{path}: line {line}: anchor {id_} is already on line {lines[key]}")
            lines[key] = line
    return numbered


def checked_anchors(path: Path, labelled: Found) -> dict[int, SiteAnchor]:
    """Anchors by id, refusing what no room can look like."""
    if not labelled:
        raise OwlError(f"{path}: has no anchors")
    found = _numbered(path, labelled)
    if fault := implausible_anchor([anchor.position_m for *_, anchor in found]):
        index, cause = fault
        raise OwlError(
            f"{path}: line {found[index][0]}: {cause}, which looks like millimetres or "
            "centimetres; give metres, or a CSV header such as 'x [mm]'"
        )
    for (_, first_id, first), (line, id_, second) in combinations(found, 2):
        where = f"{path}: line {line}: anchors {first_id} and {id_}"
        if math.dist(first.position_m, second.position_m) < MIN_SPACING_M:
            raise OwlError(f"{where} are at the same point")
        for key in ("port", "serial"):
            if getattr(first, key) and getattr(first, key) == getattr(second, key):
                raise OwlError(f"{where} have the same {key}")
    return {id_: anchor for _, id_, anchor in sorted(found, key=lambda entry: entry[1])}
