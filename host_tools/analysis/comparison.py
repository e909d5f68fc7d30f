"""One track held against its truth, and the figures that terminal and page both show."""

import warnings
from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from host_tools.analysis.alignment import Alignment, Pair, Samples
from host_tools.analysis.digest import ESTIMATE, REFERENCE, TRUTH, TrackDigest
from host_tools.analysis.mismatch import explain, in_metres
from host_tools.analysis.truth import Truth
from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.events import Progress
from host_tools.recordings.track import Pose, read_track


class Comparison:
    """`align` names those of `alignment.PARTS` that are to be fitted."""

    def __init__(
        self,
        track: Path,
        truth: Truth | None = None,
        reference: Path | None = None,
        align: Collection[str] = (),
        progress: Progress | None = None,
    ) -> None:
        self.track, self.truth = track, truth
        self.alignment, self._parts = Alignment(), align
        samples, rows = Samples(), read_track(track, progress)
        poses: Iterable[Pose] = ()
        if truth and align:
            deque(samples.tap_track(read_track(track)), 0)
            deque(samples.tap_truth(truth), 0)
            self.alignment = _fit(samples.pair(), truth, align)
            poses = self.alignment.place(_corrected(truth, self.alignment))
        elif truth:
            rows, poses = samples.tap_track(rows), samples.tap_truth(truth)
        self.digest = digest = TrackDigest(rows, poses, Truth(reference) if reference else ())
        span_s = digest.start_s, digest.end_s
        if truth and not digest.scorer.compared:
            cause = digest.truth.mismatch(*span_s)
            cure = " If not, give --align time" * ("one clock" in cause)
            raise OwlError(f"{truth.path}: {cause}{cure}")
        if reference and np.isnan(digest.points[:, REFERENCE]).all():
            raise OwlError(f"{reference}: {digest.reference.mismatch(*span_s)}")
        if not digest.valid_rows:
            warnings.warn(OwlWarning(f"{track}: has no valid fix"), stacklevel=2)
        self.accuracy = digest.scorer.accuracy()
        self.hint = None
        if truth and self.accuracy and _is_in_metres(truth.path, digest):
            self.hint = explain(samples.pair(), self.accuracy.rmse_m)

    def figures(self) -> dict[str, str]:
        digest, accuracy = self.digest, self.accuracy
        if accuracy is None:
            return {
                "Valid fixes": f"{digest.valid_rows / digest.rows:.1%}",
                "Duration": f"{digest.end_s - digest.start_s:.1f} s",
            }
        errors = {
            "3D RMSE": accuracy.rmse_m,
            "Horizontal RMSE": accuracy.horizontal_m,
            "Vertical RMSE": accuracy.vertical_m,
            "95 % within": accuracy.percentile_95_m,
            "Largest error": accuracy.max_m,
        }
        figures = {name: f"{metres:.3f} m" for name, metres in errors.items()}
        figures["Valid fixes"] = f"{accuracy.valid_share:.1%}"
        if accuracy.in_3_sigma is not None:
            figures["Errors within 3σ"] = f"{accuracy.in_3_sigma:.1%}"
        return figures

    def notes(self) -> list[str]:
        """What was done to the truth, and what seems to be wrong with it."""
        fitted, lines = self._fitted(), []
        if "time_shift_s" in fitted:
            lines.append(f"Time shift: {fitted['time_shift_s']:z.3f} s added to the truth's times")
        if "lever_m" in fitted:
            lines.append(f"Lever arm: {in_metres(fitted['lever_m'])} in the body's axes")
        if "rotation" in fitted:
            yaw, pitch, roll = self.alignment.angles_deg()
            lines.append(
                f"Rigid transform: the truth is turned by yaw {yaw:z.2f}, pitch {pitch:z.2f} and "
                f"roll {roll:z.2f} degrees, then moved by {in_metres(self.alignment.offset_m)}"
            )
        return [*lines, *self.alignment.doubts, *filter(None, [self.hint])]

    def as_json(self) -> dict[str, Any]:
        more = {"alignment": self._fitted(), "hint": self.hint}
        scores = asdict(self.accuracy) if self.accuracy else {}
        return scores | {key: value for key, value in more.items() if value}

    def _fitted(self) -> dict[str, Any]:
        if not self.truth:
            return {}
        truth, alignment = _corrected(self.truth, self.alignment), self.alignment
        parts: dict[str, dict[str, Any]] = {
            "time": {"time_shift_s": truth.shift_s},
            "lever": {"lever_m": list(truth.lever_m)},
            "rigid": {
                "rotation": alignment.rotation.tolist(),
                "offset_m": alignment.offset_m.tolist(),
            },
        }
        return {key: value for part in self._parts for key, value in parts[part].items()}


def _fit(pair: Pair, truth: Truth, parts: Collection[str]) -> Alignment:
    try:
        return pair.align(parts)
    except OwlError as error:
        raise OwlError(f"{truth.path}: {error}") from None


def _corrected(truth: Truth, alignment: Alignment) -> Truth:
    lever_m = tuple((alignment.lever_m + truth.lever_m).tolist())
    return replace(truth, lever_m=lever_m, shift_s=truth.shift_s + alignment.shift_s)


def _is_in_metres(path: Path, digest: TrackDigest) -> bool:
    """Warns if not."""
    both = digest.points[np.isfinite(digest.points[:, TRUTH]).all(axis=1)]
    if len(both):
        actual, estimated = (np.abs(both[:, columns]).max() for columns in (TRUTH, ESTIMATE))
        if actual > 30 * max(estimated, 0.3):
            cause = "is far larger than the track; for other units than metres, write 'x [cm]'"
            warnings.warn(OwlWarning(f"{path}: {cause}"), stacklevel=3)
            return False
    return True
