"""`owl survey`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from host_tools.cli.messages import warn_of
from host_tools.cli.ranging import Port, Seconds, measured_distances
from host_tools.cli.values import check_not_an_input, check_range, numbers
from host_tools.errors import OwlError
from host_tools.recordings.anchor_ids import Roster, as_written, read_label
from host_tools.recordings.extent import out_of_range

if TYPE_CHECKING:
    from host_tools.analysis.survey import Survey


def command(
    out: Annotated[Path, typer.Option(metavar="SITE", help="The site to write, .toml or .csv.")],
    source: Annotated[
        Path | None,
        typer.Argument(metavar="INPUT", help="An Owl or Loco recording, or a CSV of a,b,distance."),
    ] = None,
    port: Port = None,
    seconds: Seconds = 5.0,
    height: Annotated[
        list[str] | None, typer.Option(metavar="ID=Z", help="A known height. Give four or more.")
    ] = None,
    position: Annotated[
        list[str] | None, typer.Option(metavar="ID=X,Y,Z", help="A known position. May repeat.")
    ] = None,
    mirror: Annotated[
        bool, typer.Option("--mirror", help="Take the layout's mirror image.")
    ] = False,
    site: Annotated[
        Path | None,
        typer.Option(help="An existing site: keep its frame and settings, and name what moved."),
    ] = None,
    network: Annotated[
        int | None, typer.Option(metavar="ID", help="The network to survey, if several are heard.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Find the anchors' positions from the distances between them."""
    from dataclasses import replace

    from host_tools.analysis.survey import survey
    from host_tools.recordings.site import check_site_name, read_site, write_site

    check_site_name(out)
    check_not_an_input(out, source)
    check_range("--network", network, 0, 0xFFFF)
    _known_places(height, position, Roster())  # a mistake is named before the measuring starts
    old = read_site(site) if site else None
    measured = measured_distances(source, port, seconds, network, old)
    roster = Roster({id_ for pair in measured.distances_m for id_ in pair})
    heights_m, positions_m = _known_places(height, position, roster)
    try:
        result = survey(measured.distances_m, heights_m, positions_m, mirror, old)
    except OwlError as error:
        raise OwlError(f"{source or port}: {error}") from None
    new = result.site(old)
    if measured.network is not None:
        new = replace(new, network=measured.network)
    write_site(out, new, "survey")
    warn_of(result.doubts)
    if as_json:
        _print_json(result)
    else:
        _print(result)
        print(f"Wrote {out}")


def _known_places(
    heights: list[str] | None, positions: list[str] | None, roster: Roster
) -> tuple[dict[int, float], dict[int, tuple[float, ...]]]:
    heights_m = {id_: z for id_, (z,) in _by_anchor("--height", heights, "Z", roster).items()}
    positions_m = _by_anchor("--position", positions, "X,Y,Z", roster)
    if both := heights_m.keys() & positions_m.keys():
        raise OwlError(f"anchor {min(both)} has both a --height and a --position")
    return heights_m, positions_m


def _by_anchor(
    option: str, entries: list[str] | None, form: str, roster: Roster
) -> dict[int, tuple[float, ...]]:
    values: dict[int, tuple[float, ...]] = {}
    for entry in entries or ():
        label, _, rest = entry.rpartition("=")
        try:
            id_ = roster.id_of(read_label(label))
        except ValueError:
            rest = ""
        if not rest:
            raise OwlError(f"{option} {entry!r}: expected ID={form}")
        if id_ in values:
            raise OwlError(f"{option} is given twice for anchor {id_}")
        values[id_] = numbers(option, rest, form)
        if cause := out_of_range((0.0, 0.0, *values[id_])[-3:]):
            raise OwlError(f"{option} {entry!r}: {cause}; is it in metres?")
    return values


def _print_json(result: "Survey") -> None:
    import json

    anchors = {
        str(id_): {"position_m": place, "sigma_m": result.sigmas_m[id_]}
        for id_, place in result.positions_m.items()
    }
    moved_m = {str(id_): shift_m for id_, shift_m in (result.moved_m or {}).items()}
    summary = {
        "rms_m": result.rms_m,
        "rejected": [list(map(as_written, pair)) for pair in result.rejected],
        "moved_m": None if result.moved_m is None else moved_m,
    }
    print(
        json.dumps({"anchors": anchors, **summary, "frame": result.frame, "doubts": result.doubts})
    )


def _print(result: "Survey") -> None:
    width = max(6, *(len(str(id_)) for id_ in result.positions_m))
    print("anchor".rjust(width) + "        x        y        z    sx    sy    sz  (m)")
    for id_, place in result.positions_m.items():
        sigmas = "".join(f"{sigma:6.2f}" for sigma in result.sigmas_m[id_])
        print(f"{id_:{width}}" + "".join(f" {value:z8.3f}" for value in place) + sigmas)
    print(f"Frame: {result.frame}.")
    kept = len(result.residuals_m) - len(result.rejected)
    print(f"{kept} distances fit to {result.rms_m:.3f} m RMS.")
    for a, b in result.rejected:
        excess_m = result.residuals_m[a, b]
        cause = "long; is it obstructed?" if excess_m > 0 else "short"
        print(f"Left out {a}-{b}, which reads {abs(excess_m):.2f} m {cause}")
    for id_, shift_m in (result.moved_m or {}).items():
        print(f"Anchor {id_} is {shift_m:.2f} m from where the old site has it: mistyped or moved.")
    if result.moved_m == {}:
        print("The old site's positions agree with the distances.")
