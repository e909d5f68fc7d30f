"""The default filter's behaviour, on generated one-way frames and TDOAs."""

import math

import numpy as np
import pytest

from device.estimation.fix import RESET_COUNT, VALID
from tests.device.broadcasts import HALL, ROOM, Broadcasts, Noise, anchors_mm, circling, resting
from tests.device.estimation.runs import follow, new_locator, read, run

both_inputs = pytest.mark.parametrize("protocol", ["owl", "tdoa"])
CEILING = [(x, y, 3.0) for x in (-4, 0, 4) for y in (-3, 3)]


@both_inputs
@pytest.mark.parametrize("at", [(-1, -1.5, 3), (3.5, -4.4, 0.4), (-5, 1, 5.8), (0, 0, 0)])
def test_it_finds_its_own_start(protocol, at):
    track = run(Broadcasts(ROOM, resting(*at)), 1.5, protocol)
    assert track.first_valid_s() < 0.5
    assert track.rmse_m(1) < 0.08


@both_inputs
@pytest.mark.parametrize("at", [(6, -1.5, 3), (-1, 4, 2), (0, -7, 1), (-1, -1, 7.5), (6, 3, 1)])
def test_it_works_outside_the_hull(protocol, at):
    track = run(Broadcasts(ROOM, resting(*at)), 3, protocol, max_sigma_mm=1000)
    assert track.valid[track.between(2)].all()
    assert track.rmse_m(2) < 0.2
    assert (np.abs(track.position - track.truth) < 3 * track.sigma)[track.valid].all()


@both_inputs
def test_a_site_far_from_the_origin_is_as_good(protocol):
    anchors = [(x + 900, y - 900, z + 50) for x, y, z in ROOM]
    assert run(Broadcasts(anchors, circling(2, 1, (899, -901, 52))), 3, protocol).rmse_m(1) < 0.08


@both_inputs
def test_at_a_given_height_three_anchors_are_enough(protocol):
    anchors = [(-3, -2, 2.5), (4, -2, 2.5), (0, 4, 2.5)]
    track = run(Broadcasts(anchors, resting(0.5, 0.3, 0.4)), 2, protocol, height_mm=400)
    assert track.valid[track.between(0.6)].all()
    assert track.rmse_m(1) < 0.05
    assert track.position[:, 2] == pytest.approx(0.4, abs=1e-4)
    assert not track.sigma[:, 2].any()


@both_inputs
def test_it_follows_20_metres_a_second_across_100_metres(protocol):
    track = run(Broadcasts(HALL, circling(30, 20, (0, 0, 20))), 4, protocol, runtime="checked")
    assert track.valid[track.between(1.5)].all()
    assert track.rmse_m(1.5) < 0.3
    assert track.worst_valid_m() < 1


@both_inputs
@pytest.mark.parametrize("size_m", [0.5, 4, -4, 50])
def test_outliers_barely_move_it(protocol, size_m):
    dice = Noise(5)
    air = Broadcasts(ROOM, circling(2, 1), extra_m=lambda t_s, anchor: size_m * (dice() > 1.6))
    track = run(air, 3, protocol)
    assert track.valid[track.between(1)].mean() > 0.95
    assert track.rmse_m(1) < 0.15
    assert track.worst_valid_m() < 1


@both_inputs
@pytest.mark.parametrize("from_s", [0, 1.5])
def test_an_obstructed_anchor_is_learnt_as_a_bias(protocol, from_s):
    air = Broadcasts(ROOM, circling(2, 1), extra_m=lambda t_s, n: 2 * (n == 3 and t_s >= from_s))
    locator = new_locator(air, protocol)
    track = follow(locator, air, 4)
    assert track.valid[track.between(2)].all()
    assert track.rmse_m(3) < 0.15
    assert track.worst_valid_m() < 1
    row, biases_mm = read(locator, 0), {}
    while locator.anchor_row(len(biases_mm), row):
        biases_mm[row[0]] = row[5]
    assert biases_mm.pop(3) - np.mean(list(biases_mm.values())) == pytest.approx(2000, abs=200)


JUMPS = [(5, 0, 0), (0, 5, 0), (0, 0, 5), (3, 4, 0)]


@pytest.mark.parametrize(
    ("protocol", "jump"),
    [("tdoa", jump) for jump in JUMPS] + [("owl", jump) for jump in [*JUMPS, (1.2, 1.2, 0.5)]],
)
def test_a_teleported_tag_is_not_locked_out(protocol, jump):
    def path(t_s):
        return tuple(a + b * (t_s > 2) for a, b in zip((-3, -4, 0.7), jump, strict=True))

    track = run(Broadcasts(ROOM, path), 4, protocol)
    assert track.worst_valid_m(2.3) < 1
    assert track.valid[track.between(3.2)].all()
    assert track.rmse_m(3.5) < 0.3


@both_inputs
@pytest.mark.parametrize("height_m", [0.5, 2.0, 2.9, 5.0])
def test_anchors_in_one_plane_leave_the_side_open(protocol, height_m):
    track = run(Broadcasts(CEILING, resting(1, 0.5, height_m)), 4, protocol)
    late = track.between(1)
    assert track.worst_valid_m() < 1
    assert (np.abs(track.position - track.truth)[late, 2] < 3 * track.sigma[late, 2]).all()
    assert np.median(track.sigma[late, 2]) > 0.3


@both_inputs
def test_bounds_settle_the_side(protocol):
    bounds_mm = [-5000, -4000, 0, 5000, 4000, 3000]
    track = run(Broadcasts(CEILING, resting(1, 0.5, 0.6)), 3, protocol, bounds_mm=bounds_mm)
    assert track.valid[track.between(2)].all()
    assert track.rmse_m(2) < 0.2


@both_inputs
def test_an_anchor_off_the_plane_corrects_the_wrong_side(protocol):
    anchors = [*CEILING, (2, 1, 7.0)]
    air = Broadcasts(
        anchors, resting(1, 0.5, 5), extra_m=lambda t, n: 0 if n < 6 or t > 2 else None
    )
    track = run(air, 4, protocol)
    assert track.first_valid_s() > 2
    assert track.valid[track.between(3)].all()
    assert track.worst_valid_m() < 0.6


@both_inputs
def test_three_anchors_never_give_a_fix_in_3d(protocol):
    assert not run(Broadcasts(ROOM[:3], resting(0, 0, 1)), 1.5, protocol).valid.any()


@both_inputs
def test_thirty_two_anchors_are_all_used(protocol):
    anchors = [(9 * math.cos(n), 6 * math.sin(n), 0.2 + n % 3 * 2) for n in range(32)]
    air = Broadcasts(anchors, circling(3, 1, (0, 0, 2)))
    locator = new_locator(air, protocol)
    assert follow(locator, air, 5).rmse_m(2) < 0.15
    row = read(locator, 0)
    assert all(locator.anchor_row(index, row) and row[6] > 50 for index in range(32))


def test_a_walk_past_more_anchors_than_records_reuses_them():
    anchors = [(n // 4 * 5.0, n % 2 * 6.0, n // 2 % 2 * 3.0) for n in range(48)]
    locator = new_locator(None, "tdoa", anchors_mm=anchors_mm(anchors))
    air = Broadcasts(anchors, lambda t_s: (2 + 5 * t_s, 3.0, 1.0))
    for step in range(4000):
        air.t_us = step * 2500
        first = min(int(air.path(air.t_us / 1e6)[0] // 5) * 4, 40)
        a, b = first + step % 8, first + (step + 3) % 8
        locator.on_tdoa(air.now_us, a, b, round((air.path_m(b) - air.path_m(a)) * 1000))
    fix = read(locator, air.now_us)
    assert fix[VALID]
    assert fix[RESET_COUNT] == 1
    assert np.array(fix[:3]) / 65536 == pytest.approx((52, 3, 1), abs=0.3)


@both_inputs
def test_the_flag_drops_in_silence_and_reading_changes_nothing(protocol):
    air = Broadcasts(ROOM, resting(0, 0, 1))
    locator = new_locator(air, protocol)
    follow(locator, air, 1)
    before = [buffer[:] for buffer in locator.buffers()]
    fixes = [read(locator, air.now_us + us) for us in (0, 200_000, 300_000, 100_000_000)]
    assert [fix[VALID] for fix in fixes] == [1, 1, 0, 0]
    assert fixes[0][6] < fixes[1][6] < fixes[2][6] < fixes[3][6]
    assert locator.buffers() == before


def test_the_site_overrules_a_position_from_the_air():
    air = Broadcasts(ROOM, resting(0, 0, 1))
    moved = [(x + 10, y, z) for x, y, z in ROOM]
    track = run(air, 1.5, anchors_mm=anchors_mm(moved))
    assert track.position[-1] == pytest.approx((10, 0, 1), abs=0.1)


def test_a_search_that_stops_short_behind_one_of_five_anchors_gives_no_valid_fix():
    anchors = [(0.5, 0.6, 0.5), (6.5, 0.5, 2.8), (0.2, 5.5, 2.8), (6.8, 5.1, 0.2), (0.1, 0.8, 2.8)]
    track = run(Broadcasts(anchors, resting(-2.5, 8.8, 2.9), seed=11), 1)
    assert not (track.valid & (track.error > 1)).any()
