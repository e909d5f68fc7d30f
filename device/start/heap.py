"""Loading much code into a small heap."""

import gc

from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any, Callable


def packed(build: "Callable", *arguments: object) -> "Any":
    """Call `build` with frequent collections.

    The heap is never compacted. Left to itself, the litter of importing spreads the modules over
    all of it, and leaves no hole large enough for the last kernels.
    """
    before = gc.threshold()  # type: ignore[attr-defined]
    gc.collect()
    gc.threshold(gc.mem_free() // 64)  # type: ignore[attr-defined]
    try:
        return build(*arguments)
    finally:
        gc.threshold(before)  # type: ignore[attr-defined]
        gc.collect()
