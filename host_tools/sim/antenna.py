"""Where a radio is, and how its antenna's delay depends on direction."""

import math
from collections.abc import Callable, Sequence
from random import Random

import numpy as np

Point = tuple[float, float, float]
Path = Callable[[float], Point]  # position at a true time


class Antenna:
    """`place` is a point or a path. The pattern adds up to `peak_bias_m` to a range, either way."""

    def __init__(
        self, name: str, place: Sequence[float] | Path, peak_bias_m: float = 0.0, seed: int = 0
    ) -> None:
        self.name = name
        self.move(place)
        # Turns a direction in the room into the antenna's own axes; None if it never turns.
        self.to_own_axes: Callable[[Point], Point] | None = None
        self._lobes = _random_lobes(Random(seed), peak_bias_m) if peak_bias_m else []

    def move(self, place: Sequence[float] | Path) -> None:
        self.fixed_at: Point | None = None
        if callable(place):
            self.path = place
        else:
            self.fixed_at = point = (place[0], place[1], place[2])
            self.path = lambda _t: point

    def bias_m(self, direction: Point) -> float:
        """The extra range towards a unit vector."""
        if not self._lobes:
            return 0.0
        x, y, z = self.to_own_axes(direction) if self.to_own_axes else direction
        total = 0.0
        for size_m, kx, ky, kz, phase in self._lobes:
            total += size_m * math.cos(kx * x + ky * y + kz * z + phase)
        return total


def _random_lobes(random: Random, peak_m: float) -> list[list[float]]:
    """Three waves over the sphere, which give two to four lobes in a turn."""
    waves = np.array([[random.gauss(0, 1) for _ in range(3)] for _ in range(3)])
    waves *= (np.array([2.0, 3.0, 4.0]) / np.linalg.norm(waves, axis=1))[:, None]
    phases = np.array([random.uniform(0, math.tau) for _ in range(3)])
    sizes = np.array([1.0, 0.7, 0.5])
    azimuth, polar = np.mgrid[0 : math.tau : 120j, 0 : math.pi : 60j].reshape(2, -1)
    sphere = np.c_[np.cos(azimuth) * np.sin(polar), np.sin(azimuth) * np.sin(polar), np.cos(polar)]
    sizes *= peak_m / np.abs(np.cos(sphere @ waves.T + phases) @ sizes).max()
    return np.c_[sizes, waves, phases].tolist()
