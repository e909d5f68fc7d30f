"""The locator as a whole: hostile input, clocks, settings, and equal integers on every runtime."""

import random

import pytest

from device.estimation.fix import VALID
from device.protocol import frames
from device.roles.locator import Locator
from device.roles.tag_status import describe_locator
from tests.device import broadcasts, long_run
from tests.device.broadcasts import HALL, ROOM, Broadcasts, anchors_mm, circling, resting
from tests.device.estimation.runs import follow, new_locator, read, run
from tests.runtimes import COPIES, needs_micropython

KINDS = [
    ("default", "owl"),
    ("default", "tdoa"),
    ("paper-tdoa", "owl"),
    ("paper-tdoa", "tdoa"),
    ("paper-toa", "owl"),
]


def status_of(locator):
    status = {"counters": {}, "anchors": {}}
    describe_locator(locator, status)
    return status


@pytest.mark.parametrize(("estimator", "protocol"), KINDS)
def test_every_runtime_gives_the_same_integers(estimator, protocol):
    states = {}
    for runtime in COPIES:
        air = Broadcasts(ROOM, circling(2, 3), extra_m=lambda t_s, n: 3 * (n == 2 and t_s > 0.2))
        bias_mm = [[1, 40, -30, 20, 10, 50, -60, 70, 80, -90]]
        locator = new_locator(air, protocol, runtime, estimator=estimator, bias_mm=bias_mm)
        follow(locator, air, 0.4)
        states[runtime] = (locator.buffers(), read(locator, air.now_us + 5000))
    assert any(states["cpython"][1][:3])
    assert [runtime for runtime in COPIES if states[runtime] != states["cpython"]] == []


@pytest.mark.parametrize("estimator", ["default", "paper-tdoa", "paper-toa"])
@pytest.mark.parametrize("seed", range(3))
def test_mutated_frames_overflow_nothing_and_leave_no_harm(estimator, seed):
    rng = random.Random(seed)
    air = Broadcasts(HALL if seed else ROOM, resting(1, 1, 3), seed, ppm=rng.uniform(-100, 100))
    locator = new_locator(air, runtime="checked", estimator=estimator)
    for _ in range(1500):
        if not air.next_slot():
            continue
        if rng.random() < (0.02, 0.1, 0.4)[seed]:
            for _ in range(rng.randint(1, 3)):
                air.frame[rng.randrange(frames.LENGTH)] ^= 1 << rng.randrange(8)
            air.rx[rng.choice((1, 2, 2, 2))] ^= rng.getrandbits(rng.randrange(21))
        now_us = rng.getrandbits(30) if rng.random() < 0.001 else air.now_us
        locator.on_frame(now_us, air.frame, air.rx)
        read(locator, rng.getrandbits(30) if rng.random() < 0.1 else now_us)
    air.t_us += 2_000_000
    assert follow(locator, air, 4.5).error[-1] < 0.7


@pytest.mark.parametrize("estimator", ["default", "paper-tdoa"])
@pytest.mark.parametrize("seed", range(4))
def test_any_tdoas_at_any_times_overflow_nothing(estimator, seed):
    rng = random.Random(seed)
    size_m = (0.01, 3, 100, 1000)[seed]
    anchors = [[rng.uniform(-size_m, size_m) for _ in range(3)] for _ in range(rng.choice((5, 40)))]
    locator = new_locator(
        None, "tdoa", "checked", estimator=estimator, anchors_mm=anchors_mm(anchors)
    )
    now_us = 0
    for _ in range(2000):
        now_us = (now_us + int(rng.choice((0, 1, 1, 1, 1, -1)) * 10 ** rng.uniform(0, 5.5))) % 2**30
        difference_mm = rng.choice((1, -1)) * int(10 ** rng.uniform(0, 9 if seed else 3))
        locator.on_tdoa(now_us, rng.randrange(42), rng.randrange(len(anchors)), difference_mm)
        fix = read(locator, now_us)
        assert max(map(abs, fix)) < 2**30


@pytest.mark.parametrize("ppm", [-100, -20, 0, 40])
def test_it_tracks_the_tags_crystal(ppm):
    air = Broadcasts(ROOM, circling(2, 1), ppm=ppm)
    locator = new_locator(air)
    assert follow(locator, air, 2).rmse_m(1) < 0.06
    warm_up_ppm = 1.5 * (1 - 2 / 30)
    assert status_of(locator)["sync"]["skew_ppm"] == pytest.approx(-ppm - warm_up_ppm, abs=0.03)


@pytest.mark.parametrize(
    ("field", "value", "counter"),
    [
        (frames.NETWORK, 2, "other_network"),
        (frames.IN_SYNC, 0, "out_of_sync"),
        (frames.REFERENCE, 5, "other_reference"),
        (frames.ANCHOR, 77, "malformed"),
    ],
)
def test_frames_that_are_not_its_own_never_reach_the_filter(field, value, counter):
    air = Broadcasts(ROOM, resting(0, 0, 1))
    locator = new_locator(air)
    follow(locator, air, 0.5)
    before = locator.buffers()[0][:]
    air.next_slot()
    air.fields[field] = value
    broadcasts.encode(air.fields, air.frame)
    locator.on_frame(air.now_us, air.frame, air.rx)
    assert locator.buffers()[0] == before
    assert status_of(locator)["counters"][counter] == 1


def test_frames_read_late_count_from_when_they_arrived():
    air = Broadcasts(HALL, circling(30, 20, (0, 0, 20)))
    locator = new_locator(air)
    follow(locator, air, 2)
    on_time = read(locator, air.now_us + 101_000)
    air.next_slot()
    locator.on_frame(air.now_us + 100_000, air.frame, air.rx)
    assert list(read(locator, air.now_us + 100_000)[:3]) == pytest.approx(on_time[:3], abs=6000)


def test_a_silent_tag_is_not_valid_again_when_the_hosts_clock_comes_round():
    air = Broadcasts(ROOM, resting(0, 0, 1))
    locator = new_locator(air)
    follow(locator, air, 1)
    air.rx[0] = 0
    locator.on_frame(air.now_us + 2_000_000, air.frame, air.rx)
    assert not read(locator, air.now_us)[VALID]


def test_long_slots_work():
    track = run(Broadcasts(ROOM, circling(2, 0.5), slot_us=10_000), 8)
    assert track.valid[track.between(3)].all()
    assert track.rmse_m(3) < 0.15


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"hieght_mm": 3}, "unknown key locator.hieght_mm"),
        ({"height_mm": 1.5}, "locator.height_mm must be a whole number"),
        ({"estimator": "ukf"}, "locator.estimator must be one of"),
        ({"bounds_mm": [0, 0, 0, 1, 1]}, "lists of 6 numbers"),
        ({"bounds_mm": [0, 0, 5, 1, 1, 1]}, "lowest x, y, z"),
        ({"anchors_mm": [[1, 0, 0, 0], [1, 5, 5, 5]]}, "an id twice"),
        ({"anchors_mm": [[1, 0, 0, 9_000_000]]}, "locator.anchors_mm must be a whole number"),
        ({"bias_mm": {1: 2}}, "list of rows"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Locator(settings)


@needs_micropython
def test_it_holds_its_fix_over_counter_wraps_in_micropython():
    report = long_run.in_micropython(60)
    wraps, lost, searches, first_m, last_m, worst_m = map(float, report.split()[1::2])
    assert (wraps, lost, searches) == (4, 0, 1)
    assert max(first_m, last_m) < 0.06
    assert worst_m < 0.2
