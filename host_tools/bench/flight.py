"""A generated flight in the paper's room: ready-made TDOAs with outliers, and IMU samples."""

import math
import random
from functools import cache

from host_tools.recordings.events import Imu, Tdoa
from host_tools.sim.scenario import Scenario
from host_tools.sim.scenario_toml import load_scenario

TDOA_RATE_HZ = 400
IMU_RATE_HZ = 1000

_CENTRE_M = (-0.9, -1.5, 3.2)
_RADIUS_M = 1.7
_RATE_RAD_S = 0.6
_NOISE_M = 0.1
_OUTLIER_SHARE = 0.05
_OUTLIER_M = 3.0
_GRAVITY_M_S2 = 9.81


@cache
def room() -> Scenario:
    return load_scenario("paper-room")


def position_m(t_us: int) -> tuple[float, float, float]:
    angle = _RATE_RAD_S * t_us / 1e6
    x, y, z = _CENTRE_M
    return x + _RADIUS_M * math.cos(angle), y + _RADIUS_M * math.sin(angle), z


def tdoa(t_us: int, turn: int, rng: random.Random) -> Tdoa:
    """The measurement between the anchor whose turn it is and the one before it."""
    anchors = room().site.positions_m
    a, b = (turn - 1) % len(anchors), turn % len(anchors)
    here = position_m(t_us)
    difference_m = math.dist(here, anchors[b]) - math.dist(here, anchors[a])
    error_m = rng.gauss(0, _OUTLIER_M if rng.random() < _OUTLIER_SHARE else _NOISE_M)
    return Tdoa(t_us, a, b, round(1000 * (difference_m + error_m)))


def imu(t_us: int, rng: random.Random) -> Imu:
    """Of a level body that keeps its heading."""
    here = position_m(t_us)
    force = [(_CENTRE_M[axis] - here[axis]) * _RATE_RAD_S**2 for axis in range(2)]
    values = [rng.gauss(mean, 0.1) for mean in (*force, _GRAVITY_M_S2)]
    values += [rng.gauss(0, 0.01) for _ in range(3)]
    return Imu(t_us, [round(value * 65536) for value in values])


def inputs(duration_us: int, inertial: bool) -> list[Tdoa | Imu]:
    """In order of time. Each TDOA comes at a random moment of its own 2.5 ms."""
    rng, period_us = random.Random(1), 1_000_000 // TDOA_RATE_HZ
    found: list[Tdoa | Imu] = [
        tdoa(start_us + rng.randrange(period_us), turn, rng)
        for turn, start_us in enumerate(range(0, duration_us, period_us))
    ]
    if inertial:
        found += [imu(t_us, rng) for t_us in range(0, duration_us, 1_000_000 // IMU_RATE_HZ)]
    return sorted(found, key=lambda event: event.t_us)
