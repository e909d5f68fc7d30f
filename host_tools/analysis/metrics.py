"""A track's error against ground truth, in one pass and in fixed memory."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from host_tools.errors import OwlError
from host_tools.recordings.track import Pose, TrackRow

MAX_TRUTH_GAP_S = 1.0
_BINS_PER_E_FOLD = 200  # percentiles come out within 0.25 %


class Follower:
    """Interpolates a stream of poses at times that never fall."""

    def __init__(self, poses: Iterable[Pose], max_gap_s: float = MAX_TRUTH_GAP_S) -> None:
        self._max_gap_s = max_gap_s + 1e-6
        self._poses = iter(poses)
        self._before: Pose | None = None
        self._after = next(self._poses, None)
        self._first = self._after

    def at(self, t: float) -> tuple[float, float, float] | None:
        """None before the first pose, after the last, and in a gap."""
        while self._after is not None and self._after.t <= t:
            self._before, self._after = self._after, next(self._poses, None)
        a, b = self._before, self._after
        if a is not None and a.t == t:
            return a.x, a.y, a.z
        if a is None or b is None or b.t - a.t > self._max_gap_s:
            return None
        share = (t - a.t) / (b.t - a.t)
        return a.x + share * (b.x - a.x), a.y + share * (b.y - a.y), a.z + share * (b.z - a.z)

    def mismatch(self, start_s: float, end_s: float) -> str:
        """Why nothing between these times found a position. Reads the poses to their end."""
        self.at(math.inf)
        if self._first is None or self._before is None:
            return "the truth has no poses"
        if self._first.t < end_s and start_s < self._before.t:
            return f"the truth's poses are over {MAX_TRUTH_GAP_S:g} s apart; is t in seconds?"
        return (
            f"the truth runs from t = {self._first.t:.3f} to {self._before.t:.3f} s, but is needed "
            f"from {start_s:.3f} to {end_s:.3f} s; are the two on one clock?"
        )


@dataclass(frozen=True)
class Accuracy:
    """Errors of the valid fixes that have a truth. The last two need a track with sigmas."""

    samples: int
    valid_share: float
    rmse_m: float
    horizontal_m: float
    vertical_m: float
    median_m: float
    percentile_95_m: float
    max_m: float
    sigma_m: float | None
    in_3_sigma: float | None


class Scorer:
    def __init__(self) -> None:
        self.compared = 0
        self._valid = self._with_sigma = self._within = 0
        self._horizontal_m2 = self._vertical_m2 = self._variance_m2 = self._max_m = 0.0
        self._histogram: Counter[int] = Counter()

    def add(self, row: TrackRow, truth: Sequence[float]) -> None:
        self.compared += 1
        if not row.valid:
            return
        dx, dy, dz = row.x - truth[0], row.y - truth[1], row.z - truth[2]
        error_m = math.hypot(dx, dy, dz)
        self._valid += 1
        self._horizontal_m2 += dx * dx + dy * dy
        self._vertical_m2 += dz * dz
        self._max_m = max(self._max_m, error_m)
        self._histogram[round(math.log(error_m + 1e-9) * _BINS_PER_E_FOLD)] += 1
        sx, sy, sz = row.sx, row.sy, row.sz
        if sx is not None and sy is not None and sz is not None:
            self._with_sigma += 1
            self._variance_m2 += sx * sx + sy * sy + sz * sz
            self._within += abs(dx) <= 3 * sx and abs(dy) <= 3 * sy and abs(dz) <= 3 * sz

    def accuracy(self) -> Accuracy | None:
        """None if no valid fix was added."""
        if not self._valid:
            return None
        return Accuracy(
            samples=self._valid,
            valid_share=self._valid / self.compared,
            rmse_m=math.sqrt((self._horizontal_m2 + self._vertical_m2) / self._valid),
            horizontal_m=math.sqrt(self._horizontal_m2 / self._valid),
            vertical_m=math.sqrt(self._vertical_m2 / self._valid),
            median_m=self._percentile_m(0.5),
            percentile_95_m=self._percentile_m(0.95),
            max_m=self._max_m,
            sigma_m=math.sqrt(self._variance_m2 / self._with_sigma) if self._with_sigma else None,
            in_3_sigma=self._within / self._with_sigma if self._with_sigma else None,
        )

    def _percentile_m(self, share: float) -> float:
        left = share * self._valid
        for step in sorted(self._histogram):
            left -= self._histogram[step]
            if left <= 0:
                break
        return min(math.exp(step / _BINS_PER_E_FOLD), self._max_m)


def score(track: Iterable[TrackRow], truth: Iterable[Pose]) -> Accuracy:
    """Compare each row with the truth interpolated at its time. Nothing is aligned."""
    follower, scorer = Follower(truth), Scorer()
    start_s, end_s = math.inf, -math.inf
    for row in track:
        start_s, end_s = min(start_s, row.t), row.t
        if position := follower.at(row.t):
            scorer.add(row, position)
    if accuracy := scorer.accuracy():
        return accuracy
    if scorer.compared or start_s > end_s:
        raise OwlError("the track has no valid fix to compare with the truth")
    raise OwlError(follower.mismatch(start_s, end_s))
