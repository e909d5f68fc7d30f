"""`owl view`"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from host_tools.cli.live_options import Ports, Udp
from host_tools.cli.messages import complain
from host_tools.cli.values import numbers
from host_tools.errors import OwlError

if TYPE_CHECKING:
    from host_tools.live.stream import Stream
    from host_tools.recordings.layout import Site
    from host_tools.view.floor_plan import FloorPlan
    from host_tools.view.scene import Scene

_OPENING_S = 4  # how long the URL waits to learn whether the ports are there


def command(
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[RECORDING]...", help="Recordings, tracks or a simulation's folder, to play."
        ),
    ] = None,
    ports: Ports = None,
    udp: Udp = None,
    site: Annotated[
        Path | None, typer.Option(help="The room's name, bounds and anchors, also for a replay.")
    ] = None,
    height: Annotated[
        float | None, typer.Option(metavar="M", help="Replay in 2D, for a tag at this height.")
    ] = None,
    horizontal: Annotated[
        bool, typer.Option("--horizontal", help="Replay so that valid promises x and y only.")
    ] = False,
    floor_plan: Annotated[
        Path | None, typer.Option(metavar="PICTURE", help="A picture to lay under the map.")
    ] = None,
    floor_plan_at: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y,WIDTH[,DEG]",
            help="Its lower left corner and width in metres. The page can find them for you.",
        ),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="[HOST][:PORT]",
            help="Where to serve the map; by default 127.0.0.1:7451. 0.0.0.0 lets a phone in.",
        ),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Do not open the map in a browser.")
    ] = False,
) -> None:
    """Show tags on a map in the browser, live or recorded. The first line is its URL."""
    from host_tools.cli.progress import progress
    from host_tools.live.stream import open_stream
    from host_tools.recordings.site import read_site
    from host_tools.replay.options import Options
    from host_tools.view.address import Address
    from host_tools.view.recorded_scene import read_scene
    from host_tools.view.server import build_app, serve

    if bool(recordings) == bool(ports or udp is not None):
        raise OwlError("give either a recording to play, or --port or --udp for running tags")
    if (height is not None or horizontal) and not recordings:
        option = "--horizontal" if horizontal else "--height"
        raise OwlError(f"{option} is for a recording; a running tag gets it from `owl deploy`")
    room = read_site(site) if site else None
    plan = _floor_plan(floor_plan, floor_plan_at)
    with ExitStack() as stack:
        address = stack.enter_context(closing(Address(listen)))
        scene: Scene
        if recordings:
            options = Options(room, height_m=height, horizontal=horizontal)
            with progress("Reading") as advance:
                scene = read_scene(recordings, options, advance)
            tick = _rest
        else:
            stream = stack.enter_context(open_stream(ports or (), udp, reconnect=True))
            scene, tick = _follow(stream, ports or [], room)
        app = build_app(scene, address, room, plan)
        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):  # either way the boards are let go
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: stop.set()))
        print(address.url)
        if address.is_everywhere:
            url = f"http://{address.own_name}.local:{address.port}/"
            print(f"On a phone, open {url}, or this computer's IP address with that port.")
        print("Ctrl-C ends it.", flush=True)
        if not no_browser:
            _open_browser(address.url)
        serve(app, address, tick, stop)


def _rest() -> None:
    """A recording has no news."""


def _follow(
    stream: "Stream", ports: list[str], site: "Site | None"
) -> tuple["Scene", Callable[[], None]]:
    """The scene, and a function that brings it up to date."""
    from host_tools.live.messages import Notice
    from host_tools.view.live_scene import LiveScene

    def tick(wait_s: float = 0) -> None:
        messages = stream.read(wait_s)
        scene.take(messages)
        for message in messages:
            if isinstance(message, Notice):
                complain(message.text)

    listening = [f"UDP port {stream.udp_address[1]}"] if stream.udp_address else []
    scene = LiveScene(", ".join(ports + listening), site, stream.drops)
    end_s = time.monotonic() + _OPENING_S
    while ports:
        is_opening = stream.is_opening
        tick(0.1)
        if not is_opening or time.monotonic() > end_s:
            break
    return scene, tick


def _floor_plan(picture: Path | None, at: str | None) -> "FloorPlan | None":
    from host_tools.view.floor_plan import Placement, read_floor_plan

    placement = None
    if at is not None:
        if not picture:
            raise OwlError("--floor-plan-at places a picture; name it with --floor-plan")
        placement = Placement(*numbers("--floor-plan-at", at, "X,Y,WIDTH", "X,Y,WIDTH,DEG"))
        if placement.width_m <= 0:
            raise OwlError(f"--floor-plan-at {at!r}: the width must be above 0")
    return read_floor_plan(picture, placement) if picture else None


def _open_browser(url: str) -> None:
    import webbrowser

    # Without a screen, Python would start a text browser in this terminal.
    has_screen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if has_screen or sys.platform in ("win32", "darwin"):
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
