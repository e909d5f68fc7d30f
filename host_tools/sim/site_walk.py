"""A walk through a site, so that a planned room can be simulated without a scenario file."""

from host_tools.analysis.plan import Room
from host_tools.recordings.layout import Site
from host_tools.sim import paths
from host_tools.sim.antenna import Path

_CORNERS = ((0.25, 0.25), (0.75, 0.25), (0.75, 0.75), (0.25, 0.75))  # shares of the room's sides
_CARRIED_AT_M = 1.0
_SPEED_M_PER_S = 1.0
_START_S = 1.0  # the anchors are in sync by then
_LONGEST_S = 30.0


def walk_through(site: Site) -> tuple[Path, float]:
    """A lap round the middle of the room, and the seconds to simulate."""
    room = Room.of(site)
    x_m, y_m, floor_m = room.low_m.tolist()
    length_m, width_m, height_m = (room.high_m - room.low_m).tolist()
    z_m = site.tag.height_m
    if z_m is None:
        z_m = floor_m + min(_CARRIED_AT_M, height_m / 2)
    corners_m = [(x_m + u * length_m, y_m + v * width_m, z_m) for u, v in _CORNERS]
    lap_s = (length_m + width_m) / _SPEED_M_PER_S
    duration_s = min(round(_START_S + lap_s, 1), _LONGEST_S)
    return paths.circuit(corners_m, _SPEED_M_PER_S, _START_S), duration_s
