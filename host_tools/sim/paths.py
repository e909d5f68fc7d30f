"""Routes for a tag to follow: position as a function of true time."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise

from host_tools.sim.antenna import Path, Point


def circuit(
    waypoints_m: Sequence[Point], speed_m_per_s: float, start_s: float = 0.0, laps: float = math.inf
) -> Path:
    """Wait at the first point, then go from each to the next and back to the first."""
    points = [*waypoints_m, waypoints_m[0]]
    marks_m = [0.0, *accumulate(math.dist(a, b) for a, b in pairwise(points))]
    lap_m = marks_m[-1]

    def position(t: float) -> Point:
        if not lap_m:
            return points[0]
        along_m = min(max(0.0, t - start_s) * speed_m_per_s, laps * lap_m) % lap_m
        leg = bisect_right(marks_m, along_m)
        share = (along_m - marks_m[leg - 1]) / (marks_m[leg] - marks_m[leg - 1])
        (x, y, z), (to_x, to_y, to_z) = points[leg - 1], points[leg]
        return x + share * (to_x - x), y + share * (to_y - y), z + share * (to_z - z)

    return position


def orbit(
    first_m: Point,
    centre_m: Sequence[float],
    speed_m_per_s: float,
    start_s: float = 0.0,
    laps: float = math.inf,
) -> Path:
    """Wait at `first_m`, then go anticlockwise and level round the centre."""
    x, y = first_m[0] - centre_m[0], first_m[1] - centre_m[1]
    radius_m, first_angle = math.hypot(x, y), math.atan2(y, x)

    def position(t: float) -> Point:
        angle = first_angle + min(max(0.0, t - start_s) * speed_m_per_s / radius_m, laps * math.tau)
        return (
            centre_m[0] + radius_m * math.cos(angle),
            centre_m[1] + radius_m * math.sin(angle),
            first_m[2],
        )

    return position
