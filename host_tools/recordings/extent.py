"""How far a site may reach, and how to tell a large one from one in the wrong unit."""

import math
from collections.abc import Sequence

MAX_COORDINATE_M = 1000.0  # what a frame carries
MAX_REACH_M = 1100.0  # for tags and their bounds, which may lie outside the anchors
MAX_HEIGHT_M = 100.0
_ROOM_M = 100.0  # within this of the origin, any layout is believed
_TALLEST_HALL_M = 50.0


def out_of_range(point: Sequence[float], limit_m: float = MAX_COORDINATE_M) -> str:
    """What is wrong with x, y, z as metres; empty if nothing is."""
    if (furthest := max(abs(point[0]), abs(point[1]))) > limit_m:
        return f"a coordinate of {furthest:g} m is over {limit_m:g} m from the origin"
    if abs(point[2]) > MAX_HEIGHT_M:
        return f"a height of {point[2]:g} m is over {MAX_HEIGHT_M:g} m from the origin"
    return ""


def implausible_anchor(points: Sequence[Sequence[float]]) -> tuple[int, str] | None:
    """The index of the first anchor whose place cannot be in metres, and why."""
    for index, point in enumerate(points):
        if cause := out_of_range(point):
            return index, cause
        if max(map(abs, point)) <= _ROOM_M or len(points) == 1:
            continue
        others = [*points[:index], *points[index + 1 :]]
        if (nearest_m := min(math.dist(point, other) for other in others)) > _ROOM_M:
            return index, f"the nearest anchor is {nearest_m:.0f} m away"
        if (rise_m := max(abs(point[2] - other[2]) for other in others)) > _TALLEST_HALL_M:
            return index, f"the anchors' heights differ by {rise_m:.0f} m"
    return None
