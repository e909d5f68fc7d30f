"""What a node's loop took on a board, and whether it computed what the host did."""

import json
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class LoopFigures:
    """Times are of the polls after the node has settled, unless named otherwise."""

    differences: list[str]  # the node's attributes that differ from the host's
    mean_us: float  # all its work, for each frame
    worst_us: int
    worst_starting_us: int
    worst_to_arm_us: int
    busy_us_per_s: float
    feeder_us: float  # the part of `mean_us` in the only stand-ins that are not built in
    allocated_bytes: int
    heap_bytes: int
    heap_size_bytes: int
    frames: int


def loop_program(
    tape: str, notes: dict[str, Any], lock_heap: bool = False, timed: bool = True
) -> str:
    arguments = tape, notes["config"], lock_heap, timed
    return f"from device.selftest.loops import run\nrun{arguments!r}"


def loop_figures(printed: str, notes: dict[str, Any]) -> LoopFigures:
    """Compare what `loop_program` printed with the notes of its tape."""
    *state, result = map(json.loads, printed.splitlines())
    expected = notes["checksums"] | {"the results of poll()": notes["waits"]}
    found = dict(state) | {"the results of poll()": result.pop("waits")}
    total_us, frames = result.pop("total_us"), max(1, result["frames"])
    return LoopFigures(
        differences=sorted(
            name for name in expected | found if expected.get(name) != found.get(name)
        ),
        mean_us=total_us / frames,
        busy_us_per_s=total_us / notes["settled_s"],
        feeder_us=result.pop("exchange_us") * notes["exchanges"] / frames,
        **result,
    )
