"""`owl report`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from host_tools.cli.values import (
    Lever,
    TruthShift,
    check_not_an_input,
    check_page_name,
    check_range,
    numbers,
)
from host_tools.errors import OwlError

if TYPE_CHECKING:
    from host_tools.analysis.comparison import Comparison


def command(
    tracks: Annotated[
        list[Path],
        typer.Argument(metavar="TRACK...", help="One track, or several to compare. CSV or TUM."),
    ],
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
    align: Annotated[
        str | None,
        typer.Option(
            metavar="PARTS", help="Fit the truth to the track: all, or any of time,rigid,lever."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the accuracy as JSON.")] = False,
) -> None:
    """Draw tracks, and their errors against ground truth, on one offline page."""
    import json

    from host_tools.analysis.comparison import Comparison
    from host_tools.analysis.report import names, write_comparisons
    from host_tools.analysis.truth import Truth
    from host_tools.cli.progress import progress
    from host_tools.recordings.site import read_site

    check_not_an_input(out, *tracks, truth, reference, site)
    check_page_name(out)
    check_range("--truth-shift", truth_shift, -1e11, 1e11)
    parts = _parts_to_fit(align, truth)
    actual = Truth(truth, numbers("--lever", lever, "X,Y,Z"), truth_shift) if truth else None
    anchors = read_site(site) if site else None
    results: list[Comparison] = []
    for track in tracks:
        with progress(f"Reading {track.name}") as advance:
            results.append(
                Comparison(track, actual, None if results else reference, parts, advance)
            )
    write_comparisons(results, out, anchors)
    several = len(results) > 1
    if as_json:
        each = [{"track": str(result.track), **result.as_json()} for result in results]
        print(
            json.dumps(
                {"page": str(out), **results[0].as_json()} | ({"tracks": each} if several else {})
            )
        )
        return
    for name, result in zip(names(results), results, strict=True):
        if several:
            print(f"{name}:")
        for line in _lines(result):
            print("  " * several + line)
    print(f"Wrote {out}")


def _parts_to_fit(align: str | None, truth: Path | None) -> tuple[str, ...]:
    from host_tools.analysis.alignment import PARTS

    if align is None:
        return ()
    asked = {part.strip() for part in align.lower().split(",")}
    if not asked <= {"all", *PARTS}:
        raise OwlError(f"--align {align!r}: expected all, or any of {','.join(PARTS)}")
    if not truth:
        raise OwlError("--align needs --truth")
    return tuple(part for part in PARTS if asked & {part, "all"})


def _lines(result: "Comparison") -> list[str]:
    figures, lines = result.figures(), []
    if result.accuracy:
        lines.append(
            f"RMSE {figures.pop('3D RMSE')} in 3D, {figures.pop('Horizontal RMSE')} horizontally, "
            f"over {result.accuracy.samples:,} valid fixes ({figures.pop('Valid fixes')})"
        )
    rest = "; ".join(f"{name} {value}" for name, value in figures.items())
    return [*lines, rest.replace("σ", " sigma"), *result.notes()]
