"""Whether TDOAs fit a site, and if not, whether another sign, unit or order of anchors does.

Within a moment the tag is at one place, so five or more anchors leave a TDOA to spare. What the
best place leaves unexplained is the misfit. No filter is involved.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from host_tools.recordings.events import Tdoa

_FEWEST_ANCHORS = 5
_EXACT_M = 0.005  # misfits below this do not differ
_SWAP_M, _NO_FIT_M = 0.3, 0.8  # misfits above which a swap is tried, and the site doubted
_SOFT_M = 0.3
_STEPS = 12
_MOST_ANCHORS_TO_SWAP = 8
_SLACK_M, _IMPOSSIBLE_SHARE = 1.0, 0.1
# In a box-shaped room, the opposite sign nearly fits the tag's mirror image through the middle. So
# a slightly better fit counts, but only if it holds at many places: at one, bias can cause it.
_CLEARLY_BETTER, _BETTER, _SLIGHTLY_BETTER = 8.0, 2.0, 1.15
_CELL_M, _MANY_CELLS = 0.75, 8
_SIGN_REMEDY = (
    "d must be the distance to b minus the distance to a; negate d, or swap the headings a and b"
)
_UNITS = {  # by metres per unit, the larger first
    0.3048: "feet or nanoseconds; write 'd [ft]' in the header, or multiply nanoseconds by 0.2998",
    0.01: "centimetres; say so in the header, as in 'd [cm]'",
}


class Finding(NamedTuple):
    words: str
    is_certain: bool  # so that no track should be written


class _Moments:
    """The moments as arrays of [moment, TDOA], padded with weights of 0."""

    def __init__(self, moments: Sequence[Sequence[Tdoa]], ids: list[int]) -> None:
        index = {id_: at for at, id_ in enumerate(ids)}
        table = np.zeros((len(moments), max(map(len, moments)), 4))
        for rows, moment in zip(table, moments, strict=True):
            rows[: len(moment)] = [(index[a], index[b], mm / 1000, 1) for _, a, b, mm in moment]
        self._a, self._b = table[..., 0].astype(int), table[..., 1].astype(int)
        self._d_m, self._used = table[:, None, :, 2], table[:, None, :, 3]

    def fit(
        self, places: np.ndarray, factor: float = 1.0, margin_m: float = 1.5
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each moment's RMS misfit and best place, within `margin_m` of the anchors' box."""
        low, high = places.min(axis=0), places.max(axis=0)
        corners = np.array(list(product((-1, 1), repeat=3)))
        starts = (low + high) / 2 + corners * np.maximum((high - low) / 3, 1.0)
        tags = np.tile(starts, (len(self._a), 1, 1))  # [moment, start, axis]
        ends = places[self._a][:, None], places[self._b][:, None]
        best, best_tags = np.full(tags.shape[:2], np.inf), tags
        for _ in range(_STEPS):
            rays = [tags[:, :, None] - end for end in ends]
            to_a, to_b = (np.linalg.norm(ray, axis=-1, keepdims=True) + 1e-6 for ray in rays)
            residuals = self._d_m * factor - (to_b - to_a)[..., 0]
            squares = (residuals**2 * self._used).sum(axis=-1) / self._used.sum(axis=-1)
            best_tags = np.where((squares < best)[..., None], tags, best_tags)
            best = np.minimum(best, squares)
            slopes = rays[1] / to_b - rays[0] / to_a
            weights = self._used / np.hypot(1, residuals / _SOFT_M)
            weighted = (slopes * weights[..., None]).swapaxes(-1, -2)
            step = np.linalg.solve(
                weighted @ slopes + 0.01 * np.eye(3), weighted @ residuals[..., None]
            )
            tags = np.clip(tags + step[..., 0], low - margin_m, high + margin_m)
        return np.sqrt(best.min(axis=1)), best_tags[np.arange(len(best)), best.argmin(axis=1)]

    def misfit_m(self, places: np.ndarray, factor: float = 1.0, margin_m: float = 1.5) -> float:
        return max(float(np.median(self.fit(places, factor, margin_m)[0])), _EXACT_M)

    def are_impossible(self, places: np.ndarray, factor: float = 1.0) -> bool:
        """Whether many TDOAs exceed the distance between their anchors."""
        apart_m = np.linalg.norm(places[self._a] - places[self._b], axis=-1)
        beyond = np.abs(self._d_m[:, 0]) * factor > apart_m + _SLACK_M
        return bool(beyond.sum() > _IMPOSSIBLE_SHARE * self._used.sum())


def examine(
    moments: Sequence[Sequence[Tdoa]], places_mm: Mapping[int, Sequence[int]]
) -> Finding | None:
    """None if the TDOAs fit, or if too few anchors are heard to tell."""
    heard = [{id_ for tdoa in moment for id_ in tdoa[1:3]} for moment in moments]
    telling = [m for m, ids in zip(moments, heard, strict=True) if len(ids) >= _FEWEST_ANCHORS]
    if 2 * len(telling) <= len(moments):
        return None
    ids = sorted(set().union(*heard))
    places = np.array([places_mm[id_] for id_ in ids]) / 1000
    sample = _Moments(telling, ids)
    # As given, the tag may well be far outside; another reading must put it near the anchors.
    misfit_m = min(sample.misfit_m(places), sample.misfit_m(places, margin_m=100))
    finding = _wrong_unit(sample, places, misfit_m) or _wrong_sign(sample, places, misfit_m)
    if finding and finding.is_certain:
        return finding
    if misfit_m > _SWAP_M and _FEWEST_ANCHORS < len(ids) <= _MOST_ANCHORS_TO_SWAP:
        finding = _swapped_pair(sample, places, misfit_m, ids) or finding
    if not finding and misfit_m > _NO_FIT_M:
        words = f"the TDOAs miss the site by {misfit_m:.1f} m wherever the tag is"
        return Finding(f"{words}; is this the right site, and are both in metres?", False)
    return finding


def _wrong_unit(sample: _Moments, places: np.ndarray, misfit_m: float) -> Finding | None:
    for factor, words in _UNITS.items() if sample.are_impossible(places) else ():
        if not sample.are_impossible(places, factor):
            other_m = sample.misfit_m(places, factor)
            # Smaller numbers leave smaller residuals, so compare them in the unit of the file.
            is_best = other_m < min(_NO_FIT_M, sample.misfit_m(places, 3 * factor) / 3)
            if is_best and other_m / factor * _SLIGHTLY_BETTER < misfit_m:
                return Finding(f"the TDOAs fit the site as {words}", True)
            break
    return None


def _wrong_sign(sample: _Moments, places: np.ndarray, misfit_m: float) -> Finding | None:
    misfits_m, tags = sample.fit(places, -1)
    other_m = max(float(np.median(misfits_m)), _EXACT_M)
    has_moved = len(np.unique(np.round(tags / _CELL_M), axis=0)) >= _MANY_CELLS
    if other_m > _NO_FIT_M:
        return None
    if misfit_m > other_m * (_BETTER if has_moved else _CLEARLY_BETTER):
        return Finding(f"the TDOAs fit the site only with the opposite sign: {_SIGN_REMEDY}", True)
    if misfit_m > other_m * (_SLIGHTLY_BETTER if has_moved else _BETTER):
        words = f"the TDOAs fit the site better with the opposite sign ({other_m:.2f} m against "
        return Finding(f"{words}{misfit_m:.2f} m); if that is the cause: {_SIGN_REMEDY}", False)
    return None


def _swapped_pair(
    sample: _Moments, places: np.ndarray, misfit_m: float, ids: list[int]
) -> Finding | None:
    swaps_m = {}
    for i, j in combinations(range(len(ids)), 2):
        swapped = places.copy()
        swapped[[i, j]] = places[[j, i]]
        swaps_m[ids[i], ids[j]] = sample.misfit_m(swapped)
    a, b = min(swaps_m, key=swaps_m.__getitem__)
    if swaps_m[a, b] * _BETTER < misfit_m and swaps_m[a, b] < _NO_FIT_M / 2:
        return Finding(f"the TDOAs fit the site only if anchors {a} and {b} are swapped", False)
    return None
