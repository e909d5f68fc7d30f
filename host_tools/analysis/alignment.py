"""Fits a truth to a track: a time shift, a rigid transform and a lever arm."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from host_tools.analysis.digest import Thinner
from host_tools.analysis.metrics import MAX_TRUTH_GAP_S
from host_tools.errors import OwlError
from host_tools.recordings.track import Pose, TrackRow

PARTS = ("time", "rigid", "lever")
MAX_SAMPLES = 50_000
_GRID_POINTS = 4096  # of the search over all time shifts
_MIN_MOTION_M = 0.1  # RMS; less fixes neither a time nor a direction
_MIN_TURN_RAD = 0.3  # RMS; with less, the radio's slow errors would pass for a lever arm


class Samples:
    """An even sample of a track's valid fixes and of its truth, taken as they stream by."""

    def __init__(self) -> None:
        self._fixes, self._poses = Thinner(MAX_SAMPLES), Thinner(MAX_SAMPLES)

    def tap_track(self, rows: Iterable[TrackRow]) -> Iterator[TrackRow]:
        for row in rows:
            if row.valid:
                self._fixes.add(row[:4], 0.0)
            yield row

    def tap_truth(self, poses: Iterable[Pose]) -> Iterator[Pose]:
        for pose in poses:
            self._poses.add(pose, 0.0)
            yield pose

    def pair(self) -> "Pair":
        return Pair(self._fixes.rows().reshape(-1, 4), self._poses.rows().reshape(-1, 8))


@dataclass(frozen=True, eq=False)
class Alignment:
    """The antenna is at `rotation @ (position + attitude @ lever_m) + offset_m`, `shift_s` later.

    It moves the truth, so that the anchors and the track's standard deviations keep their axes.
    """

    shift_s: float = 0.0
    lever_m: np.ndarray = field(default_factory=lambda: np.zeros(3))
    rotation: np.ndarray = field(default_factory=lambda: np.eye(3))
    offset_m: np.ndarray = field(default_factory=lambda: np.zeros(3))
    doubts: tuple[str, ...] = ()

    def place(self, poses: Iterable[Pose]) -> Iterator[Pose]:
        """The rigid transform alone, since `Truth` applies the other two."""
        for pose in poses:
            yield Pose(pose.t, *(self.rotation @ pose[1:4] + self.offset_m).tolist())

    def angles_deg(self) -> list[float]:
        """Yaw, pitch and roll: about z, then the new y, then the new x."""
        r = self.rotation
        pitch = np.arctan2(-r[2, 0], np.hypot(r[0, 0], r[1, 0]))
        if abs(r[2, 0]) > 1 - 1e-12:
            return np.degrees([np.arctan2(-r[0, 1], r[1, 1]), pitch, 0]).tolist()
        angles = np.arctan2(r[1, 0], r[0, 0]), pitch, np.arctan2(r[2, 1], r[2, 2])
        return np.degrees(angles).tolist()


def rigid_fit(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rotation and offset that bring `source` nearest to `target` (Kabsch's method)."""
    centre, target_centre = source.mean(axis=0), target.mean(axis=0)
    moments = (target - target_centre).T @ (source - centre) / len(source)
    u, _, vt = np.linalg.svd(moments + 1e-12 * np.eye(3))  # no turn where any would do
    rotation = u * (1, 1, np.sign(np.linalg.det(u @ vt))) @ vt
    return rotation, target_centre - rotation @ centre


def spreads_m(points: np.ndarray) -> np.ndarray:
    """The RMS extent of a path along its three main directions, the longest first."""
    return np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(points.T, bias=True))))[::-1]


def _resampled(t: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows' further columns at the times `t`, and which of those times they cover."""
    times = rows[:, 0]
    before = np.maximum(np.searchsorted(times, t, "right") - 1, 0)
    gap_s = np.append(np.diff(times), np.inf)[before]
    covered = (t == times[before]) | (t > times[0]) & (gap_s <= MAX_TRUTH_GAP_S + 1e-6)
    return np.column_stack([np.interp(t, times, column) for column in rows.T[1:]]), covered


class Pair:
    """Rows of t, x, y, z of a track, and poses of its truth."""

    def __init__(self, fixes: np.ndarray, poses: np.ndarray) -> None:
        self.fixes, self.poses = fixes, poses

    def matched(self, shift_s: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The truth's and the track's positions, wherever there are both."""
        actual, covered = _resampled(self.fixes[:, 0] - shift_s, self.poses[:, :4])
        return actual[covered], self.fixes[covered, 1:]

    def moves(self) -> bool:
        return bool(spreads_m(self.poses[:, 1:4])[0] > _MIN_MOTION_M)

    def align(self, parts: Collection[str]) -> Alignment:
        """The least-squares fit of those of PARTS that are asked for."""
        from scipy.optimize import least_squares

        def antenna(unknowns: np.ndarray) -> np.ndarray:
            at = _resampled(t - shift_s - timed * unknowns[0], table)[0]
            if not free.size:
                return at[:, :3]
            return at[:, :3] + at[:, 3:].reshape(-1, 3, 3) @ (free @ unknowns[1:])

        def transform(actual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return rigid_fit(actual, estimated) if rigid else (np.eye(3), np.zeros(3))

        def errors(unknowns: np.ndarray) -> np.ndarray:
            rotation, offset_m = transform(actual := antenna(unknowns))
            return (actual @ rotation.T + offset_m - estimated).ravel()

        if len(self.fixes) < 3 or len(self.poses) < 2:
            raise OwlError("aligning needs at least three valid fixes and two poses")
        rigid, timed, doubts = "rigid" in parts, "time" in parts and self.moves(), []
        if "time" in parts and not timed:
            doubts.append("The truth hardly moves, so no time shift was fitted.")
        shift_s = self._coarse_shift_s(rigid) if timed else 0.0
        start_s = self.fixes[0, 0]  # small times keep the numerical derivatives exact
        table = self.poses[:, :4] - (start_s - shift_s, 0, 0, 0)
        t = self.fixes[:, 0] - start_s
        covered = _resampled(t, table)[1]
        if covered.sum() < 3:
            raise OwlError("it shares too few times with the track to be aligned; try --align time")
        t, estimated, free = t[covered] + shift_s, self.fixes[covered, 1:], np.zeros((3, 0))
        if "lever" in parts:
            attitudes, free = self._lever_directions(rigid)
            table = np.column_stack([table, attitudes.reshape(-1, 9)])
            if free.shape[1] < 3:
                doubts.append(
                    "The body does not turn far about every axis, so part of the lever arm "
                    "cannot be told from the offset, and is counted there."
                )
        unknowns = np.zeros(1 + free.shape[1])
        if timed or free.size:
            unknowns = least_squares(errors, unknowns, max_nfev=30).x
        actual = antenna(unknowns)
        if rigid and spreads_m(actual)[1] < _MIN_MOTION_M:
            doubts.append("The path is nearly a line or a point, so the turn is uncertain.")
        shift_s += timed * unknowns[0].item()
        return Alignment(shift_s, free @ unknowns[1:], *transform(actual), tuple(doubts))

    def _lever_directions(self, beside_offset: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each pose's rotation matrix, and as columns the body's directions that can be fitted."""
        from scipy.spatial.transform import Rotation

        if not self.poses[:, 5:].any():
            if beside_offset:
                return np.tile(np.eye(3), (len(self.poses), 1, 1)), np.zeros((3, 0))
            raise OwlError("has no attitude (qx, qy, qz, qw), which a lever arm needs")
        attitudes = Rotation.from_quat(self.poses[:, [5, 6, 7, 4]]).as_matrix()
        mean = attitudes.mean(axis=0) * beside_offset
        turns, directions = np.linalg.eigh(np.eye(3) - mean.T @ mean)
        return attitudes, directions[:, turns > _MIN_TURN_RAD**2]

    def _coarse_shift_s(self, rigid: bool) -> float:
        """Tries every shift at once: the sums that a fit needs are all cross-correlations."""

        def on_grid(rows: np.ndarray) -> np.ndarray:
            values, covered = _resampled(np.arange(rows[0, 0], rows[-1, 0] + step_s, step_s), rows)
            values -= self.fixes[0, 1:]
            squares = (values**2).sum(axis=1)
            return np.column_stack([np.ones(len(values)), values, squares]) * covered[:, None]

        spans_s = np.ptp(self.fixes[:, 0]), np.ptp(self.poses[:, 0])
        step_s = max(0.02, min(spans_s) / _GRID_POINTS, max(spans_s) / (16 * _GRID_POINTS))
        ours, theirs = on_grid(self.fixes), on_grid(self.poses[:, :4])
        size = len(ours) + len(theirs) - 1
        spectra = np.fft.rfft(ours, size, 0), np.fft.rfft(theirs[::-1], size, 0)
        sums = np.fft.irfft(spectra[0][:, :, None] * spectra[1][:, None, :], size, 0)
        lags = np.flatnonzero(sums[:, 0, 0] >= 0.5 * sums[:, 0, 0].max())
        shifts_s = self.fixes[0, 0] - self.poses[0, 0] + (lags - len(theirs) + 1) * step_s
        means = sums[lags] / np.maximum(sums[lags, :1, :1], 1)
        ours_m, theirs_m, moments = means[:, 1:4, 0], means[:, 0, 1:4], means[:, 1:4, 1:4]
        squares = means[:, 4, 0] + means[:, 0, 4]
        spread = squares - (ours_m**2 + theirs_m**2).sum(axis=1)
        if rigid:
            moments = moments - ours_m[:, :, None] * theirs_m[:, None, :]
            values = np.linalg.svd(moments, compute_uv=False)
            values[:, 2] *= np.sign(np.linalg.det(moments))
            misfit = spread - 2 * values.sum(axis=1)
        else:
            misfit = squares - 2 * np.trace(moments, axis1=1, axis2=2)
        # Relative to the motion, or two rests would match best.
        misfit = (np.abs(misfit) + 1e-4) / (np.abs(spread) + 1e-4)
        # A path that repeats itself fits at many shifts. Take the least, or the longest overlap.
        padded = np.pad(misfit, 1, constant_values=np.inf)
        good = (misfit <= np.minimum(padded[:-2], padded[2:])) & (misfit <= 1.2 * misfit.min())
        one_clock = shifts_s[0] <= 0 <= shifts_s[-1]
        cost = np.abs(shifts_s) if one_clock else -sums[lags, 0, 0]
        return float(shifts_s[good][cost[good].argmin()])
