"""`owl capture`"""

from pathlib import Path
from typing import Annotated

import typer

from host_tools.cli.board_options import Port
from host_tools.cli.values import check_range


def command(
    port: Port,
    out: Annotated[Path, typer.Option(metavar="TRACE", help="The trace to write.")],
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How long, by default until Ctrl-C.")
    ] = None,
    from_flash: Annotated[
        str | None, typer.Option(metavar="NAME", help="Fetch this trace from the board instead.")
    ] = None,
    rate: Annotated[
        int | None,
        typer.Option(metavar="BYTES", help="What a slow link carries a second; 0 for no limit."),
    ] = None,
) -> None:
    """Record a board's raw trace, which `owl replay` turns into the board's own track."""
    from rich.console import Console

    from host_tools.board.tether import Missed, capture, fetch
    from host_tools.cli.progress import progress
    from host_tools.errors import OwlError
    from host_tools.output import is_stream

    check_range("--seconds", seconds, 0.01, 1e6)
    if rate:
        check_range("--rate", rate, 2000, 400_000)
    missed = Missed()
    if from_flash is not None:
        if seconds is not None or rate is not None:
            raise OwlError("--from-flash takes neither --seconds nor --rate")
        with progress(f"Fetching {from_flash}") as advance:
            fetch(port, from_flash, out, advance)
    else:
        with Console(stderr=True).status("Connecting") as status:
            missed = capture(
                port,
                out,
                seconds,
                rate,
                lambda total: status.update(f"{total / 1000:.0f} kB; Ctrl-C ends the trace"),
            )
    if not is_stream(out):  # which cannot be read again, and may be where this would print
        print(f"Wrote {out}: {_contents(out)}")
        if missed.shed:
            print(f"The tag lost {missed.shed:,} more for want of time.")
        if missed.thinned:
            print(f"The port is slow, so the tag left out {missed.thinned:,} frames and samples.")


def _contents(trace: Path) -> str:
    """Reading it through also warns of anything dropped or damaged."""
    from host_tools.recordings.events import Frame
    from host_tools.recordings.formats import open_recording

    frames = first_us = last_us = 0
    for event in open_recording(trace).events():
        if isinstance(event, Frame):
            first_us, last_us = first_us if frames else event.t_us, event.t_us
            frames += 1
    return f"{frames:,} frames in {(last_us - first_us) / 1e6:.2f} s"
