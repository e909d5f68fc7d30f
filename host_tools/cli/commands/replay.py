"""`owl replay`"""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from host_tools.cli.messages import complain
from host_tools.cli.values import check_not_an_input
from host_tools.errors import OwlError
from host_tools.output import is_stream

if TYPE_CHECKING:
    from host_tools.replay.playback import Summary


def command(
    recordings: Annotated[
        list[Path],
        typer.Argument(
            metavar="RECORDING...", help="Owl traces, uSD logs, Loco sniffer files or TDOA tables."
        ),
    ],
    out: Annotated[
        str,
        typer.Option(
            metavar="TRACK",
            help="The track to write: .csv, .tum, or .mcap for ROS 2; a folder for several.",
        ),
    ],
    site: Annotated[
        Path | None, typer.Option(help="Anchor positions. They replace those from the air.")
    ] = None,
    no_imu: Annotated[
        bool, typer.Option("--no-imu", help="Radio only: leave out IMU and barometer.")
    ] = False,
    estimator: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="default, paper-tdoa, paper-toa or paper-inertial."),
    ] = None,
    height: Annotated[
        float | None, typer.Option(metavar="M", help="Solve in 2D, for a tag at this height.")
    ] = None,
    horizontal: Annotated[
        bool, typer.Option("--horizontal", help="The height is unknown; valid promises x and y.")
    ] = False,
    engine: Annotated[
        str, typer.Option(metavar="NAME", help="cpython, or micropython for real viper code.")
    ] = "cpython",
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Make each row from later data as well as earlier.")
    ] = False,
    tum: Annotated[
        bool, typer.Option("--tum", help="Write TUM files into the folder, not CSV.")
    ] = False,
) -> None:
    """Run recordings through the tag's own code, and write their tracks."""
    from host_tools.cli.progress import progress
    from host_tools.recordings.site import read_site
    from host_tools.recordings.track import anchor_log_path
    from host_tools.replay.options import Options
    from host_tools.replay.tracks import replay_to_file, replay_to_files

    options = Options(
        read_site(site) if site else None, not no_imu, estimator, height, engine, smooth, horizontal
    )
    jobs = _jobs(recordings, out, ".tum" if tum else ".csv")
    for track in jobs:
        if tum and track.suffix.lower() != ".tum":
            raise OwlError(f"{track}: --tum is for a folder; end a single track's name in .tum")
        check_not_an_input(track, site, *recordings)
        check_not_an_input(anchor_log_path(track), site, *recordings)
    if len(jobs) == 1:
        ((track, recording),) = jobs.items()
        with progress(f"Replaying {recording.name}") as advance:
            summary = replay_to_file(recording, track, options, advance)
        _print_summary(track, summary)
        return
    results = {}
    with progress(f"Replaying {len(jobs)} recordings") as advance:
        for track, result in replay_to_files(jobs, options):
            results[track] = result
            advance(len(results) / len(jobs))
    for track in jobs:
        if isinstance(result := results[track], OwlError):
            complain(result)
        else:
            _print_summary(track, result)
    if failures := sum(isinstance(result, OwlError) for result in results.values()):
        raise OwlError(f"{failures} of {len(jobs)} recordings could not be replayed")


def _jobs(recordings: list[Path], name: str, suffix: str) -> dict[Path, Path]:
    """Each track with its recording."""
    out = Path(name)
    if len(recordings) == 1 and not (out.is_dir() or name.endswith(("/", os.sep))):
        return {out: recordings[0]}
    if not out.is_dir() and (out.exists() or out.suffix.lower() in (".csv", ".tum", ".mcap")):
        raise OwlError(f"{out}: several recordings need a folder as --out")
    jobs: dict[Path, Path] = {}
    for recording in recordings:
        track = out / (recording.stem + suffix)
        if track in jobs:
            raise OwlError(f"{jobs[track]} and {recording} would both be written to {track}")
        jobs[track] = recording
    return jobs


def _print_summary(track: Path, summary: "Summary") -> None:
    line = f"Wrote {track}: {summary.rows:,} rows, {summary.valid_rows / summary.rows:.1%} valid"
    line += " in x and y" * summary.horizontal
    if summary.board_fixes and not summary.board_mismatches:
        line += f"; equal to all {summary.board_fixes:,} of the board's own fixes"
    print(line, file=sys.stderr if is_stream(track) else sys.stdout)  # the track may be on stdout
