"""Polls a node to the end of its tape, and measures that."""

import gc
import json
import time

from device.fixed import TICKS_MASK
from device.selftest.feeder import ARMS, RECEIVES, SETTLED, STARTS
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr8, ptr32

if TYPE_CHECKING:
    from typing import Any

_FIGURES = const(
    ("frames", "total_us", "worst_us", "worst_starting_us", "worst_to_arm_us", "waits")
)
# All but the one named otherwise count settled polls only.
_FRAMES = const(0)  # [1] count; never
_TOTAL_US = const(_FRAMES + 1)  # [1] us, count; never
_WORST_US = const(_TOTAL_US + 1)  # [1] us, ticks; never
_WORST_STARTING_US = const(_WORST_US + 1)  # [1] us, ticks; never
_WORST_TO_ARM_US = const(_WORST_STARTING_US + 1)  # [1] us, count; never
# A checksum of what the polls returned.
_WAITS = const(_WORST_TO_ARM_US + 1)  # [1] 0..2^24; never
# Spent since the last poll with the flag STARTS began.
_SINCE_FRAME_US = const(_WAITS + 1)  # [1] us, count; a frame, a send, or a pause
_WORDS = const(_SINCE_FRAME_US + 1)  # [end]

_CALIBRATION_CALLS = const(200)


@micropython.viper
def _run_block(poll: object, ticks_us: object, flags: ptr8, count: int, figures: ptr32):  # type: ignore[no-untyped-def]
    index = 0
    while index < count:
        # Timed twice: the qemu port's clock is now and then a millisecond off for one reading.
        before_us = int(ticks_us())  # type: ignore[operator]
        start_us = int(ticks_us())  # type: ignore[operator]
        wait_us = int(poll())  # type: ignore[operator]
        spent_us = (int(ticks_us()) - start_us) & int(TICKS_MASK)  # type: ignore[operator]
        around_us = (int(ticks_us()) - before_us) & int(TICKS_MASK)  # type: ignore[operator]
        if around_us < spent_us:
            spent_us = around_us
        flag = flags[index]
        index += 1
        figures[_WAITS] = (figures[_WAITS] * 31 + wait_us) & 0xFFFFFF
        if flag & int(STARTS):
            figures[_SINCE_FRAME_US] = 0
        figures[_SINCE_FRAME_US] += spent_us
        worst = _WORST_STARTING_US
        if flag & int(SETTLED):
            worst = _WORST_US
            figures[_FRAMES] += flag & int(RECEIVES)
            figures[_TOTAL_US] += spent_us
            if flag & int(ARMS) and figures[_SINCE_FRAME_US] > figures[_WORST_TO_ARM_US]:
                figures[_WORST_TO_ARM_US] = figures[_SINCE_FRAME_US]
        if spent_us > figures[worst]:
            figures[worst] = spent_us


@micropython.viper
def _time_exchanges(exchange: object, ticks_us: object, empty: object) -> int:
    start_us = int(ticks_us())  # type: ignore[operator]
    left = _CALIBRATION_CALLS
    while left:
        exchange(empty, empty)  # type: ignore[operator]
        left -= 1
    return (int(ticks_us()) - start_us) & int(TICKS_MASK)  # type: ignore[operator]


def measure(node: "Any", feeder: "Any", heap_bytes: int, lock_heap: bool, timed: bool) -> None:
    """Print the node's checksums, then the figures, each as a line of JSON."""
    from micropython import heap_lock, heap_unlock

    figures = int32s(_WORDS)
    allocated = 0
    ticks_us = time.ticks_us if timed else int  # asking a virtual board the time is slow
    poll = node.poll
    while (flags := feeder.load()) is not None:
        gc.collect()  # the tape's litter is not the node's
        before = gc.mem_alloc()
        if lock_heap:
            heap_lock()
        try:
            _run_block(poll, ticks_us, flags, len(flags), figures)
        finally:
            if lock_heap:
                heap_unlock()
        # Less than before means that the polls filled the heap, and it was collected.
        allocated += abs(gc.mem_alloc() - before)
    from device.selftest.state import checksums

    for checksum in checksums(node):
        print(json.dumps(checksum))
    result: dict = {name: figures[index] for index, name in enumerate(_FIGURES)}
    exchanges_us = _time_exchanges(feeder.write_readinto, ticks_us, bytearray())
    result["exchange_us"] = exchanges_us / _CALIBRATION_CALLS
    result["allocated_bytes"] = allocated
    result["heap_bytes"] = heap_bytes
    result["heap_size_bytes"] = gc.mem_alloc() + gc.mem_free()
    print(json.dumps(result))
