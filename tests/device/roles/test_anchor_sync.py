"""How well simulated anchors agree on time, and what they measure of each other."""

import functools
import math

import numpy as np
import pytest

from host_tools.sim import faults
from host_tools.sim.chip import Unit
from tests.device.roles.anchor_network import (
    CORRIDOR,
    CORRIDOR_RANGE_M,
    METRES_PER_TICK,
    PAPER_ROOM,
    Listener,
    Network,
)

LIGHT_M_PER_NS = 0.299792458
NEIGHBOURS = [(anchor, anchor + 1) for anchor in range(7)]


def rms_m(errors):
    """About the truth, so that a standing error counts too."""
    assert min(map(len, errors.values())) > 100
    return math.sqrt(np.mean(np.square(np.concatenate(list(errors.values())))))


@functools.cache
def paper_room(noise_ns, sync):
    """From a cold start, with the reference's counter wrapping on the way."""
    network = Network(config={"schedule": {"sync": sync}}, timestamp_noise_ns=noise_ns)
    for anchor, position in enumerate(PAPER_ROOM):
        network.add(anchor, position, unit=Unit(wrap_at_s=1.0 + anchor / 10))
    listener = Listener(network, (-0.9, -1.5, 3.2))
    network.run(0.25)
    network.founding_errors = [network.status(n)["counters"]["rx_errors"] for n in range(8)]
    network.run(2.75)
    return network, listener


@pytest.mark.parametrize(
    ("noise_ns", "limit_m"), [(0.11, 1.25 * LIGHT_M_PER_NS * math.sqrt(2) * 0.11), (0.06, 0.035)]
)
def test_sync_adds_little_to_the_noise_of_a_tdoa(noise_ns, limit_m):
    kalman_m = rms_m(paper_room(noise_ns, "kalman")[1].tdoa_errors_m(NEIGHBOURS))
    pair_errors = paper_room(noise_ns, "pulse-pair")[1].tdoa_errors_m(NEIGHBOURS)
    first_m = np.std(pair_errors[0, 1])
    print(f"{noise_ns} ns: Kalman {kalman_m:.3f} m; pulse pair {rms_m(pair_errors):.3f} m", end="")
    print(f", {first_m:.3f} m between anchors 0 and 1")
    assert kalman_m <= limit_m
    # Anchor 1 extrapolates two stamps by their own spacing: 2**2 + 1 variances, and the tag's 2.
    assert first_m == pytest.approx(math.sqrt(7) * noise_ns * LIGHT_M_PER_NS, rel=0.2)


def test_three_hops_cost_less_than_double():
    network = Network(CORRIDOR, range_m=CORRIDOR_RANGE_M)
    near, far = Listener(network, (5, 1.5, 1), "near"), Listener(network, (25, 1.5, 1), "far")
    network.run(3)
    assert [sync["hops"] for sync in network.syncs().values()] == [0, 1, 1, 1, 2, 2, 3, 3]
    one_hop_m = rms_m(near.tdoa_errors_m([(1, 2), (2, 3)]))
    three_hops_m = rms_m(far.tdoa_errors_m([(5, 6), (6, 7)]))
    print(f"one hop {one_hop_m:.3f} m, three hops {three_hops_m:.3f} m")
    assert three_hops_m <= 2 * one_hop_m


def test_the_default_schedule_is_the_papers():
    network, _ = paper_room(0.11, "kalman")
    start_s = next(frame.t for frame in network.frames if frame.t > 2 and frame.pulse)
    one_round = [frame for frame in network.frames if 0 <= frame.t - start_s < 0.0105]
    assert [frame.anchor for frame in one_round] == [0, 0, 1, 2, 3, 4, 5, 6, 7, 0]
    times_ms = [1000 * (frame.t - start_s) for frame in one_round]
    assert times_ms == pytest.approx([0, 1, 2, 3, 4, 5, 6, 7, 8, 10], abs=0.002)


@pytest.mark.parametrize("sync", ["kalman", "pulse-pair"])
def test_the_announced_sigma_is_honest(sync):
    network, _ = paper_room(0.11, sync)
    counter = network.world.boards["0"].chip.crystal.ticks
    sent = network.in_sync()
    origin = next(frame.stamp - counter(frame.t) for frame in sent if frame.anchor == 0)
    ratios = [
        math.remainder(frame.stamp - counter(frame.t) - origin, 2**40)
        * METRES_PER_TICK
        / (frame.sigma_mm / 1000)
        for frame in sent
        if 0 < frame.sigma_mm < 255
    ]
    assert 0.7 < math.sqrt(np.mean(np.square(ratios))) < 1.3


def test_a_healthy_network_counts_no_faults():
    network, _ = paper_room(0.11, "kalman")
    for anchor, position in enumerate(PAPER_ROOM):
        status = network.status(anchor)
        # A founder shifts its round until it is followed, and may land on its first followers.
        status["counters"]["rx_errors"] -= network.founding_errors[anchor]
        assert network.founding_errors[anchor] < 5
        counted = {name for name, value in status["counters"].items() if value}
        assert counted <= {"frames", "sent", "receiver_resets"}  # the room was silent at boot
        assert len(status["anchors"]) == 7
        for other, heard in status["anchors"].items():
            assert heard["distance_m"] == pytest.approx(
                math.dist(position, PAPER_ROOM[other]), abs=0.02
            )
            assert heard["rate_hz"] == pytest.approx(100, abs=7)
            assert -90 < heard["level_dbm"] < -70


def test_a_listener_gets_every_distance_without_positions_or_calibration():
    delay_errors_m = [0.6, -0.4, 0.0, 0.2]
    network = Network()
    for anchor, error_m in enumerate(delay_errors_m):
        unit = Unit(antenna_delay_error_m=error_m)
        network.add(anchor, PAPER_ROOM[anchor], unit=unit, position_mm=None)
    network.run(1.5)
    flights = {}
    for frame in network.in_sync(0.5):
        assert not frame.has_position
        for other, ticks in frame.echoes:
            flights.setdefault((other, frame.anchor), []).append(ticks * METRES_PER_TICK)
    assert len(flights) == 12
    for (i, j), there in flights.items():
        expected_m = math.dist(PAPER_ROOM[i], PAPER_ROOM[j]) + delay_errors_m[i] + delay_errors_m[j]
        assert (np.mean(there) + np.mean(flights[j, i])) / 2 == pytest.approx(expected_m, abs=0.02)


def test_the_round_grows_to_hold_32_anchors_which_outlive_their_reference():
    grid = [(4.0 * (anchor % 8), 5.0 * (anchor // 8), 2.5) for anchor in range(32)]
    network = Network(grid, range_m=11)
    network.run_until_united(4)
    print(f"32 anchors in sync after {network.world.now_s:.2f} s")
    network.run(0.3)
    since_s = network.world.now_s
    network.run(0.5)
    assert {frame.round_slots for frame in network.in_sync(since_s)} == {34}
    assert len({frame.anchor for frame in network.in_sync(since_s)}) == 32
    assert max(sync["hops"] for sync in network.syncs().values()) >= 3
    assert network.largest_step_m(since_s) < 0.4

    faults.power_off(network.world, ["0"])
    network.run(0.8)
    pause_s = max(network.longest_pause_s(anchor, since_s) for anchor in range(1, 32))
    print(f"without their reference, none paused for over {pause_s:.2f} s")
    assert network.united() and pause_s < 0.3


@pytest.mark.parametrize(
    ("schedule", "radio"),
    [
        ({"slot_us": 5000, "round_slots": 34}, {}),
        ({"slot_us": 700, "round_slots": 5}, {}),
        ({"slot_us": 3000}, {"rate_kbps": 850, "preamble_symbols": 1024}),
    ],
)
def test_other_schedules_work(schedule, radio):
    network = Network(PAPER_ROOM[:3], config={"schedule": schedule, "radio": radio})
    round_s = schedule["slot_us"] * schedule.get("round_slots", 10) / 1e6
    network.run_until_united(0.3 + 30 * round_s)
    since_s = network.world.now_s
    network.run(10 * round_s)
    assert all(network.longest_pause_s(anchor, since_s) < 2.1 * round_s for anchor in range(3))
    assert network.largest_step_m(since_s) < 0.4


def test_crystals_at_their_limits_agree():
    network = Network()
    for anchor, ppm in enumerate([20, -20, 0]):
        network.add(anchor, PAPER_ROOM[anchor], unit=Unit(ppm=ppm, warm_up_ppm=0))
    network.run(0.6)
    assert network.status(1)["sync"]["skew_ppm"] == pytest.approx(40, abs=0.05)
    assert network.largest_step_m() < 0.2


def test_late_timestamps_stay_out_of_the_time():
    network = Network(PAPER_ROOM[:4])
    for size_m in (0.5, 4, 50):
        faults.outliers(network.world, size_m, 0.02)
    network.run(1.5)
    assert network.united()
    assert network.status(2)["counters"]["clock_outliers"] > 5
    assert network.largest_step_m() < 0.25


def test_a_link_that_becomes_obstructed_is_measured_again():
    network = Network(PAPER_ROOM[:4])
    network.run(0.6)
    faults.obstruct(network.world, ["2"], 2.0, ["0"])
    network.run(0.6)
    assert network.united()
    assert network.status(2)["anchors"][0]["distance_m"] == pytest.approx(7.91, abs=0.05)
    assert network.largest_step_m() < 0.25


def test_an_anchor_holds_on_over_a_noisy_link():
    network = Network(PAPER_ROOM[:2])
    random = network.world.random("multipath")

    def scatter(_frame, _antenna, arrival):
        arrival.path_m += random.gauss(0, 0.25)

    network.world.air.effects.append(scatter)
    network.run(4)
    assert network.longest_pause_s(1, 2.0) < 0.05
    assert 0.05 < network.status(1)["sync"]["sigma_m"] < 0.2
