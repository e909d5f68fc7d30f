"""A tag's account of its own time, against the simulated chip's."""

import pytest

from host_tools.sim import faults
from tests.device.broadcasts import ROOM, Broadcasts, resting
from tests.device.roles.test_tag import AT, SCENARIO, Bench
from tests.host_tools.sim.outings import Outing


class SlowSensor:
    """Holds the board up for `cost_us` at 100 Hz, and gives nothing."""

    errors, due_us, polls = 0, 0, 0

    def __init__(self, bench_of, cost_us):
        self._bench_of, self._cost_us = bench_of, cost_us

    def poll(self, now_us):
        self.polls += 1
        self.due_us = max(self.due_us + 10_000, now_us + 1)
        self._bench_of().now_us += self._cost_us
        return False


def test_shed_is_what_the_chip_missed_while_the_tag_was_busy():
    outing = Outing(SCENARIO)
    outing.until(0.4)
    board, dice = outing.boards["tag"], outing.world.random("stalls")
    before = sum(board.chip.missed.values())
    for step in range(1, 60):
        faults.stall(outing.world, ["tag"], 0.025 if step == 30 else dice.uniform(0.0005, 0.004))
        outing.world.run_until(outing.world.now_s + (0.03 if step == 30 else 0.0073))
    missed = sum(board.chip.missed.values()) - before
    assert missed > 80
    assert board.node.status()["counters"]["shed"] == pytest.approx(missed, rel=0.05)


def test_frames_that_the_radio_loses_are_not_shed():
    bench, air = Bench(), Broadcasts(ROOM, resting(*AT))
    for step in range(600):
        is_sent = air.next_slot()
        bench.now_us = air.now_us - 100
        bench.tag.poll()
        if is_sent and step % 7:
            bench.deliver(air.now_us, air.frame, air.rx)
    assert bench.tag.status()["counters"]["shed"] == 0


def test_it_takes_its_slot_from_the_frames():
    outing = Outing(SCENARIO.replace("[[tag]]", "[schedule]\nslot_us = 2500\n[[tag]]"))
    del outing.simulation.configs["tag"]["schedule"]
    outing.until(1.0)
    board = outing.boards["tag"]
    note_frame = board.node.trace.frame

    def work_slowly(*frame):
        board.spend(0.0018)
        return note_frame(*frame)

    board.node.trace.frame = work_slowly
    before = board.node.status()["counters"]
    outing.until(1.3)
    after = board.node.status()["counters"]
    assert after["frames"] - before["frames"] > 100
    assert (after["shed"], after["stalls"]) == (0, before["stalls"])


@pytest.mark.parametrize("first_us", [1300, 4700, 7100])
def test_a_slow_sensor_is_read_in_the_spare_slot_at_its_full_rate(first_us):
    sensor = SlowSensor(lambda: bench, 1900)
    sensor.due_us = first_us
    bench, air = Bench(sensor), Broadcasts(ROOM, resting(*AT))
    air.t_us = 700_000  # past the wrap of the clock, of which this sensor knows nothing
    kept_waiting = 0
    for step in range(1000):
        is_sent = air.next_slot()
        if step == 100:
            kept_waiting = sensor.polls = 0
        if is_sent:
            kept_waiting += bench.now_us > air.now_us + 400
            bench.deliver(max(bench.now_us, air.now_us), air.frame, air.rx)
    assert kept_waiting == 0
    assert sensor.polls == pytest.approx(90, abs=1)
