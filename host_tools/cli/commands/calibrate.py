"""`owl calibrate`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from host_tools.cli.messages import warn_of
from host_tools.cli.ranging import Port, Seconds, measured_distances
from host_tools.cli.values import Lever, TruthShift, check_not_an_input, check_range, numbers
from host_tools.errors import OwlError
from host_tools.recordings.anchor_ids import as_written

if TYPE_CHECKING:
    from host_tools.analysis.observations import Ranging
    from host_tools.analysis.truth import Truth
    from host_tools.recordings.site import Site

Outcome = tuple["Site", dict[str, Any], list[str]]  # the new site, the JSON and the text


def command(
    site: Annotated[Path, typer.Option(help="True positions, and the delays now on the anchors.")],
    out: Annotated[Path, typer.Option(metavar="SITE.toml", help="The calibrated site to write.")],
    inputs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="INPUT...", help="Recordings; for delays also a CSV of distances."),
    ] = None,
    port: Port = None,
    seconds: Seconds = 5.0,
    truth: Annotated[
        list[Path] | None, typer.Option(help="Ground truth, one for each recording, in order.")
    ] = None,
    lever: Lever = "0,0,0",
    truth_shift: TruthShift = 0.0,
    no_imu: Annotated[
        bool, typer.Option("--no-imu", help="Fit the bias for tags that locate by radio only.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Calibrate the anchors' antenna delays or, given ground truth, their bias.

    The bias is fitted when --truth is given, or the inputs are uSD logs, which hold their own.
    """
    import json

    from host_tools.analysis.truth import Truth, holds_own_truth
    from host_tools.recordings.site import read_site, write_site

    inputs, truth = inputs or [], truth or []
    if out.suffix.lower() != ".toml":
        raise OwlError(f"{out}: only a site ending in .toml can hold a calibration")
    check_not_an_input(out, *inputs, *truth)
    check_range("--truth-shift", truth_shift, -1e11, 1e11)
    lever_m = numbers("--lever", lever, "X,Y,Z")
    given = read_site(site)
    if truth or (inputs and all(map(holds_own_truth, inputs))):
        if port or len(truth or inputs) != len(inputs):
            raise OwlError("a bias model takes recordings, and one --truth for each")
        truths = [Truth(path, lever_m, truth_shift) for path in truth or inputs]
        new, figures, lines = _bias(inputs, truths, given, not no_imu)
    elif len(inputs) > 1:
        raise OwlError("antenna delays take one input; for a bias model, give a --truth for each")
    else:
        source = inputs[0] if inputs else None
        new, figures, lines = _delays(measured_distances(source, port, seconds, None, given), given)
    write_site(out, new, "calibration")
    warn_of(figures["doubts"])
    print(
        json.dumps(figures)
        if as_json
        else "\n".join([*lines, f"Wrote {out}; deploy it to apply it."])
    )


def _delays(measured: "Ranging", site: "Site") -> Outcome:
    from host_tools.analysis.antenna_delay import fit_delays

    fit = fit_delays(measured.distances_m, site)
    ticks = {id_: fit.site.anchors[id_].antenna_delay_ticks for id_ in fit.errors_m}
    anchors = {
        str(i): {"error_m": e, "antenna_delay_ticks": ticks[i]} for i, e in fit.errors_m.items()
    }
    lines = [
        "anchor  error (m)  new delay (ticks)",
        *(f"{id_:6}{error_m:+z11.3f}{ticks[id_]:19}" for id_, error_m in fit.errors_m.items()),
        *(f"Left out {a}-{b}, which does not fit; is it obstructed?" for a, b in fit.rejected),
        f"The corrected distances fit the site to {fit.rms_m:.3f} m RMS.",
    ]
    figures = {
        "anchors": anchors,
        "rms_m": fit.rms_m,
        "rejected": [list(map(as_written, pair)) for pair in fit.rejected],
        "doubts": fit.doubts,
    }
    return fit.site, figures, lines


def _bias(recordings: list[Path], truths: "list[Truth]", site: "Site", imu: bool) -> Outcome:
    from host_tools.analysis.bias import fit_bias
    from host_tools.cli.progress import progress
    from host_tools.recordings.formats import open_recording

    flights = list(zip(map(open_recording, recordings), truths, strict=True))
    with progress("Fitting the bias") as advance:
        fit = fit_bias(flights, site, imu, advance)
    line = (
        f"Median position error on these recordings: {fit.before_m:.3f} m without the bias model, "
        f"{fit.after_m:.3f} m with it."
    )
    return (
        fit.site,
        {"before_m": fit.before_m, "after_m": fit.after_m, "doubts": fit.doubts},
        [line],
    )
