"""All figures of the benchmark, in the form of its JSON."""

import warnings
from collections.abc import Callable
from typing import Any

from host_tools.bench import instructions, speed
from host_tools.errors import OwlError, OwlWarning
from host_tools.replay.engines import ENGINES
from host_tools.runtimes.arm import CORTEX_M0, CORTEX_M4, ArmDevice

# Cortex-M4 instructions of code that is not Owl's; docs/performance.md says how they were counted.
QUOTED = {
    "crazyflie_second_instructions": 13_900_000,
    "crazyflie_tdoa_update_instructions": 18_100,
    "crazyflie_prediction_instructions": 15_600,
    "float_micropython_tdoa_update_instructions": 128_000,
}
_STEPS = 15


def measure(progress: Callable[[float], None]) -> dict[str, Any]:
    """Keys at the top are for the Cortex-M4; `cortex_m0` has the same ones."""
    steps = iter(range(1, _STEPS + 1))

    def step() -> None:
        progress(next(steps) / _STEPS)

    figures = _count(CORTEX_M4, step) | {"cortex_m0": _count(CORTEX_M0, step), "quoted": QUOTED}
    figures["replay_speed"] = dict.fromkeys(ENGINES)
    for engine in ENGINES:
        try:
            figures["replay_speed"][engine] = round(speed.replay_speed(engine), 1)
        except OwlError as error:
            warnings.warn(OwlWarning(f"no replay speed for {engine}: {error}"), stacklevel=2)
        step()
    figures["simulation_speed"] = round(speed.simulation_speed(), 2)
    return figures


def _count(architecture: str, step: Callable[[], None]) -> dict[str, Any]:
    device = ArmDevice(architecture)
    figures: dict[str, Any] = {}
    workloads = {}
    for name in ("tdoa", "inertial"):
        found = instructions.count_filter(device, inertial=name == "inertial")
        figures[f"{name}_update_instructions"] = found.update
        figures[f"{name}_prediction_instructions"] = found.prediction
        workloads[name] = found.counts
        step()
        figures[f"{name}_second_instructions"] = instructions.count_second(
            device, inertial=name == "inertial"
        )
        step()
    for role in ("tag", "anchor"):
        figures[f"{role}_frame_instructions"], workloads[role] = instructions.count_node(
            device, role
        )
        step()
    figures["kernels"] = {
        workload: {
            kernel.removeprefix("device."): {
                "calls": counts.calls[kernel],
                "instructions_per_call": round(total / counts.calls[kernel]),
                "code_bytes": device.kernels[kernel].code_bytes,
            }
            for kernel, total in counts.instructions.most_common()
        }
        for workload, counts in workloads.items()
    }
    return figures
