"""`owl bench`"""

from typing import Annotated, Any

import typer

_WORKLOADS = {
    "tdoa": "Radio-only filter on TDOAs",
    "inertial": "Inertial filter on TDOAs",
    "tag": "Tag",
    "anchor": "Anchor",
}
_COUNTED = {
    "tdoa_second": "A second: 400 TDOAs",
    "inertial_second": "A second: 400 TDOAs, 1,000 IMU samples",
    "tdoa_update": "TDOA update",
    "tdoa_prediction": "  prediction, per 10 ms",
    "inertial_update": "TDOA update, inertial filter",
    "inertial_prediction": "  prediction and ten IMU samples",
    "tag_frame": "Tag per frame, without its glue",
    "anchor_frame": "Anchor per frame, without its glue",
}
_QUOTED = {
    "crazyflie_second": "Crazyflie's C, a second with its IMU",
    "crazyflie_tdoa_update": "Crazyflie's C, TDOA update (9 states)",
    "crazyflie_prediction": "Crazyflie's C, prediction",
    "float_micropython_tdoa_update": "Float MicroPython, TDOA update (9 states)",
}


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Count the kernels' ARM instructions in an emulator, and time replay and simulation."""
    import json

    from host_tools.bench.figures import measure
    from host_tools.cli.progress import progress

    with progress("Measuring") as advance:
        figures = measure(advance)
    if as_json:
        print(json.dumps(figures, indent=2))
    else:
        _print_kernels(figures)
        _print_summary(figures)


def _row(label: str, *cells: object, note: str = "") -> None:
    numbers = "".join(f"{cell:>12,}" if isinstance(cell, int) else f"{cell:>12}" for cell in cells)
    print(f"{label:<42}{numbers}  {note}".rstrip())


def _print_kernels(figures: dict[str, Any]) -> None:
    print("Instructions per call, with the runtime's helpers and without the kernels called.\n")
    for workload, title in _WORKLOADS.items():
        _row(title, "M4", "M0+", "calls")
        for name, kernel in figures["kernels"][workload].items():
            small = figures["cortex_m0"]["kernels"][workload][name]["instructions_per_call"]
            _row(f"  {name}", kernel["instructions_per_call"], small, kernel["calls"])
        print()


def _print_summary(figures: dict[str, Any]) -> None:
    _row("Instructions (emulated; not cycles)", "M4", "M0+")
    for name, label in _COUNTED.items():
        key = f"{name}_instructions"
        _row(label, figures[key], figures["cortex_m0"][key], note="counted here")
    for name, label in _QUOTED.items():
        _row(label, figures["quoted"][f"{name}_instructions"], "", note="quoted")
    print("\nThis computer, in multiples of real time")
    for engine, speed in figures["replay_speed"].items():
        _row(f"Replay of TDOAs, --engine {engine}", speed or "not run")
    _row("Simulation of the paper's room", figures["simulation_speed"])
