"""The report of one track or of several: one page that works offline."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from host_tools.analysis import report_figures as figures
from host_tools.analysis.comparison import Comparison
from host_tools.analysis.digest import AnchorDigest, digest_anchors
from host_tools.analysis.metrics import Accuracy
from host_tools.analysis.page import bullets, panel, table, tiles, write_page
from host_tools.analysis.truth import Truth
from host_tools.recordings.site import Site
from host_tools.recordings.track import anchor_log_path, read_anchor_log


def write_report(
    track: Path,
    out: Path,
    truth: Path | None = None,
    reference: Path | None = None,
    site: Site | None = None,
    title: str | None = None,
    note: str | None = None,
) -> Accuracy | None:
    """`reference` holds the set points. Returns None without a truth, or without a valid fix."""
    comparison = Comparison(track, Truth(truth) if truth else None, reference)
    write_comparisons([comparison], out, site, title, note)
    return comparison.accuracy


def write_comparisons(
    tracks: Sequence[Comparison],
    out: Path,
    site: Site | None = None,
    title: str | None = None,
    note: str | None = None,
) -> None:
    """The first track gives the page its axes, its clock and its anchors."""
    digest, truth = tracks[0].digest, tracks[0].truth
    log = anchor_log_path(tracks[0].track)
    anchors = (
        digest_anchors(read_anchor_log(log, site.anchors if site else ())) if log.is_file() else {}
    )
    facts = [
        note,
        f"{digest.rows:,} fixes in {digest.end_s - digest.start_s:.2f} s",
        f"time counts from t = {digest.start_s:.2f} s",
        truth and f"truth from {truth.path.name}",
        digest.stride > 1 and f"one fix in {digest.stride} is drawn{', the worst' * bool(truth)}",
    ]
    subtitle = " · ".join(fact for fact in facts if isinstance(fact, str))
    write_page(out, title or ", ".join(names(tracks)), subtitle, _parts(tracks, anchors, site))


def names(tracks: Sequence[Comparison]) -> list[str]:
    """File names, with their folders if they would be alike."""
    short = [each.track.name for each in tracks]
    return short if len(set(short)) == len(short) else [str(each.track) for each in tracks]


def _parts(
    tracks: Sequence[Comparison], anchors: dict[int, AnchorDigest], site: Site | None
) -> Iterator[str]:
    places = {id_: (a.last.x, a.last.y, a.last.z) for id_, a in anchors.items()}
    places |= site.positions_m if site else {}
    first, several = tracks[0], len(tracks) > 1
    of_first = " This is of track 1." * several
    yield _side_by_side(tracks) if several else tiles(first.figures())
    notes = [
        f"Track {number}: " * several + line
        for number, each in enumerate(tracks, 1)
        for line in each.notes()
    ]
    if site and site.horizontal:
        notes.append("A valid fix promises x and y only. The 3D figures include a doubtful height.")
    if notes:
        yield panel("Truth and track", "", bullets(notes))
    lines = figures.Lines(tracks)
    yield panel("Anchors and path", "Drag to turn.", figures.space(lines, places), wide=False)
    yield panel("From above", "", figures.top_view(lines, places), wide=False)
    if error := figures.error(lines):
        yield panel(
            "Error over time" if any(each.accuracy for each in tracks) else "Uncertainty over time",
            "The bands are the track's own 3D standard deviation. Grey stretches have no valid fix."
            + " Both are of track 1." * several,
            error,
        )
    yield panel("Position over time", "Only valid fixes are drawn.", figures.coordinates(lines))
    if anchors:
        yield panel(
            "Residuals per anchor",
            "Dots are measured minus predicted, and the line is the estimated bias. "
            "An anchor that stands out is obstructed or misplaced." + of_first,
            figures.residuals(anchors, first.digest.start_s) + _anchor_table(anchors),
        )


def _side_by_side(tracks: Sequence[Comparison]) -> str:
    columns = [each.figures() for each in tracks]
    labels = dict.fromkeys(label for column in columns for label in column)
    rows = ([label, *(column.get(label, "") for column in columns)] for label in labels)
    header = ["", *(f"{number}: {name}" for number, name in enumerate(names(tracks), 1))]
    return panel("Tracks", "Each is scored over its own valid fixes.", table(header, rows))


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
