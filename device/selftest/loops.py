"""Runs a real tag or anchor on a tape. Each step is loaded in turn, to spare the heap."""

import gc

from device.selftest.feeder import Feeder
from device.start.heap import HOLE_WORDS, packed
from device.unloading import unload


def _heap_used() -> int:
    gc.collect()
    return gc.mem_alloc()


def run(tape_path: str, config: dict, lock_heap: bool = False, timed: bool = True) -> None:
    hole = [None] * HOLE_WORDS  # as early in the heap as a deployed node has it
    from device.start.processor import run_at_full_speed

    run_at_full_speed()
    del run_at_full_speed
    unload("start.processor", "start.heap", "start")
    feeder = Feeder(open(tape_path, "rb"))  # noqa: SIM115 (the run ends with a reset)
    feeder.load()
    from device.selftest.building import build

    heap_before = _heap_used()
    node = packed(build, config, feeder)
    heap_bytes = _heap_used() - heap_before
    del build
    unload("selftest.building")
    gc.collect()
    from device.selftest.measuring import measure

    hole.clear()
    measure(node, feeder, heap_bytes, lock_heap, timed)
