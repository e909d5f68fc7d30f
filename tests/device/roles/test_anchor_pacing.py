"""Anchors whose SPI is slow: they arm early, and the network lengthens its slot if it must."""

import math

import numpy as np
import pytest

from host_tools.sim import faults
from host_tools.sim.processor import Processor
from tests.device.roles.anchor_network import CORRIDOR, CORRIDOR_RANGE_M, PAPER_ROOM, Network
from tests.runtimes import device_on


def network_of(transfers_us, positions=PAPER_ROOM, **options):
    network = Network(**options)
    for anchor, transfer_us in enumerate(transfers_us):
        processor = Processor(spi_transfer_us=transfer_us).as_anchor()
        network.add(anchor, positions[anchor], processor=processor)
    return network


def schedule(network, anchor):
    return network.status(anchor)["schedule"]


def rate_hz(network, anchor, since_s):
    sent = [frame for frame in network.in_sync(since_s, [str(anchor)]) if not frame.pulse]
    return len(sent) / (network.world.now_s - since_s)


def assert_all_range(network):
    for anchor in map(int, network.syncs()):
        peers = network.status(anchor)["anchors"]
        assert len(peers) == len(network.syncs()) - 1
        for other, peer in peers.items():
            true_m = math.dist(PAPER_ROOM[anchor], PAPER_ROOM[other])
            assert peer["distance_m"] == pytest.approx(true_m, abs=0.1), (anchor, other)


def test_at_60_us_a_transfer_only_the_pulse_is_given_up():
    network = network_of([60] * 4)
    network.run(0.9)
    assert all(rate_hz(network, anchor, 0.5) > 95 for anchor in range(4))
    assert [schedule(network, anchor)["arms_early"] for anchor in range(4)] == [1, 0, 0, 0]
    assert not any(frame.pulse for frame in network.in_sync(0.5))
    assert not schedule(network, 0)["lengthened"]
    assert_all_range(network)


@pytest.mark.parametrize("slow", [1, 2], ids=["after its parent", "after a colleague"])
def test_in_a_slot_that_was_set_a_slow_anchor_arms_early_ranges_and_warns(slow):
    network = network_of([100 if n == slow else 3 for n in range(4)], config={"keep_slot": True})
    network.run(2.5)
    assert {frame.slot_us for frame in network.frames} == {1000}
    assert schedule(network, slow)["arms_early"]
    assert schedule(network, slow)["too_short"] and schedule(network, 0)["too_short"]
    assert rate_hz(network, slow, 0.8) > 70
    assert network.status(slow)["counters"]["late_sends"] < 10
    assert_all_range(network)


@pytest.mark.parametrize("transfers_us", [[120, 3, 3], [3, 3, 120], [3, 250, 3]], ids=str)
def test_the_network_lengthens_its_slot_for_one_slow_board(transfers_us):
    network = network_of(transfers_us, device=device_on("checked"))
    network.run(1.6)
    for anchor in range(3):
        said = schedule(network, anchor)
        assert said["lengthened"] and not said["too_short"]
        assert rate_hz(network, anchor, 1.2) > 0.7e5 / said["slot_us"]
    assert network.largest_step_m() < 0.3


def test_a_request_is_passed_on_over_three_hops():
    network = network_of([3] * 7 + [120], CORRIDOR, range_m=CORRIDOR_RANGE_M)
    network.run(1.2)
    assert network.syncs()["7"]["hops"] == 3
    assert schedule(network, 0)["slot_us"] == schedule(network, 7)["slot_us"] > 1000


def test_the_slot_outlives_the_reference_and_not_the_slow_board():
    network = network_of([3, 3, 3, 120])
    network.run(1.0)
    faults.power_off(network.world, ["0"])
    network.run(0.5)
    assert min(frame.slot_us for frame in network.in_sync(1.0)) > 1000
    faults.power_off(network.world, ["3"])
    network.run(6)
    assert schedule(network, 2)["slot_us"] == 1000 and network.united()


def test_stalls_are_not_taken_for_slowness():
    network = network_of([12] * 3)
    random = network.world.random("stalls")
    for t in np.arange(0.3, 1.5, 0.0473):
        duration_s = random.uniform(0.003, 0.009)
        network.world.at(t, lambda d=duration_s: faults.stall(network.world, ["0", "1"], d))
    network.run(1.5)
    assert network.status(1)["counters"]["late_sends"] > 5
    assert {frame.slot_us for frame in network.frames} == {1000}


def test_a_long_frame_gets_a_slot_that_fits_it():
    network = network_of([3, 3], config={"radio": {"rate_kbps": 850, "preamble_symbols": 1024}})
    network.run_until_united(1)
    said = schedule(network, 1)
    assert (said["slot_us"], said["lengthened"]) == (2500, False)  # 1,516 us are on the air
