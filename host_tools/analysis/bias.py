"""Calibrates the anchors' bias from recordings with ground truth.

Fitting the TDOAs' errors is not enough. The tag's filter already takes a late arrival for a bias,
and with the whole fitted bias removed as well, real flights came out worse. So several shares of
that model are replayed through the tag's code, and the position error that is left is fitted too.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from device.estimation.fix import VALID
from host_tools.analysis.bias_model import fit_model
from host_tools.analysis.crlb import directions
from host_tools.analysis.metrics import Follower
from host_tools.analysis.observations import recorded_tdoas
from host_tools.analysis.truth import Truth
from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.anchor_ids import Roster
from host_tools.recordings.events import Progress, Recording
from host_tools.recordings.layout import MAX_BIAS_M
from host_tools.recordings.site import Site
from host_tools.recordings.track import Pose
from host_tools.replay.options import Options
from host_tools.replay.playback import Playback
from host_tools.runtimes import unix

_SHARES = (0.0, 0.5, 1.0)
_CELL_M = 0.1
_SAMPLES_PER_CELL = 8
_FEWEST_CELLS = 30
_NEAREST_ANCHORS = 8
_LARGEST_MEDIAN_M = 1.0


@dataclass(frozen=True)
class BiasFit:
    """Median position errors on the recordings that were fitted, without and with the model."""

    site: Site
    before_m: float
    after_m: float
    doubts: list[str]


class _Cells:
    """Keeps one typical row for each 10 cm cube, so a place counts once however long the stay."""

    def __init__(self) -> None:
        self._cells: dict[tuple[int, ...], list[tuple[float, ...]]] = defaultdict(list)

    def add(self, place: Sequence[float], row: tuple[float, ...], *key: int) -> None:
        cell = self._cells[*key, *(round(value / _CELL_M) for value in place)]
        if len(cell) < _SAMPLES_PER_CELL:
            cell.append(row)

    def rows(self) -> np.ndarray:
        """Of each cell, the row with the median last value."""
        ordered = (sorted(cell, key=lambda row: row[-1]) for cell in self._cells.values())
        return np.array([cell[len(cell) // 2] for cell in ordered])


def fit_bias(
    flights: Sequence[tuple[Recording, Truth]],
    site: Site,
    imu: bool = True,
    progress: Progress = lambda _share: None,
) -> BiasFit:
    """Replaces any bias model in `site`. The fit suits the filter that `imu` selects in replay."""
    anchors, steps = np.array(list(site.positions_m.values())), count(1)

    def advance() -> None:
        progress(next(steps) / (len(flights) * (len(_SHARES) + 2)))

    def replayed(coefficients_m: np.ndarray) -> list[np.ndarray]:
        errors, options = [], Options(_with_bias(site, coefficients_m), imu, engine=_engine())
        for (recording, _), poses in zip(flights, truths, strict=True):
            errors.append(_position_errors(recording, poses, options))
            advance()
        return errors

    truths, tdoas = [], []
    for recording, truth in flights:
        truths.append(np.fromiter(truth, np.dtype((float, len(Pose._fields)))))
        tdoas.append(_tdoa_errors(recording, truth, _follower(truths[-1]), site))
        advance()
    places = np.unique((np.vstack(tdoas)[:, 2:5] / _CELL_M).round(), axis=0)
    if len(places) < _FEWEST_CELLS:
        raise OwlError("the tag hardly moves; a bias model needs a path through the whole room")
    measured = fit_model(tdoas, anchors)
    if measured.before_m > _LARGEST_MEDIAN_M:
        raise OwlError(
            f"the TDOAs are typically {measured.before_m:.2f} m off the truth, too far for a bias; "
            "are truth, site and recording in one frame and on one clock?"
        )
    runs = [replayed(share * measured.coefficients_m) for share in _SHARES]
    rests = [fit_model([_as_tdoas(errors, anchors) for errors in run], anchors) for run in runs]
    share, rest = min(zip(_SHARES, rests, strict=True), key=lambda pair: pair[1].after_m)
    coefficients_m = share * measured.coefficients_m + rest.coefficients_m
    before_m, after_m = (
        float(np.median(np.vstack(run)[:, -1])) for run in (runs[0], replayed(coefficients_m))
    )
    doubts = []
    if rest.after_m > 0.97 * rests[0].before_m or after_m > before_m:
        doubts.append("the bias model hardly helps; check it on another recording before using it")
    return BiasFit(_with_bias(site, coefficients_m), before_m, after_m, doubts)


def _with_bias(site: Site, coefficients_m: np.ndarray) -> Site:
    rounded = coefficients_m.clip(-MAX_BIAS_M, MAX_BIAS_M).round(3) + 0.0
    anchors = {
        id_: replace(site.anchors[id_], bias_m=tuple(values))
        for id_, values in zip(site.positions_m, rounded.tolist(), strict=True)
    }
    return replace(site, anchors=anchors)


def _engine() -> str:
    """MicroPython gives the same integers, but sooner."""
    try:
        unix.executable()
    except OwlError:
        return "cpython"
    return "micropython"


def _follower(poses: np.ndarray) -> Follower:
    return Follower(Pose._make(pose.tolist()) for pose in poses)


def _tdoa_errors(recording: Recording, truth: Truth, follower: Follower, site: Site) -> np.ndarray:
    places, cells = site.positions_m, _Cells()
    recording.roster = Roster(places)
    network = recording.settings.get("network", site.network)
    indices = {id_: index for index, id_ in enumerate(places)}
    start_s, end_s = math.inf, -math.inf
    for t_us, a, b, difference_mm in recorded_tdoas(recording, network):
        for id_ in (a, b):
            if id_ not in places:
                raise site.error(f"has no anchor {id_}, which is in {recording.path}")
        start_s, end_s = min(start_s, t_us / 1e6), t_us / 1e6
        if tag := follower.at(end_s):
            true_m = math.dist(tag, places[b]) - math.dist(tag, places[a])
            cells.add(tag, (indices[a], indices[b], *tag, difference_mm / 1000 - true_m), a, b)
    if start_s > end_s:
        raise OwlError(f"{recording.path}: has no TDOAs, nor frames of Owl network {network}")
    if not len(rows := cells.rows()):
        raise OwlError(f"{truth.path}: {follower.mismatch(start_s, end_s)}")
    return rows


def _position_errors(recording: Recording, poses: np.ndarray, options: Options) -> np.ndarray:
    """Rows of the true x, y, z, the fix's error in each, and the error's length."""
    follower, cells = _follower(poses), _Cells()

    def on_row(t_us: int, fix: Sequence[int]) -> None:
        if fix[VALID] and (tag := follower.at(t_us / 1e6)):
            error = [q16 / 65536 - true for q16, true in zip(fix[:3], tag, strict=True)]
            cells.add(tag, (*tag, *error, math.hypot(*error)))

    with warnings.catch_warnings(action="ignore", category=OwlWarning):  # the first reading warned
        Playback(recording, options).run(on_row, None, None)
    if len(rows := cells.rows()) < 2:
        raise OwlError(f"{recording.path}: gives no valid fix of a moving tag with this site")
    return rows


def _as_tdoas(errors: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """The TDOA errors that would shift each fix by its error, between the anchors nearest to it."""
    tags, steps = errors[:, :3], np.arange(len(errors))[:, None]
    ranges_m = (directions(anchors, tags) * errors[:, None, 3:6]).sum(axis=2)
    a = np.linalg.norm(tags[:, None] - anchors, axis=2).argsort(axis=1)[:, :_NEAREST_ANCHORS]
    near = a.shape[1]
    b = a[steps, (np.arange(near) + 1 + steps % (near - 1)) % near]  # all pairs take turns
    differences_m = ranges_m[steps, b] - ranges_m[steps, a]
    return np.column_stack([a.ravel(), b.ravel(), tags.repeat(near, axis=0), differences_m.ravel()])
