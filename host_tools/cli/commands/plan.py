"""`owl plan`"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from host_tools.cli.values import check_not_an_input, check_page_name, check_range, numbers
from host_tools.errors import OwlError
from host_tools.recordings.extent import MAX_HEIGHT_M, MAX_REACH_M, implausible_anchor, out_of_range

if TYPE_CHECKING:
    from host_tools.analysis.plan import Plan, Room
    from host_tools.recordings.site import Site

_DEFAULT_HEIGHT_M = 1.0
# For the key of a bound, that of the error to expect with real bias.
_EXPECTED = {
    "mean_horizontal_m": "expected_horizontal_m",
    "mean_vertical_m": "expected_vertical_m",
    "tdoa_m": "expected_m",
}
_VALID_LABELS = {
    "valid_3d_share": "Valid in 3D",
    "valid_horizontal_share": "Valid horizontally",
    "valid_3d": "At the point, valid in 3D",
    "valid_horizontal": "At the point, valid horizontally",
}


def command(
    site: Annotated[
        Path | None, typer.Argument(help="The anchors. Not needed with --suggest and --room.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="The bound at one point; X,Y implies --2d.")
    ] = None,
    sigma: Annotated[
        float | None,
        typer.Option(metavar="M", help="Noise of one arrival. [default: 0.033, as measured]"),
    ] = None,
    height: Annotated[
        float | None, typer.Option(metavar="M", help="The tag's z. [default: 1 m above the floor]")
    ] = None,
    two_d: Annotated[
        bool,
        typer.Option("--2d", help="The tag knows its z. If none is given, all is in one plane."),
    ] = False,
    suggest: Annotated[
        int | None, typer.Option(metavar="N", help="Place N anchors on the walls and ceiling.")
    ] = None,
    room: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="The room's size, or its corners X0,Y0,Z0,X1,Y1,Z1."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="PAGE.html", help="Draw heat maps.")] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="SITE", help="Write the suggestion as a site.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show where a layout of anchors gives a fix and how good it is, or suggest one."""
    import json
    from dataclasses import replace

    from host_tools.analysis import plan as planning
    from host_tools.analysis.crlb import ARRIVAL_SIGMA_M
    from host_tools.analysis.plan_page import write_plan
    from host_tools.recordings.site import check_site_name, read_site, write_site

    check_range("--sigma", sigma, 1e-6, 100)
    check_range("--height", height, -MAX_HEIGHT_M, MAX_HEIGHT_M)
    check_range("--suggest", suggest, 3 if two_d else 4, 32)
    check_not_an_input(out, site)
    check_page_name(out)
    if save and not suggest:
        raise OwlError("--save writes a suggestion, so it needs --suggest")
    if save:
        check_site_name(save)
    point = numbers("--at", at, "X,Y,Z", "X,Y") if at is not None else ()
    if point and (cause := out_of_range((*point, 0.0), MAX_REACH_M)):
        raise OwlError(f"--at {at!r}: {cause}; is it in metres?")
    flat_z_m = (
        (point[2] if len(point) == 3 else height or 0.0) if two_d or len(point) == 2 else None
    )
    given = read_site(site, flat_z_m) if site else None
    box = _room(room) if room else planning.Room.of(given) if given else None
    if box is None or not (given or suggest):
        raise OwlError("give a SITE, or --suggest with --room")

    z_m = point[2] if len(point) == 3 else height
    two_d = two_d or len(point) == 2
    anchors = given.positions_m if given else {}
    if z_m is None:
        z_m = float(min(box.low_m[2] + _DEFAULT_HEIGHT_M, (box.low_m[2] + box.high_m[2]) / 2))
        if two_d and not suggest:
            anchors = {id_: (x, y, z_m) for id_, (x, y, _) in anchors.items()}
    settings = (given.radio, given.locator_settings()) if given else ()
    plan = planning.Plan(anchors, box, sigma or ARRIVAL_SIGMA_M, z_m, two_d, *settings)
    target = (*point[:2], z_m) if point else ()
    result = _figures(plan, target) if given else {}
    if suggest:
        places = planning.suggest(box, suggest, z_m if two_d else None).tolist()
        plan = replace(plan, anchors={id_: (x, y, z) for id_, (x, y, z) in enumerate(places)})
        result["suggested"] = {"anchors": plan.anchors} | _figures(plan, target)
    if save:
        write_site(save, _suggested_site(plan, given))
    if out:
        write_plan(out, plan, site.name if site and not suggest else "Suggested layout")
    if as_json:
        print(json.dumps(result))
        return
    _print(result, plan)
    for written in filter(None, (save, out)):
        print(f"Wrote {written}")


def _room(text: str) -> "Room":
    import numpy as np

    from host_tools.analysis.plan import Room

    values = (0.0, 0.0, 0.0, *numbers("--room", text, "X,Y,Z", "X0,Y0,Z0,X1,Y1,Z1"))[-6:]
    low, high = np.reshape(values, (2, 3))
    if cause := out_of_range(values[:3]) or out_of_range(values[3:]):
        raise OwlError(f"--room {text!r}: {cause}; is it in metres?")
    if (high - low).min() < 1:
        raise OwlError(f"--room {text!r}: expected sides of at least 1 m")
    return Room(low, high)


def _suggested_site(plan: "Plan", given: "Site | None") -> "Site":
    """Keeps the given site's settings, and each unit's, but nothing that depends on its place."""
    from dataclasses import replace

    from host_tools.recordings.site import Site, SiteAnchor

    if fault := implausible_anchor(list(plan.anchors.values())):
        raise OwlError(f"the suggestion is no usable site: for anchor {fault[0]}, {fault[1]}")
    old = given or Site({})
    anchors = {
        id_: replace(
            old.anchors.get(id_, SiteAnchor(place)), position_m=place, sigma_m=None, bias_m=None
        )
        for id_, place in plan.anchors.items()
    }
    return replace(old, anchors=anchors)


def _figures(plan: "Plan", point: tuple[float, ...]) -> dict[str, Any]:
    """JSON has no infinity, so an unbounded error is null."""
    import numpy as np

    from host_tools.analysis import reach
    from host_tools.analysis.crlb import Method, bound_m
    from host_tools.analysis.trial import Validity

    horizontal_m, vertical_m = plan.mean_errors_m()
    figures = {"sigma_m": plan.sigma_m, "mean_horizontal_m": horizontal_m}
    if not plan.known_height:
        figures["mean_vertical_m"] = vertical_m
    for method in get_args(Method) if point else ():
        bound = bound_m(plan.positions, [point], plan.sigma_m, method, plan.known_height)
        figures[f"{method.replace('-', '_')}_m"] = float(bound[0])
    for bound_key, key in _EXPECTED.items():
        if bound_key in figures:
            figures[key] = figures[bound_key] * plan.bias_factor
    result: dict[str, Any] = {key: it if math.isfinite(it) else None for key, it in figures.items()}
    full, result["valid_horizontal_share"] = plan.valid_shares
    here = plan.validity(np.array([point]))[0] if point else None
    if here is not None:
        result["valid_horizontal"] = bool(here != Validity.NONE)
    if not plan.known_height:
        result["valid_3d_share"] = full
        result |= {} if here is None else {"valid_3d": bool(here == Validity.FULL)}
    range_m, link_m = reach.range_m(plan.radio), plan.longest_link_m()
    return result | {
        "range_m": range_m,
        "longest_link_m": link_m,
        "radio_that_reaches": reach.settings_for(link_m) if link_m > range_m else None,
        "weaknesses": plan.weaknesses(),
    }


def _print(result: dict[str, Any], plan: "Plan") -> None:
    from host_tools.analysis.plan_page import metres

    labels = {
        "mean_horizontal_m": "Mean horizontal, TDOA",
        "mean_vertical_m": "Mean vertical, TDOA",
        "tdoa_m": "At the point, TDOA",
        "toa_m": "At the point, TOA with unknown offset",
        "toa_synchronized_m": "At the point, synchronized TOA",
    }
    size = " x ".join(f"{side:.1f}" for side in plan.room.high_m - plan.room.low_m)
    print(
        f"Least possible error in a room of {size} m, with {plan.sigma_m:g} m of noise per arrival"
    )
    for heading, figures in (("The site", result), ("Suggested", result.get("suggested", {}))):
        if "weaknesses" not in figures:
            continue
        print(f"{heading}:")
        for id_, (x, y, z) in figures.get("anchors", {}).items():
            print(f"  anchor {id_:<2} {x:z7.2f} {y:z7.2f} {z:z7.2f}")
        for key in filter(figures.__contains__, labels):
            expected = figures.get(_EXPECTED.get(key, ""))
            beside = f"; expect {expected:.2f} m with real bias" if expected else ""
            print(f"  {labels[key]:38} {metres(figures[key] or math.inf)}{beside}")
        for key in filter(figures.__contains__, _VALID_LABELS):
            value = figures[key]
            words = ("no", "yes")[value] if isinstance(value, bool) else f"{value:.0%} of the room"
            print(f"  {_VALID_LABELS[key]:38} {words}")
        link = (
            f"{figures['longest_link_m']:.0f} m; the radio reaches about {figures['range_m']:.0f} m"
        )
        print(f"  {'Longest link':38} {link}")
        for sentence in figures["weaknesses"] or ["No weak spot was found."]:
            print(f"  {sentence}")
