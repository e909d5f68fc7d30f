"""Loading much code into a small heap."""

import gc

from device.viper import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any, Callable

# Bytecode with many locals borrows its frame from the first hole that fits. The search for that
# takes thousands of instructions, unless a hole is left early in the heap.
HOLE_WORDS = const(64)


def packed(build: "Callable", *arguments: object) -> "Any":
    """Call `build` with frequent collections.

    The heap is never compacted. Left to itself, the litter of importing spreads the modules over
    all of it, and leaves no hole large enough for the last kernels.
    """
    before = gc.threshold()  # type: ignore[attr-defined]
    gc.collect()
    gc.threshold(gc.mem_free() // 128)  # type: ignore[attr-defined]
    hole = [None] * HOLE_WORDS
    try:
        return build(*arguments)
    finally:
        hole.clear()
        gc.threshold(before)  # type: ignore[attr-defined]
        gc.collect()
