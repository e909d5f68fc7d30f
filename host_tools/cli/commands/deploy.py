"""`owl deploy`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from host_tools.cli.board_options import PORT_HELP, Pins, Preset
from host_tools.cli.messages import complain
from host_tools.cli.values import check_range
from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.anchor_ids import MAX_OWL_ANCHOR_ID, NamedId, read_label
from host_tools.recordings.extent import MAX_HEIGHT_M

if TYPE_CHECKING:
    from host_tools.board.deploy import Outcome
    from host_tools.recordings.layout import Site


def _flag(name: str, words: str) -> Any:
    return typer.Option(name, help=words)


def command(
    port: Annotated[str | None, typer.Option("--port", metavar="PORT", help=PORT_HELP)] = None,
    board: Preset = None,
    anchor: Annotated[str | None, typer.Option(metavar="ID", help="Be this anchor.")] = None,
    tag: Annotated[bool, _flag("--tag", "Be a tag.")] = False,
    site_path: Annotated[
        Path | None,
        typer.Option("--site", help="With neither --anchor nor --tag: deploy all of its boards."),
    ] = None,
    pins: Pins = None,
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="default, paper-tdoa or paper-toa.")
    ] = None,
    height: Annotated[float | None, typer.Option(metavar="M", help="Locate in 2D, here.")] = None,
    horizontal: Annotated[bool, _flag("--horizontal", "Valid promises x and y only.")] = False,
    loco: Annotated[bool, _flag("--loco", "Listen to Bitcraze Loco anchors.")] = False,
    imu: Annotated[bool, _flag("--imu", "Use an MPU-6050.")] = False,
    barometer: Annotated[bool, _flag("--barometer", "Use a BMP280.")] = False,
    mavlink: Annotated[bool, _flag("--mavlink", "Send MAVLink on the UART.")] = False,
    nmea: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON[,ALT]", help="Send NMEA on the UART, about this origin."),
    ] = None,
    heading: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="The bearing of the site's x axis; by default 90, east."),
    ] = None,
    wifi: Annotated[
        str | None,
        typer.Option(
            metavar="SSID",
            help="Send fixes over this network. The password is asked for, or read from "
            "OWL_WIFI_PASSWORD.",
        ),
    ] = None,
    send_to: Annotated[
        str | None,
        typer.Option(metavar="IP[:PORT]", help="With --wifi: the computer that listens."),
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="With --wifi: the tag's name.")
    ] = None,
    watchdog_ms: Annotated[
        int | None, typer.Option(metavar="MS", help="Reboot after a hang this long.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="JSON with further settings.")] = None,
    force: Annotated[bool, _flag("--force", "Back up and replace the board's own files.")] = False,
    keep: Annotated[bool, _flag("--keep", "Leave the board's own main.py and boot.py.")] = False,
) -> None:
    """Install an anchor or a tag on a board, or a whole site on its boards."""
    from host_tools.board import configure
    from host_tools.board.deploy import OwnFiles, deploy
    from host_tools.board.wifi import ask_password
    from host_tools.cli.progress import progress
    from host_tools.recordings.site import read_site

    check_range("--height", height, -MAX_HEIGHT_M, MAX_HEIGHT_M)
    options = configure.TagOptions(
        estimator, height, loco, imu, barometer, mavlink, horizontal=horizontal
    )
    if force and keep:
        raise OwlError("--force and --keep exclude each other")
    site = read_site(site_path) if site_path else None
    if site and (
        anchor is not None or not (loco or site.locator_settings().get("protocol") == "loco")
    ):
        site = site.on_air()
    changes = configure.read_changes(config) if config else {}
    changes = configure.merged(changes, configure.wiring(board, pins))
    if watchdog_ms is not None:
        changes["watchdog_ms"] = watchdog_ms
    ports = _choose_boards(site, port, anchor, tag)
    if None not in ports and options != configure.TagOptions():
        raise OwlError(
            "--estimator, --height, --horizontal, --loco, --imu, --barometer, --mavlink "
            "are for a tag"
        )
    outputs = configure.outputs(wifi, send_to, name, nmea)
    if None not in ports and (outputs or heading is not None):
        raise OwlError("--wifi, --send-to, --name, --nmea and --heading are for a tag")
    configs = {}
    for id_, where in ports.items():
        is_anchor = site is not None and id_ is not None
        base = site.anchor_config(id_) if is_anchor else configure.tag_config(site, options)  # type: ignore[union-attr, arg-type]
        given = configure.merged(base, changes)
        if not is_anchor:
            given = configure.headed(configure.merged(given, outputs), heading)
        configs[where] = configure.checked_but_for_wiring(given)
    passwords = {
        where: ask_password(complete["wifi"]["ssid"])
        for where, complete in configs.items()
        if complete.get("wifi") is not None
    }

    if site and (renamed := [id_ for id_ in site.anchors if isinstance(id_, NamedId)]):
        mapping = ", ".join(f"{id_} is {int(id_)}" for id_ in sorted(renamed))
        print(f"Boards know the anchors by numbers from 0 to {MAX_OWL_ANCHOR_ID}: {mapping}")
    own_files: OwnFiles = "replace" if force else "keep" if keep else "refuse"
    failed = []
    for where, complete in configs.items():
        try:
            with progress(f"Deploying to {where}") as advance:
                outcome = deploy(where, complete, own_files, advance, passwords.get(where, ""))
        except OwlError as error:
            if len(configs) == 1:
                raise
            complain(error)
            failed.append(where)
        else:
            _print_outcome(where, outcome)
    if failed:
        raise OwlError(f"{len(failed)} of {len(configs)} boards failed: {', '.join(failed)}")


def _choose_boards(
    site: "Site | None", port: str | None, anchor: str | None, tag: bool
) -> dict[int | None, str]:
    """The port of each anchor by its id, and the tag's under None."""
    import warnings

    from host_tools.board.configure import port_of

    if tag and anchor is not None:
        raise OwlError("--anchor and --tag exclude each other")
    if site is None and not tag:
        raise OwlError("give --tag, or --anchor ID --site SITE, or --site SITE for all its boards")
    units: list[tuple[int | None, Any]] = [*site.anchors.items(), (None, site.tag)] if site else []
    known = {id_: found for id_, unit in units if (found := port_of(unit))}
    if tag or anchor is not None:
        try:
            wanted = (
                site.anchor_id(read_label(anchor, "--anchor"))
                if site and anchor is not None
                else None
            )
        except ValueError as error:
            raise OwlError(str(error)) from None
        if not (chosen := port or known.get(wanted)):
            raise OwlError("give --port; `mpremote connect list` shows the ports")
        return {wanted: chosen}
    assert site
    if port:
        raise OwlError("--port is for one board: add --anchor ID or --tag")
    if not known:
        raise site.error("names no board's port or serial; add them, or give --anchor and --port")
    if len(set(known.values())) < len(known):
        raise site.error("gives the tag the same port as an anchor")
    if left := [str(id_) for id_ in site.anchors if id_ not in known]:
        message = f"{site.path}: anchors without a port or serial are left out: {', '.join(left)}"
        warnings.warn(OwlWarning(message), stacklevel=2)
    return known


def _print_outcome(port: str, outcome: "Outcome") -> None:
    print(f"{port}: {outcome.firmware}")
    print(f"{port}: copied and verified {len(outcome.copied)} files, {outcome.unchanged} unchanged")
    for path, backup in outcome.backups.items():
        print(f"{port}: its own {path} is now {backup}")
    for path in outcome.kept:
        print(f"{port}: kept its own {path}")
    print(f"{port}: {outcome.start_up or 'restarted'}")
