"""Boils a track of any length down to what a report draws."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from host_tools.analysis.metrics import Follower, Scorer
from host_tools.recordings.track import AnchorRow, Pose, TrackRow

MAX_TRACK_POINTS = 6000
MAX_RESIDUAL_POINTS = 600
_NOWHERE = (math.nan,) * 3

# The columns of `TrackDigest.points`.
T, ESTIMATE, SIGMA, VALID, TRUTH, REFERENCE = (
    0,
    slice(1, 4),
    slice(4, 7),
    7,
    slice(8, 11),
    slice(11, 14),
)


class Thinner:
    """Keeps at most `limit` rows: the weightiest of each equal stretch, so spikes survive."""

    def __init__(self, limit: int) -> None:
        self.stride = 1
        self.count = 0
        self._limit = limit
        self._kept: list[tuple[float, Sequence[float | None]]] = []

    def add(self, row: Sequence[float | None], weight: float) -> None:
        kept = self._kept
        if self.count % self.stride == 0:
            if len(kept) == self._limit:
                pairs = zip(kept[::2], kept[1::2], strict=True)
                kept[:] = [max(pair, key=lambda entry: entry[0]) for pair in pairs]
                self.stride *= 2
            kept.append((weight, row))
        elif weight > kept[-1][0]:
            kept[-1] = weight, row
        self.count += 1

    def rows(self) -> np.ndarray:
        return np.array([row for _, row in self._kept], float)


class TrackDigest:
    def __init__(
        self, track: Iterable[TrackRow], truth: Iterable[Pose], reference: Iterable[Pose]
    ) -> None:
        self.truth, self.reference = Follower(truth), Follower(reference, math.inf)
        self.scorer = Scorer()
        self.valid_rows = 0
        self.start_s, self.end_s = math.inf, -math.inf
        points, dropouts = Thinner(MAX_TRACK_POINTS), Thinner(MAX_TRACK_POINTS)
        for row in track:
            self.start_s, self.end_s = min(self.start_s, row.t), row.t
            self.valid_rows += row.valid
            weight = 0.0
            if actual := self.truth.at(row.t):
                self.scorer.add(row, actual)
                weight = math.dist(row[1:4], actual)
            wanted = self.reference.at(row.t) or _NOWHERE
            point = (*row[:4], *row[7:], *(actual or _NOWHERE), *wanted)
            points.add(point, weight if row.valid else -1.0)
            dropouts.add((row.t, row.valid), -row.valid)
        self.rows, self.stride = points.count, points.stride
        self.points = points.rows()
        self._validity = dropouts.rows()

    def invalid_spans_s(self) -> list[tuple[float, float]]:
        times = np.append(self._validity[:, 0], self.end_s)
        edges = times[np.flatnonzero(np.diff(self._validity[:, 1], prepend=1, append=1))].tolist()
        return list(zip(edges[::2], edges[1::2], strict=True))


@dataclass
class AnchorDigest:
    last: AnchorRow
    series: Thinner = field(default_factory=lambda: Thinner(MAX_RESIDUAL_POINTS))


def digest_anchors(rows: Iterable[AnchorRow]) -> dict[int, AnchorDigest]:
    anchors: dict[int, AnchorDigest] = {}
    for row in rows:
        if row.id not in anchors:
            anchors[row.id] = AnchorDigest(row)
        anchor = anchors[row.id]
        anchor.last = row
        # An even sample: the largest of each stretch would hide the shape of the noise.
        anchor.series.add((row.t, row.residual, row.bias), 0.0)
    return dict(sorted(anchors.items()))
