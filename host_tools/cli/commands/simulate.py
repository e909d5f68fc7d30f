"""`owl simulate`"""

from pathlib import Path
from typing import Annotated

import typer

from host_tools.cli.messages import warn_of
from host_tools.cli.values import check_not_an_input, check_range


def command(
    scenario: Annotated[
        str,
        typer.Argument(
            help="A site, a scenario file, or paper-room, paper-flight, orbit or three-rooms."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")],
    seed: Annotated[int, typer.Option(metavar="N", help="Draws the crystals and all noise.")] = 1,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds, in place of the scenario's.")
    ] = None,
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="default, paper-tdoa or paper-toa.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the accuracy as JSON.")] = False,
) -> None:
    """Run anchors and tags on simulated radios; write trace, truth, track and report."""
    import json
    from dataclasses import asdict, replace

    from host_tools.analysis.slot_advice import slot_advice
    from host_tools.cli.progress import progress
    from host_tools.sim.run import simulate
    from host_tools.sim.scenario import MAX_DURATION_S
    from host_tools.sim.scenario_toml import load_scenario

    check_range("--duration", duration, 0.01, MAX_DURATION_S)
    plan = load_scenario(scenario)
    check_not_an_input(out / "site.toml", Path(scenario), plan.settings.path)
    if duration:
        plan = replace(plan, duration_s=duration)
    if estimator is not None:
        plan = plan.with_estimator(estimator)
    with progress(f"Simulating {plan.duration_s:g} s") as advance:
        outcome = simulate(plan, out, seed, advance)
    warn_of(outcome.doubts)
    advice = slot_advice(outcome.schedule)
    if advice and outcome.schedule["too_short"]:
        warn_of([advice])
    elif advice and not as_json:
        print(advice)
    if as_json:
        print(json.dumps({"simulated": True, **asdict(outcome)}, default=str))
        return
    for tag, (name, accuracy) in zip(plan.tags, outcome.accuracy.items(), strict=True):
        figures = "no valid fix"
        if accuracy:
            errors = f"{accuracy.rmse_m:.3f} m in 3D, {accuracy.horizontal_m:.3f} m horizontally"
            if replace(plan.site, tag=tag.told).horizontal:
                errors = (
                    f"{accuracy.horizontal_m:.3f} m horizontally "
                    f"({accuracy.vertical_m:.3f} m in the height, which is not promised)"
                )
            figures = (
                f"RMSE {errors}, {accuracy.samples:,} valid fixes ({accuracy.valid_share:.1%})"
            )
        print(f"Simulated {name}: {figures}")
    print(f"Report: {outcome.report}")
