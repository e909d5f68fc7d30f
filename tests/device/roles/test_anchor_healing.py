"""Simulated anchor networks under faults. Frames that claim sync must never show a jump."""

import itertools

import pytest

from host_tools.sim import faults
from host_tools.sim.board import Processor
from tests.device.roles.anchor_network import CORRIDOR, CORRIDOR_RANGE_M, PAPER_ROOM, Network

NO_JUMP_M = 0.3
COASTING_M = 0.5  # between anchors that have each been without a parent for several rounds


def settled(positions=PAPER_ROOM[:4], **options):
    network = Network(positions, **options)
    network.run_until_united(1)
    network.run(0.25)
    return network, network.world, network.world.now_s


def counters(network, name):
    return network.status(name)["counters"]


def test_anchor_0_leads_when_all_boot_together():
    network, _, _ = settled()
    assert {sync["reference"] for sync in network.syncs().values()} == {0}


@pytest.mark.parametrize("spacing_s", [0.01, 0.13])
@pytest.mark.parametrize("order", list(itertools.permutations([0, 1, 9])))
def test_any_boot_order_works(order, spacing_s):
    network = Network(seed=order[0] + 10 * order[1])
    for turn, anchor in enumerate(order):
        network.add(anchor, PAPER_ROOM[turn], boot_s=turn * spacing_s)
    network.run(2 * spacing_s)
    network.run_until_united(0.8)
    network.run(0.1)
    assert network.largest_step_m() < NO_JUMP_M


def test_an_anchor_alone_claims_no_sync():
    network = Network(PAPER_ROOM[:1])
    network.run(0.16)
    assert network.status(0)["sync"]["state"] == "alone"
    assert network.frames and not network.in_sync()


@pytest.mark.parametrize("off_s", [0.001, 0.2])
def test_each_anchor_in_turn_is_killed_and_comes_back(off_s):
    network, world, since_s = settled(PAPER_ROOM[:5])
    for victim in range(5):  # each but the last is the reference by then
        killed_s = world.now_s
        faults.power_off(world, [str(victim)], off_s)
        network.run(off_s)
        network.run_until_united(0.3)
        network.run(0.15)
        for anchor in set(range(5)) - {victim}:
            assert network.longest_pause_s(anchor, killed_s) < 0.035
    print(f"largest step {network.largest_step_m(since_s):.2f} m")
    assert network.largest_step_m(since_s) < NO_JUMP_M


def test_the_reference_is_replaced_by_one_anchor_and_returns_as_a_follower():
    network, world, _ = settled()
    faults.power_off(world, ["0"], 0.2)
    network.run(0.5)
    assert [counters(network, anchor)["takeovers"] for anchor in range(4)] == [0, 1, 0, 0]
    assert network.status(0)["sync"]["state"] == "following"


@pytest.mark.parametrize("victim", ["0", "2", "4"])
def test_a_corridor_heals_around_a_dead_relay(victim):
    network, world, since_s = settled(CORRIDOR, range_m=CORRIDOR_RANGE_M)
    faults.power_off(world, [victim])
    network.run(0.4)
    assert network.united()
    assert network.longest_pause_s(7, since_s) < 0.035
    assert network.largest_step_m(since_s) < NO_JUMP_M


@pytest.mark.parametrize("apart_s", [0.12, 1.5])
def test_a_split_network_runs_on_and_joins_again(apart_s):
    network, world, since_s = settled(PAPER_ROOM[:6])
    faults.split(world, ["0", "2", "4"], for_s=apart_s)
    network.run(apart_s)
    assert [sync["reference"] for sync in network.syncs().values()] == [0, 1, 0, 1, 0, 1]
    assert all(network.longest_pause_s(anchor, since_s) < 0.035 for anchor in range(6))
    network.run_until_united(0.2)
    network.run(0.1)
    kept = [frame for frame in network.frames if frame.reference == 0]
    network.frames[:] = kept
    assert network.status(1)["sync"]["reference"] == 0
    assert network.largest_step_m(since_s) < COASTING_M


def test_networks_founded_apart_become_one():
    network = Network(PAPER_ROOM[:6])
    faults.split(network.world, ["0", "4", "5"], for_s=0.5)
    network.run(0.49)
    assert {sync["reference"] for sync in network.syncs().values()} == {0, 1}
    network.run_until_united(0.5)
    network.frames[:] = [frame for frame in network.frames if frame.reference == 0]
    assert network.largest_step_m() < NO_JUMP_M


def test_sync_holds_through_30_percent_loss():
    network = Network(CORRIDOR, range_m=CORRIDOR_RANGE_M)
    faults.loss(network.world, 0.3)
    network.run_until_united(2)
    since_s = network.world.now_s
    network.run(2)
    assert all(network.longest_pause_s(anchor, since_s) < 0.1 for anchor in range(8))
    assert network.largest_step_m(since_s) < COASTING_M


def test_a_poor_link_to_the_reference_is_given_up_for_a_relay():
    network, world, _ = settled(PAPER_ROOM[:3])
    random = world.random("fading")

    def fade(frame, antenna, arrival):
        if {frame.antenna.name, antenna.name} == {"0", "2"} and random.random() < 0.8:
            arrival.level_dbm = -200

    world.air.effects.append(fade)
    network.run(0.6)
    since_s = world.now_s
    network.run(0.3)
    assert {frame.hops for frame in network.in_sync(since_s, ["2"])} == {2}
    world.air.effects.remove(fade)
    network.run(0.5)
    assert network.status(2)["sync"]["parent"] == 0


def test_an_anchor_that_hears_nobody_stops_claiming_sync():
    network, world, since_s = settled()
    faults.silence(world, ["1"], 0.5)
    network.run(0.5)
    assert not network.in_sync(since_s + 0.1, ["1"])
    network.run_until_united(0.4)
    assert network.status(1)["sync"]["reference"] == 0
    assert network.largest_step_m(since_s) < NO_JUMP_M


@pytest.mark.parametrize("victim", ["0", "2"])
@pytest.mark.parametrize(
    ("fault", "counter"),
    [
        (lambda world, nodes: faults.stall(world, nodes, 0.012), "late_sends"),
        (lambda world, nodes: faults.stall(world, nodes, 0.002), "stalls"),
        (lambda world, nodes: faults.stall(world, nodes, 0.1), "rejoins"),
        (faults.brown_out, "brownouts"),
        (faults.deafen, "receiver_resets"),
        (lambda world, nodes: faults.deafen(world, nodes, "chip-reset"), "radio_resets"),
        (lambda world, nodes: faults.receive_errors(world, nodes, for_s=0.05), "rx_errors"),
    ],
)
def test_an_anchor_recovers_and_counts_it(victim, fault, counter):
    network, world, since_s = settled(PAPER_ROOM[:3])
    world.boards[victim].chip.strict = counter != "brownouts"  # the host cannot know at once
    before = counters(network, victim)[counter]
    world.at(since_s + 0.003, lambda: fault(world, [victim]))
    network.run(0.5)
    assert network.united()
    if counter != "receiver_resets":  # arming a send resets the receiver as well
        assert counters(network, victim)[counter] > before
    assert network.longest_pause_s(victim, since_s) < 0.3
    assert network.longest_pause_s(1, since_s) < 0.035
    assert network.largest_step_m(since_s) < NO_JUMP_M


def test_a_host_that_computes_slowly_takes_part_and_harms_nobody():
    network = Network(PAPER_ROOM[:3])
    network.add(3, PAPER_ROOM[3], processor=Processor(instructions_per_s=20e6).as_anchor())
    network.run(0.8)
    assert network.united() and counters(network, 3)["late_sends"] < 10
    assert all(network.longest_pause_s(anchor, 0.4) < 0.035 for anchor in range(3))


def test_a_deaf_anchor_0_does_not_keep_the_others_from_starting():
    network = Network(PAPER_ROOM[:3])

    def deaf(_frame, antenna, arrival):
        if antenna.name == "0":
            arrival.level_dbm = -200

    network.world.air.effects.append(deaf)
    network.run(1.5)
    assert [sync["in_sync"] for sync in network.syncs().values()] == [False, True, True]


def twins_in_sync(network, since_s):
    return {frame.name for frame in network.in_sync(since_s, ["twin", "2"])}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("boot_s", [0.0, 0.4])
def test_of_two_anchors_with_one_id_one_falls_silent_and_says_why(boot_s, hidden, seed):
    network = Network(PAPER_ROOM[:3], seed)
    network.add(2, PAPER_ROOM[4], boot_s, name="twin")
    if hidden:
        faults.split(network.world, ["twin"], ["2"])
    network.run(1.0)
    assert len(twins_in_sync(network, 0.0)) == 1
    states = {network.status(name)["sync"]["state"]: name for name in ("2", "twin")}
    assert set(states) == {"following", "duplicate id"}
    assert network.status(states["duplicate id"])["duplicate_id"] == 2
    assert network.largest_step_m() < NO_JUMP_M


def test_twin_references_settle_on_one():
    network = Network(PAPER_ROOM[:3])
    network.add(0, PAPER_ROOM[4], name="twin")
    network.run(1.0)
    states = sorted(network.status(name)["sync"]["state"] for name in ("0", "twin"))
    assert states == ["duplicate id", "reference"]
    assert network.largest_step_m(0.5) < NO_JUMP_M


def test_a_silenced_twin_takes_the_id_once_it_is_free():
    network, world, _ = settled(PAPER_ROOM[:3])
    network.add(2, PAPER_ROOM[4], world.now_s, name="twin")
    network.run(0.1)
    faults.power_off(world, ["2"])
    network.run_until_united(2.6)
    assert network.status("twin")["sync"]["state"] == "following"


def test_a_neighbouring_network_is_reported_and_never_followed():
    network = Network(PAPER_ROOM[:3])
    for anchor in range(3):
        network.add(anchor, PAPER_ROOM[4 + anchor], 0.0045, name=f"next door {anchor}", network=7)
    network.run(1)
    assert all(sync["in_sync"] for sync in network.syncs().values())
    assert network.status(1)["foreign_network"] == 7
    assert network.status("next door 1")["foreign_network"] == 1
    assert counters(network, 1)["foreign_frames"] > 50
    assert counters(network, 1)["duplicate_ids"] == counters(network, 1)["clock_outliers"] == 0
    assert network.largest_step_m(names=["0", "1", "2"]) < NO_JUMP_M


def test_the_reference_moves_its_round_away_from_a_neighbour_in_the_same_slots():
    network, world, since_s = settled()
    pulse_s = [frame.t for frame in network.frames if frame.pulse][-1]
    for anchor in (2, 3):

        def jam(position=PAPER_ROOM[anchor]):
            faults.foreign_frame(world, position, bytes(40))

        world.every(0.01, jam, pulse_s + 0.02 + 0.001 * (anchor + 1) - 0.00014)
    network.run(1.5)
    errors = counters(network, 0)["rx_errors"]
    network.run(0.2)
    assert counters(network, 0)["rx_errors"] == errors > 30
    assert network.status(0)["anchors"][3]["rate_hz"] > 90
    assert network.largest_step_m(since_s) < NO_JUMP_M


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_a_new_slot_length_takes_hold_when_anchors_are_deployed_one_by_one(order):
    schedule = {"slot_us": 1000}
    network, world, since_s = settled(PAPER_ROOM[:3], config={"schedule": schedule})
    schedule["slot_us"] = 1500
    for anchor in order:
        faults.power_off(world, [str(anchor)], 0.15)
        network.run(0.15)
        network.run_until_united(0.4)
        network.run(0.2)
    assert [network.status(anchor)["schedule"]["slot_us"] for anchor in order] == [1500] * 3
    assert network.largest_step_m(since_s) < COASTING_M


def test_an_anchor_whose_radio_is_gone_waits_for_it_and_rejoins():
    network, world, _ = settled()
    faults.miswire(world, ["2"], "absent", 0.3)
    network.run(0.15)
    before = counters(network, 2)
    network.run(0.14)
    after = counters(network, 2)
    assert {name for name in after if after[name] != before[name]} == {"failed_resets"}
    network.run_until_united(0.4)
