"""`owl report`"""

from pathlib import Path
from typing import Annotated

import typer

from host_tools.cli.values import (
    Lever,
    TruthShift,
    check_not_an_input,
    check_page_name,
    check_range,
    numbers,
)


def command(
    track: Annotated[Path, typer.Argument(help="A track, CSV or TUM.")],
    out: Annotated[Path, typer.Option(metavar="PAGE.html", help="The page to write.")],
    truth: Annotated[
        Path | None, typer.Option(help="Ground truth: CSV, TUM, or a uSD log with poses.")
    ] = None,
    reference: Annotated[Path | None, typer.Option(help="The commanded path, CSV or TUM.")] = None,
    site: Annotated[
        Path | None, typer.Option(help="Anchors to draw, if no NAME.anchors.csv is beside TRACK.")
    ] = None,
    lever: Lever = "0,0,0",
    truth_shift: TruthShift = 0.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the accuracy as JSON.")] = False,
) -> None:
    """Draw a track, and its error against ground truth, on one offline page."""
    import json
    from dataclasses import asdict

    from host_tools.analysis.report import write_report
    from host_tools.analysis.truth import Truth
    from host_tools.cli.progress import progress
    from host_tools.recordings.site import read_site

    check_not_an_input(out, track, truth, reference, site)
    check_page_name(out)
    check_range("--truth-shift", truth_shift, -1e11, 1e11)
    actual = truth and Truth(truth, numbers("--lever", lever, "X,Y,Z"), truth_shift)
    anchors = read_site(site) if site else None
    with progress(f"Reading {track.name}") as advance:
        accuracy = write_report(track, out, actual, reference, anchors, progress=advance)
    if as_json:
        print(json.dumps({"page": str(out), **(asdict(accuracy) if accuracy else {})}))
        return
    if accuracy:
        print(
            f"RMSE {accuracy.rmse_m:.3f} m in 3D, {accuracy.horizontal_m:.3f} m horizontally, "
            f"over {accuracy.samples:,} valid fixes ({accuracy.valid_share:.1%})"
        )
    print(f"Wrote {out}")
