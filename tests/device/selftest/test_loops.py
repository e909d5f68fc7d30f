"""The real tag and anchor loops, in real MicroPython, on traffic recorded from the simulator."""

import json

import pytest

from device.roles.parts import OUTPUTS, SENSORS
from host_tools.board import tapes
from host_tools.board.loop_figures import loop_figures, loop_program
from host_tools.errors import OwlError
from host_tools.runtimes import unix
from tests.runtimes import needs_micropython

pytestmark = needs_micropython

ENTRIES = ["device.selftest.loops", *(part.driver.rpartition(".")[0] for part in SENSORS + OUTPUTS)]
LEAK = """
from device.dw1000 import DW1000
poll = DW1000.poll
DW1000.poll = lambda radio: [poll(radio)][0]
"""


def play(folder, name, lock_heap, before="", tape=None):
    notes = json.loads((folder / f"{name}.json").read_text())
    program = before + loop_program(str(tape or folder / f"{name}.tape"), notes, lock_heap)
    return loop_figures(unix.run(program, entries=ENTRIES), notes), notes


def test_tag_and_anchor_run_a_thousand_rounds_with_the_heap_locked():
    folder = tapes.record_tapes([tapes.TAG, tapes.ANCHOR], seconds=10.6, anchors=5)

    tag, notes = play(folder, tapes.TAG, lock_heap=True)
    assert notes["status"]["sync"]["phase"] == "tracking"
    assert tag.frames >= 1000 * 6
    assert (tag.allocated_bytes, tag.differences) == (0, [])

    anchor, notes = play(folder, tapes.ANCHOR, lock_heap=True)
    assert notes["status"]["sync"]["in_sync"]
    assert notes["status"]["counters"]["sent"] >= 1000
    assert (anchor.allocated_bytes, anchor.differences) == (0, [])


def test_a_tag_with_an_imu_runs_with_the_heap_locked():
    figures, notes = play(tapes.record_tapes(), tapes.INERTIAL_TAG, lock_heap=True)
    assert notes["status"]["sync"]["phase"] == "tracking"
    assert notes["status"]["counters"]["imu_errors"] == 0
    assert (figures.allocated_bytes, figures.differences) == (0, [])


def test_a_loop_that_allocates_is_caught():
    folder = tapes.record_tapes()
    figures, _ = play(folder, tapes.TAG, lock_heap=False, before=LEAK)
    assert figures.allocated_bytes >= 32 * figures.frames
    with pytest.raises(OwlError, match="MemoryError"):
        play(folder, tapes.TAG, lock_heap=True, before=LEAK)


def test_a_result_that_differs_from_the_hosts_is_named():
    stronger = """
from device.dw1000 import DW1000
poll = DW1000.poll
def shifted(radio):
    event = poll(radio)
    radio.rx[4] += 1
    return event
DW1000.poll = shifted
"""
    figures, _ = play(tapes.record_tapes(), tapes.TAG, lock_heap=False, before=stronger)
    assert "node.radio.rx" in figures.differences


def test_a_tag_runs_with_the_parts_of_its_configuration():
    config = {"imu": {"rate_hz": 200, "address": 0x69}, "barometer": {}, "mavlink": {}, "nmea": {}}
    folder = tapes.record_tapes([tapes.EQUIPPED_TAG], seconds=0.7, anchors=4, config=config)
    figures, notes = play(folder, tapes.EQUIPPED_TAG, lock_heap=True)
    assert notes["readings"] == pytest.approx({"imu": 40, "barometer": 5}, abs=2)
    assert (figures.allocated_bytes, figures.differences) == (0, [])


def test_the_references_tape_is_of_a_reference_that_sends_twice_in_a_row():
    figures, notes = play(tapes.record_tapes(), tapes.REFERENCE, lock_heap=True)
    assert notes["status"]["sync"]["reference"] == notes["config"]["id"]
    assert 4 < notes["transfers_to_arm"] < 20
    assert (figures.allocated_bytes, figures.differences) == (0, [])
