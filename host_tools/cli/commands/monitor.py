"""`owl monitor`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from host_tools.cli.board_options import Port
from host_tools.cli.values import check_range


def command(
    port: Port,
    rate: Annotated[float, typer.Option(metavar="HZ", help="Updates a second.")] = 4,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How long, by default until Ctrl-C.")
    ] = None,
    rerun: Annotated[bool, typer.Option("--rerun", help="Also open a 3D view in Rerun.")] = False,
    rerun_file: Annotated[
        Path | None, typer.Option(metavar="FILE.rrd", help="Write that view to a file instead.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each update as a line of JSON.")
    ] = False,
) -> None:
    """Watch a tag's position or an anchor's sync, and the health of each anchor it hears."""
    import json
    import math
    import time
    from contextlib import ExitStack, closing

    from rich.console import Console
    from rich.live import Live

    from host_tools.board.dashboard import dashboard
    from host_tools.board.live_view import LiveView
    from host_tools.board.tether import watch
    from host_tools.output import replacing

    check_range("--rate", rate, 0.1, 20)
    check_range("--seconds", seconds, 0, 1e9)
    console = Console(highlight=False)
    end_s = None
    with ExitStack() as stack:
        view = live = None
        if rerun or rerun_file:
            scratch = stack.enter_context(replacing(rerun_file)) if rerun_file else None
            view = stack.enter_context(closing(LiveView(scratch)))
        if console.is_terminal and not as_json:
            live = stack.enter_context(Live(console=console, auto_refresh=False))

        def show(status: dict[str, Any]) -> bool:
            nonlocal end_s
            end_s = end_s or time.monotonic() + (math.inf if seconds is None else seconds)
            if as_json:
                print(json.dumps(status), flush=True)
            elif live:
                live.update(dashboard(status), refresh=True)
            else:
                console.print(dashboard(status), "")
            if view:
                view.show(status)
            return time.monotonic() >= end_s

        watch(port, show, 1 / rate)
