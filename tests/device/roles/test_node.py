"""The loop and the radio's recovery, under a role that only listens."""

from unittest.mock import Mock

import pytest

from device.dw1000 import DW1000
from device.roles.node import Node
from host_tools.sim import faults
from host_tools.sim.world import World


class Ear(Node):
    restarts = 0

    def _step(self, event, now_us):
        return 1_000_000

    def _radio_restarted(self):
        self.restarts += 1


def build(board):
    return Ear(DW1000(*board.wires), board.time, {})


def listening():
    """A node that has heard a frame every 2 ms for 30 ms."""
    world = World()
    board = world.add_board("ear", (0, 0, 0))
    board.start(build)
    world.every(0.002, lambda: faults.foreign_frame(world, (5, 0, 0), b"hello"), 0.02)
    world.run(0.05)
    return world, board.node


def counted(node):
    return {name: value for name, value in node.status()["counters"].items() if value}


def hears_within(world, node, limit_s):
    before = counted(node)["frames"]
    world.run(limit_s)
    return counted(node)["frames"] > before


def test_a_healthy_node_counts_frames_and_times_its_loop():
    world, node = listening()
    world.run(0.6)
    assert counted(node) == {"frames": pytest.approx(315, abs=1)}
    loop_us = node.status()["loop_us"]
    # The simulator charges 265 for a mean frame and 577 for the dearest, and SPI on top.
    assert 265 < loop_us["mean"] < 500 and 577 < loop_us["worst"] < 800


@pytest.mark.parametrize(
    ("until", "limit_s", "remedies"),
    [
        ("receiver-reset", 0.07, {"receiver_resets": 1}),
        ("chip-reset", 0.22, {"receiver_resets": 3, "radio_resets": 1}),
    ],
)
def test_a_deaf_receiver_gets_the_mildest_remedy_that_works(until, limit_s, remedies):
    world, node = listening()
    faults.deafen(world, ["ear"], until)
    assert not hears_within(world, node, 0.03)
    assert hears_within(world, node, limit_s - 0.03)
    assert counted(node).items() >= remedies.items()
    assert node.restarts == remedies.get("radio_resets", 0)


def test_a_brown_out_is_told_from_silence():
    world, node = listening()
    faults.brown_out(world, ["ear"])
    world.boards["ear"].chip.strict = False  # the host cannot know at once
    world.run(0.002)
    assert hears_within(world, node, 0.05)
    assert (counted(node)["brownouts"], node.restarts) == (1, 1)
    assert "radio_resets" not in counted(node)


def test_a_long_silence_brings_few_resets_and_no_delay_after_it():
    world, node = listening()
    faults.silence(world, ["ear"], 12)
    world.run(12)
    assert counted(node)["radio_resets"] == 6
    assert hears_within(world, node, 0.015)


def test_a_radio_that_is_gone_for_a_while_is_started_again():
    world, node = listening()
    faults.miswire(world, ["ear"], "absent", 0.2)
    world.run(0.19)
    assert node.status()["radio"] == "down" and counted(node)["failed_resets"] > 1
    assert hears_within(world, node, 0.07)
    assert node.status()["radio"] == "up"


def test_stalls_and_receive_errors_are_counted():
    world, node = listening()
    for stall_s in (0.002, 0.1):
        faults.stall(world, ["ear"], stall_s)
        world.run(stall_s + 0.01)
    faults.receive_errors(world, ["ear"], for_s=0.02)
    world.run(0.03)
    assert counted(node).keys() == {"frames", "stalls", "rx_errors"}
    assert (counted(node)["stalls"], counted(node)["rx_errors"]) == (2, 10)


def test_ctrl_c_rests_the_watchdog_and_run_goes_on():
    world = World()
    node = build(world.add_board("ear", (0, 0, 0)))
    node.watchdog = Mock(spec=["feed", "rest"])
    node.run(until=Mock(side_effect=[False, KeyboardInterrupt]))
    assert node.watchdog.rest.call_count == 1
    world.run(5)
    world.at(world.now_s + 0.01, lambda: faults.foreign_frame(world, (5, 0, 0), b"hello"))
    node.run(until=lambda: world.now_s > 5.04)
    assert counted(node) == {"frames": 1}
    assert node.watchdog.feed.call_count == 1
