"""A picture to lay under the map. The browser decodes it."""

import re
from pathlib import Path
from typing import NamedTuple

from host_tools.errors import OwlError

_MAX_MB = 30
_SIGNATURES = {
    "image/png": rb"\x89PNG",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8",
    "image/webp": rb"RIFF....WEBP",
    "image/svg+xml": rb"(\xef\xbb\xbf)?\s*(<[?!].{0,4000})?<svg",
}


class Placement(NamedTuple):
    """Where its lower left corner is, and how far it is turned anticlockwise about that."""

    x_m: float
    y_m: float
    width_m: float
    turn_deg: float = 0.0


class FloorPlan(NamedTuple):
    data: bytes
    media_type: str
    placement: Placement | None


def read_floor_plan(path: Path, placement: Placement | None) -> FloorPlan:
    with open(path, "rb") as file:
        data = file.read(_MAX_MB * 10**6 + 1)
    if len(data) > _MAX_MB * 10**6:
        raise OwlError(f"{path}: is over {_MAX_MB} MB; save the floor plan smaller")
    for media_type, signature in _SIGNATURES.items():
        if re.match(signature, data, re.DOTALL):
            return FloorPlan(data, media_type, placement)
    raise OwlError(f"{path}: is not a picture; save the floor plan as PNG, JPEG, GIF, WebP or SVG")
