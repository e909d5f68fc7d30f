"""The report of a track: one page that works offline."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from host_tools.analysis import report_figures as figures
from host_tools.analysis.digest import (
    ESTIMATE,
    REFERENCE,
    TRUTH,
    AnchorDigest,
    TrackDigest,
    digest_anchors,
)
from host_tools.analysis.metrics import Accuracy
from host_tools.analysis.page import panel, table, tiles, write_page
from host_tools.analysis.truth import Truth
from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.events import Progress
from host_tools.recordings.site import Site
from host_tools.recordings.track import anchor_log_path, read_anchor_log, read_track


def write_report(
    track: Path,
    out: Path,
    truth: Path | Truth | None = None,
    reference: Path | None = None,
    site: Site | None = None,
    title: str | None = None,
    note: str | None = None,
    progress: Progress | None = None,
) -> Accuracy | None:
    """`reference` holds the set points. Returns None without a truth, or without a valid fix."""
    truth = Truth(truth) if isinstance(truth, Path) else truth
    digest = TrackDigest(
        read_track(track, progress), truth or (), Truth(reference) if reference else ()
    )
    if truth and not digest.scorer.compared:
        raise OwlError(f"{truth.path}: {digest.truth.mismatch(digest.start_s, digest.end_s)}")
    if reference and np.isnan(digest.points[:, REFERENCE]).all():
        raise OwlError(f"{reference}: {digest.reference.mismatch(digest.start_s, digest.end_s)}")
    accuracy = digest.scorer.accuracy()
    if not digest.valid_rows:
        warnings.warn(OwlWarning(f"{track}: has no valid fix"), stacklevel=2)
    if truth and accuracy:
        _check_scale(truth.path, digest)
    log = anchor_log_path(track)
    anchors = digest_anchors(read_anchor_log(log)) if log.is_file() else {}
    facts = [
        note,
        f"{digest.rows:,} fixes from t = {digest.start_s:.2f} to {digest.end_s:.2f} s",
        truth and f"truth from {truth.path.name}",
        digest.stride > 1 and f"one fix in {digest.stride} is drawn{', the worst' * bool(truth)}",
    ]
    subtitle = " · ".join(fact for fact in facts if isinstance(fact, str))
    write_page(out, title or track.name, subtitle, _parts(digest, accuracy, anchors, site))
    return accuracy


def _check_scale(path: Path, digest: TrackDigest) -> None:
    both = digest.points[np.isfinite(digest.points[:, TRUTH]).all(axis=1)]
    if len(both):
        actual, estimated = (np.abs(both[:, columns]).max() for columns in (TRUTH, ESTIMATE))
        if actual > 30 * max(estimated, 0.3):
            cause = "is far larger than the track; for other units than metres, write 'x [cm]'"
            warnings.warn(OwlWarning(f"{path}: {cause}"), stacklevel=3)


def _parts(
    digest: TrackDigest,
    accuracy: Accuracy | None,
    anchors: dict[int, AnchorDigest],
    site: Site | None,
) -> Iterator[str]:
    places = {id_: (a.last.x, a.last.y, a.last.z) for id_, a in anchors.items()}
    places |= site.positions_m if site else {}
    yield tiles(_headline(digest, accuracy))
    yield panel("Anchors and path", "Drag to turn.", figures.space(digest, places), wide=False)
    yield panel("From above", "Drag to zoom.", figures.top_view(digest, places), wide=False)
    if error := figures.error(digest):
        yield panel(
            "Error over time" if accuracy else "Uncertainty over time",
            "The bands are the tag's own 3D standard deviation. Grey stretches have no valid fix.",
            error,
        )
    yield panel("Position over time", "Only valid fixes are drawn.", figures.coordinates(digest))
    if anchors:
        yield panel(
            "Residuals per anchor",
            "Measured minus predicted. An anchor that stands out is obstructed or misplaced.",
            figures.residuals(anchors) + _anchor_table(anchors),
        )


def _headline(digest: TrackDigest, accuracy: Accuracy | None) -> dict[str, str]:
    overall = {"Valid fixes": f"{digest.valid_rows / digest.rows:.1%}"}
    if accuracy is None:
        return overall | {"Duration": f"{digest.end_s - digest.start_s:.1f} s"}
    errors = {
        "3D RMSE": accuracy.rmse_m,
        "Horizontal RMSE": accuracy.horizontal_m,
        "Vertical RMSE": accuracy.vertical_m,
        "95 % within": accuracy.percentile_95_m,
        "Largest error": accuracy.max_m,
    }
    if accuracy.in_3_sigma is not None:
        overall["Errors within 3σ"] = f"{accuracy.in_3_sigma:.1%}"
    return {name: f"{metres:.3f} m" for name, metres in errors.items()} | overall


def _anchor_table(anchors: dict[int, AnchorDigest]) -> str:
    """Medians of the drawn sample: real residuals hold outliers of 100 m, which swamp a mean."""

    def cells(anchor: AnchorDigest) -> list[str]:
        _, residuals_m, biases_m = anchor.series.rows().T
        typical_m = np.median(residuals_m)
        scatter_m = 1.4826 * np.median(np.abs(residuals_m - typical_m))
        metres = *anchor.last[2:5], typical_m, scatter_m, np.median(biases_m)
        wild = np.mean(np.abs(residuals_m) > 1)
        return [str(anchor.last.id), *(f"{value:z.3f}" for value in metres), f"{wild:.0%}"]

    names = ("x", "y", "z", "Median residual", "Scatter", "Median bias")
    header = ["Anchor", *(f"{name} (m)" for name in names), "Off by over 1 m"]
    return table(header, map(cells, anchors.values()))
