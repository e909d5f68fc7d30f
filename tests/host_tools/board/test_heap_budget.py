"""A plain tag and an anchor must fit the 100 KB heap of an STM32F4.

The heap also holds objects, names and holes, which only a board can count. These budgets are about
1 KB above what ran on an emulated Cortex-M4 for docs/performance.md. Measure again to raise one.
"""

import pytest

from device.roles.locator import Locator
from host_tools.board import payload
from host_tools.board.configure import checked
from host_tools.runtimes.mpy_file import read_mpy

TAG = {"role": "tag", "board": "stm32f4discovery"}
ANCHOR = TAG | {"role": "anchor", "id": 2, "position_mm": [0, 0, 1000]}
START_UP = ("start/", "checks", "roles/parts", "estimation/settings", "estimation/blank")
START_UP += ("dw1000/tuning", "dw1000/transactions", "dw1000/registers", "link/mirror")
ON_DEMAND = ("trace/", "tether", "dw1000/diagnostics", "roles/advice", "_status", "link/lean")
NOT_IN_A_TAG = ("link/", "dw1000/sending")


def modules(config, without):
    built = payload.loose_modules(checked(config), "armv7emsp", compact=True)
    return [data for path, data in built.items() if not any(part in path for part in without)]


def buffer_bytes():
    return sum(4 * len(buffer) for buffer in Locator({}).buffers())


@pytest.mark.parametrize(
    ("config", "without", "budget_bytes"),
    [(TAG, NOT_IN_A_TAG, 64_500), (ANCHOR, (), 55_700)],
    ids=["tag", "anchor"],
)
def test_resident_code_and_buffers_keep_to_their_budget(config, without, budget_bytes):
    code_bytes = sum(map(len, modules(config, START_UP + ON_DEMAND + without)))
    assert code_bytes + (buffer_bytes() if config is TAG else 0) <= budget_bytes


def test_a_tag_and_its_status_keep_to_their_budget_of_names():
    """At 620 names, paths included, MicroPython asks for 4.5 KB in one piece."""
    loaded = modules(TAG, ("trace/", "tether", "dw1000/diagnostics", *NOT_IN_A_TAG))
    names = {name for data in loaded for name in read_mpy(data).names if isinstance(name, str)}
    assert len(names) <= 610


@pytest.mark.parametrize(
    ("more", "architecture", "has_small_heap", "compact"),
    [
        ({}, "armv7emsp", True, True),
        ({"imu": {}}, "armv7emsp", False, False),
        ({}, "xtensawin", False, False),
        ({"imu": {}}, "xtensawin", False, True),
    ],
)
def test_only_a_board_that_is_short_of_room_gets_the_compact_build(
    more, architecture, has_small_heap, compact
):
    assert payload.needs_compact_build(checked(TAG | more), architecture, has_small_heap) == compact
