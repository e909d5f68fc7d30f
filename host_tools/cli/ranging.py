"""What `owl survey` and `owl calibrate` share: where their distances come from."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from host_tools.cli.progress import progress
from host_tools.cli.values import check_range
from host_tools.errors import OwlError, OwlWarning

if TYPE_CHECKING:
    from host_tools.analysis.observations import Ranging
    from host_tools.recordings.site import Site

Port = Annotated[
    str | None,
    typer.Option(
        "--port", metavar="PORT", help="Measure live, through any one tag or anchor of the network."
    ),
]
Seconds = Annotated[float, typer.Option(metavar="S", help="How long to listen with --port.")]


def measured_distances(
    source: Path | None, port: str | None, seconds: float, network: int | None, site: "Site | None"
) -> "Ranging":
    from host_tools.analysis.observations import read_ranging

    check_range("--seconds", seconds, 0.1, 3600)
    preferred, known = (site.network, list(site.anchors)) if site else (None, [])
    if source and not port:
        with progress(f"Reading {source.name}") as advance:
            return read_ranging(source, network, preferred, advance, known)
    if source or not port:
        raise OwlError("give either an input file or --port")

    from rich.console import Console

    from host_tools.board.tether import capture

    with TemporaryDirectory() as folder, Console(stderr=True).status("Listening to the anchors"):
        trace = Path(folder, "trace")
        capture(port, trace, seconds)
        try:
            with warnings.catch_warnings(action="ignore", category=OwlWarning):  # drops do no harm
                return read_ranging(trace, network, preferred, known=known)
        except OwlError as error:
            raise OwlError(str(error).replace(str(trace), f"the capture from {port}")) from None
