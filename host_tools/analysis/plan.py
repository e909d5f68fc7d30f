"""How well a layout of anchors covers a room, and a search for a better one."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from device.estimation.tuning import CLEAR_SIGMA_Q10
from host_tools.analysis import reach
from host_tools.analysis.crlb import Method, deviations_m, directions
from host_tools.analysis.trial import Validity, validity
from host_tools.recordings.site import Site

_LOWEST_CEILING_M = 2.5
_LOWEST_ANCHOR_M = 0.3  # nearer the floor, its reflection spoils the timestamps
_SMALLEST_SIDE_M = 2.0
_BIAS_M = CLEAR_SIGMA_Q10 / 1024  # what the tag takes a clear path to be off by
_ENOUGH_VALID = 0.9  # of the room
_TRIED_SHARES = (0.15, 0.5, 0.85)  # of each side: trying a place takes a hundredth of a second
_FLAT_RATIO = 3.0
_WEAK_CORNER_RATIO = 2.0
_SEARCH_STARTS = 6


@dataclass(frozen=True)
class Room:
    low_m: np.ndarray
    high_m: np.ndarray

    @classmethod
    def of(cls, site: Site) -> "Room":
        """The site's bounds, or else the box around its anchors, from a floor at z = 0."""
        if site.bounds_m:
            return cls(np.array(site.bounds_m[:3]), np.array(site.bounds_m[3:]))
        anchors = np.array(list(site.positions_m.values()))
        low, high = anchors.min(axis=0), anchors.max(axis=0)
        widening = np.maximum(_SMALLEST_SIDE_M - (high - low), 0) * [0.5, 0.5, 0]
        low[2] = min(low[2], 0.0)
        high[2] = max(high[2], low[2] + _LOWEST_CEILING_M)
        return cls(low - widening, high + widening)

    def inside(self, height_m: float | None = None) -> np.ndarray:
        """Where a tag may be: a grid that keeps a tenth of each side clear of the walls."""
        xs, ys, zs = (
            np.linspace(0.1, 0.9, 7) * (self.high_m - self.low_m)[:, None] + self.low_m[:, None]
        )
        return np.array(list(product(xs, ys, zs[::2] if height_m is None else [height_m])))

    def mounts(self) -> np.ndarray:
        """Where an anchor may be: a grid on the walls and the ceiling."""
        low = self.low_m + [0, 0, min(_LOWEST_ANCHOR_M, (self.high_m - self.low_m)[2] / 2)]
        steps = np.array(list(product(range(11), range(11), range(0, 11, 2))))
        on_surface = (steps[:, :2] % 10 == 0).any(axis=1) | (steps[:, 2] == 10)
        return low + steps[on_surface] / 10 * (self.high_m - low)


@dataclass(frozen=True)
class Plan:
    """A layout in a room. With `known_height`, a tag is told that it is at `height_m`."""

    anchors: dict[int, tuple[float, float, float]]
    room: Room
    sigma_m: float
    height_m: float
    known_height: bool = False
    radio: dict[str, Any] = field(default_factory=dict)
    locator: dict[str, Any] = field(default_factory=dict)

    @property
    def positions(self) -> np.ndarray:
        return np.array(list(self.anchors.values()))

    def errors_m(
        self, points: np.ndarray, method: Method = "tdoa"
    ) -> tuple[np.ndarray, np.ndarray]:
        """The horizontal and the vertical bound; the latter is 0 at a known height."""
        axes = deviations_m(self.positions, points, self.sigma_m, method, self.known_height)
        return np.hypot(axes[:, 0], axes[:, 1]), axes[:, 2:].sum(axis=1)

    def mean_errors_m(self, method: Method = "tdoa") -> tuple[float, float]:
        horizontal, vertical = self.errors_m(self._volume(), method)
        return float(horizontal.mean()), float(vertical.mean())

    @property
    def bias_factor(self) -> float:
        """From the bound to the error to expect, since bias adds to the noise."""
        return math.hypot(self.sigma_m, _BIAS_M) / self.sigma_m

    def validity(self, points: np.ndarray) -> np.ndarray:
        """A `Validity` for each point, from the anchors that the radio reaches there."""
        anchors, range_m = self.positions.tolist(), reach.range_m(self.radio)
        return np.array(
            [
                validity(
                    [at for at in anchors if math.dist(at, point) <= range_m],
                    point,
                    self.locator,
                    self.known_height,
                )
                for point in np.asarray(points).tolist()
            ]
        )

    @cached_property
    def valid_shares(self) -> tuple[float, float]:
        """Of the room: where a fix is valid in 3D, and where it is at least horizontally."""
        xs, ys, zs = (
            np.outer(self.room.high_m - self.room.low_m, _TRIED_SHARES) + self.room.low_m[:, None]
        )
        found = self.validity(
            np.array(list(product(xs, ys, [self.height_m] if self.known_height else zs)))
        )
        return float((found == Validity.FULL).mean()), float((found != Validity.NONE).mean())

    def longest_link_m(self) -> float:
        """Between two anchors, or an anchor and a place in the room."""
        ends = np.vstack([self.positions, self._volume()])
        return float(np.linalg.norm(ends[:, None] - self.positions, axis=2).max())

    def hull(self) -> np.ndarray:
        """The corners of the anchors' hull seen from above, in order; none if they form a line."""
        try:
            return self.positions[ConvexHull(self.positions[:, :2]).vertices, :2]
        except QhullError:
            return np.empty((0, 2))

    def weaknesses(self) -> list[str]:
        count, needed = len(self.anchors), 3 if self.known_height else 4
        if count < needed:
            hint = " (three do at a known height: --2d)" * (count == 3)
            return [f"Too few anchors: one-way positioning needs {needed}, not {count}{hint}."]
        spread = np.linalg.svd(self.positions[:, :2] - self.positions[:, :2].mean(axis=0))[1]
        if spread[1] < 0.05 * spread[0]:
            return [
                "Seen from above, the anchors are in a line: a tag cannot tell its two sides apart."
            ]
        too_far = reach.complaint(self.longest_link_m(), self.radio)
        found = [
            *filter(None, [too_far]),
            *self._flatness(),
            *self._doubts(),
            *self._weak_corners(),
        ]
        if count == needed:
            found.append("There is no spare anchor: if one is obstructed, a tag cannot notice.")
        return found

    def _volume(self) -> np.ndarray:
        return self.room.inside(self.height_m if self.known_height else None)

    def _doubts(self) -> list[str]:
        full, horizontal = self.valid_shares
        found = []
        if horizontal < _ENOUGH_VALID:
            bounds = "" if self.locator.get("bounds_mm") else ", or give the site [bounds]"
            found.append(
                f"In {1 - horizontal:.0%} of the room a tag gets no valid fix. "
                f"Spread the anchors around it, add one{bounds}."
            )
        needs_height = not (self.known_height or self.locator.get("horizontal"))
        if needs_height and horizontal - full > 1 - _ENOUGH_VALID:
            found.append(
                f"In {horizontal - full:.0%} of the room the height stays in doubt. "
                "A fix is valid there only with --horizontal or --height."
            )
        return found

    def _flatness(self) -> list[str]:
        if self.known_height or self.valid_shares[0] >= _ENOUGH_VALID:
            return []
        horizontal, vertical = (np.median(errors) for errors in self.errors_m(self._volume()))
        spread = np.linalg.svd(self.positions - self.positions.mean(axis=0))[1]
        if spread[2] < 0.05 * spread[1]:
            cause = "the anchors are almost in one plane, so a position has a mirror image"
        elif vertical > _FLAT_RATIO * horizontal:
            cause = f"the vertical error is {vertical / horizontal:.1f} times the horizontal"
        else:
            return []
        return [
            f"The layout is flat: {cause}. "
            "Mount anchors low and high by turns, or give the tag its height."
        ]

    def _weak_corners(self) -> list[str]:
        level = self.room.inside(self.height_m)
        corners = np.array(
            list(
                product(
                    *zip(level.min(axis=0)[:2], level.max(axis=0)[:2], strict=True), [self.height_m]
                )
            )
        )
        # Against the better part of the room, since a bad layout may leave most of it weak.
        good_m = np.sort(self.errors_m(level)[0])[len(level) // 4]
        return [
            f"The corner at x = {x:z.1f}, y = {y:z.1f} is poorly covered: "
            "the horizontal error there is "
            + (f"{error_m:.2f} m" if np.isfinite(error_m) else "unbounded")
            + f", against {good_m:.2f} m where coverage is good. Move an anchor towards it."
            for (x, y, _), error_m in zip(corners, self.errors_m(corners)[0], strict=True)
            if error_m > _WEAK_CORNER_RATIO * good_m
        ]


def suggest(room: Room, count: int, known_height_m: float | None = None) -> np.ndarray:
    """`count` places on the walls and ceiling that give a low mean TDOA bound in the room.

    Each anchor in turn moves to its best free mount, until none does, from several starts.
    """
    mounts, axes = room.mounts(), 3 if known_height_m is None else 2
    rows = directions(mounts, room.inside(known_height_m))[:, :, :axes]
    rows = np.concatenate([rows, np.ones_like(rows[:, :, :1])], axis=2)  # M of equation 5

    def costs_with_one_more(others: np.ndarray) -> np.ndarray:
        information = rows[:, others].swapaxes(1, 2) @ rows[:, others] + 1e-6 * np.eye(axes + 1)
        before = np.linalg.inv(information)
        gains = rows @ before  # Sherman-Morrison, for all mounts at once
        saved = (gains[:, :, :axes] ** 2).sum(axis=2) / (1 + (gains * rows).sum(axis=2))
        traces = np.trace(before[:, :axes, :axes], axis1=1, axis2=2)[:, None] - saved
        costs = np.sqrt(np.abs(traces)).mean(axis=0)
        costs[others] = np.inf
        return costs

    def improved(chosen: np.ndarray) -> tuple[float, list[int]]:
        cost, last_cost = np.finfo(float).max, np.inf
        while cost < last_cost * (1 - 1e-4):
            last_cost = cost
            for index in range(count):
                costs = costs_with_one_more(np.delete(chosen, index))
                chosen[index], cost = costs.argmin(), costs.min()
        return cost, sorted(chosen)

    random = np.random.default_rng(0)
    starts = (random.choice(len(mounts), count, replace=False) for _ in range(_SEARCH_STARTS))
    return mounts[min(map(improved, starts))[1]].round(2)
