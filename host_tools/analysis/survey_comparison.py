"""A survey against an existing site: which anchors have moved, and the frame to keep."""

from dataclasses import replace

import numpy as np

from host_tools.analysis.network_fit import Fit, Network, Search
from host_tools.analysis.survey_frame import aligned
from host_tools.errors import OwlError
from host_tools.recordings.site import Site

_OLD_SITE_SIGMA_M = 0.1  # looser than the distances, so it decides only what they leave open


class Comparison:
    """A site that mostly disagrees with the distances still serves as a sketch of the frame."""

    def __init__(self, old: Site, ids: list[int], network: Network, fit: Fit) -> None:
        self._ids, self._network, self._fit = ids, network, fit
        self._old_m = np.array([old.positions_m.get(id_, (np.nan,) * 3) for id_ in ids])
        listed = np.isfinite(self._old_m[:, 0])
        if listed.sum() < 3:
            raise OwlError(f"fewer than three of its anchors are in {old.path or 'the old site'}")
        self._moved = self._misplaced()
        self._steady = listed.copy()
        self._steady[self._moved] = False
        self.agrees = bool(self._steady.sum() >= max(3, len(self._moved) + 1))
        self.doubts = []
        if not self.agrees:
            self._steady = listed
            self.doubts.append(
                "most of the old site disagrees with the distances; "
                "if it was measured well, the antenna delays need calibrating"
            )
        if unheard := sorted(old.anchors.keys() - set(ids)):
            names = ", ".join(map(str, unheard))
            self.doubts.append(f"anchors without a distance keep their old position: {names}")

    def laid_over(self, points: np.ndarray, axes: int = 3) -> np.ndarray:
        """`points` moved onto the anchors that stayed; with 2 axes, heights are left alone."""
        moved = aligned(points[:, :axes], np.nan_to_num(self._old_m[:, :axes]), self._steady)
        return np.hstack([moved, points[:, axes:]])

    def shifts_m(self, points: np.ndarray) -> dict[int, float]:
        shifts = np.linalg.norm(self.laid_over(points) - self._old_m, axis=1)
        return {self._ids[index]: float(shifts[index]) for index in sorted(self._moved)}

    def search_in_old_frame(self) -> Search:
        known_m = np.where(self._steady[:, None], self._old_m, np.nan)
        search = Search(replace(self._network, known_m=known_m, known_sigma_m=_OLD_SITE_SIGMA_M))
        measured = self.laid_over(self._fit.points)
        search.run([np.where(self._steady[:, None], known_m, measured), measured])
        return search

    def _misplaced(self) -> list[int]:
        """The fewest anchors that account for the distances which contradict the old site."""
        pairs = self._network.pairs
        errors_m = np.nan_to_num(self._network.residuals_m(self._old_m)) * self._fit.used
        moved: list[int] = []
        while True:
            wrong = np.abs(errors_m) > 3 * self._fit.sigma_m
            counts = np.bincount(pairs[wrong].ravel(), minlength=len(self._ids))
            if counts.max() < 2:  # one wrong distance is more likely an obstruction
                return moved
            squares = np.bincount(pairs.ravel(), np.repeat(errors_m**2, 2))
            moved.append(int(np.lexsort((squares, counts))[-1]))
            errors_m[(pairs == moved[-1]).any(axis=1)] = 0
