"""`owl inspect`"""

from pathlib import Path
from typing import Annotated, Any

import typer

_KINDS = {
    "trace": "Owl trace",
    "usd": "uSD log",
    "sniffer": "Loco sniffer file",
    "tdoa-table": "Table of TDOAs",
    "util-table": "UTIL flight",
}
_COLUMNS = {  # by JSON key: heading and format
    "packets": ("packets", ","),
    "rate_hz": ("per s", ".1f"),
    "skew_ppm": ("skew ppm", "+.3f"),
    "clock_residual_m": ("residual m", ".3f"),
    "clock_outliers": ("outliers", ","),
    "clock_restarts": ("restarts", ","),
    "level_dbm": ("dBm", "d"),
}


def command(
    recording: Annotated[
        Path, typer.Argument(help="An Owl trace, uSD log, Loco sniffer file or TDOA table.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Say what a recording holds, and how well each anchor's clock can be followed."""
    import json

    from host_tools.cli.progress import progress
    from host_tools.recordings.formats import open_recording
    from host_tools.replay.diagnosis import misplacement
    from host_tools.replay.inspection import inspect

    with progress(f"Reading {recording.name}") as advance:
        summary = inspect(open_recording(recording), advance)
    if as_json:
        print(json.dumps(summary))
        return
    if summary["start_s"] is None:
        print(f"{_KINDS[summary['kind']]} with no measurements")
        return
    print(
        f"{_KINDS[summary['kind']]}: {summary['duration_s']:.1f} s from t = "
        f"{summary['start_s']:.3f} s; longest radio silence {summary['longest_silence_s']:.3f} s"
    )
    print(
        ", ".join(f"{name.replace('_', ' ')} {n:,}" for name, n in summary["counts"].items() if n)
    )
    if summary["anchors"]:
        _print_anchors(summary["anchors"])
    if summary["misplaced_anchors"]:
        print(misplacement(summary["misplaced_anchors"]))


def _print_anchors(anchors: dict[str, dict[str, Any]]) -> None:
    """Columns in which no anchor has anything are left out."""
    columns = [["anchor", *anchors]]
    for key, (heading, form) in _COLUMNS.items():
        values = [anchor[key] for anchor in anchors.values()]
        if any(values):
            columns.append([heading, *("-" if v is None else format(v, form) for v in values)])
    positions = [anchor["position_m"] for anchor in anchors.values()]
    if any(positions):
        cells = (" ".join(f"{m:7.3f}" for m in p) if p else "-" for p in positions)
        columns.append(["position m", *cells])
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
