"""Where a fix will be valid, found by running the tag's own code on flawless measurements."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

from device.estimation import reasons
from host_tools.replay.engines import local_runner

_TDOA_US = 2500
_LONGEST_US = 800_000
_UNDECIDED = (reasons.SEARCHING, reasons.SILENCE, reasons.FEW_ANCHORS, reasons.UNCERTAIN)


class Validity(IntEnum):
    NONE = 0
    HORIZONTAL = 1  # with `horizontal`, or at a known height
    FULL = 2


def validity(
    anchors_m: Sequence[Sequence[float]],
    point_m: Sequence[float],
    settings: dict[str, Any],
    known_height: bool,
) -> Validity:
    """For a resting tag that hears these anchors, with these settings of its locator."""
    kept: dict[str, Any] = {
        key: settings[key] for key in ("bounds_mm", "max_sigma_mm") if key in settings
    }
    if known_height:
        kept["height_mm"] = round(1000 * point_m[2])
    elif _is_valid(anchors_m, point_m, kept):
        return Validity.FULL
    valid = _is_valid(anchors_m, point_m, kept | {"horizontal": not known_height})
    return Validity.HORIZONTAL if valid else Validity.NONE


def _is_valid(
    anchors_m: Sequence[Sequence[float]], point_m: Sequence[float], settings: dict[str, Any]
) -> bool:
    count = len(anchors_m)
    if count < (3 if "height_mm" in settings else 4):
        return False
    rows = [[id_, *(round(1000 * value) for value in at)] for id_, at in enumerate(anchors_m)]
    locator = local_runner(settings | {"protocol": "tdoa", "anchors_mm": rows}).locator
    paths_mm = [round(1000 * math.dist(point_m, at)) for at in anchors_m]
    for turn, now_us in enumerate(range(_TDOA_US, _LONGEST_US, _TDOA_US)):
        a, b = turn % count, (turn + 1) % count
        locator.on_tdoa(now_us, a, b, paths_mm[b] - paths_mm[a])
        if (reason := locator.reason(now_us)) not in _UNDECIDED:
            return bool(reason == reasons.NONE)
    return False
