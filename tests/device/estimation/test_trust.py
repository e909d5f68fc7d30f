"""How far the filter trusts a measurement, and when it stops trusting its own fix."""

import numpy as np
import pytest

from device.estimation.fix import SIGMA
from device.protocol import frames
from tests.device.broadcasts import ROOM, Broadcasts, Noise, resting
from tests.device.estimation.runs import follow, new_locator, read, run


def settled(**options):
    air = Broadcasts(ROOM, resting(0, 0, 1), **options)
    locator = new_locator(air)
    assert follow(locator, air, 0.6).valid[-1]
    return air, locator


def test_anchors_that_announce_a_poor_sync_pull_less_and_widen_the_fix():
    pulls, sigmas = [], []
    for sigma_mm in (0, 250):
        air, locator = settled(noise_m=0, extra_m=lambda t_s, n: 0.1 * (t_s > 0.6 and n == 3))
        before = np.array(read(locator, air.now_us)[:3])
        air.fields[frames.SIGMA_MM] = sigma_mm
        follow(locator, air, 0.63)
        pulls.append(np.linalg.norm(read(locator, air.now_us)[:3] - before))
        follow(locator, air, 0.8)
        sigmas.append(read(locator, air.now_us)[SIGMA])
    assert pulls[1] < pulls[0] / 3
    assert sigmas[1] > sigmas[0] * 1.1


def test_a_fix_that_most_frames_contradict_is_not_valid():
    dice = Noise(3)

    def extra_m(t_s, anchor):  # five frames of the nine in a round
        return (3 + abs(dice())) * (t_s > 0.6 and anchor in (0, 2, 4, 6))

    air, locator = settled(extra_m=extra_m)
    track = follow(locator, air, 1.2)
    assert track.worst_valid_m() < 1
    assert not track.valid[track.between(0.9)].any()


@pytest.mark.parametrize("protocol", ["owl", "tdoa"])
@pytest.mark.parametrize("count", [5, 6, 8])
def test_a_tag_that_jumps_is_not_taken_for_blocked_paths(count, protocol):
    corners = [(0, 0, 0.2), (6, 0, 2.8), (6, 5, 0.2), (0, 5, 2.8)]
    anchors = corners + [(x, y, 3 - z) for x, y, z in (corners[n] for n in (0, 2, 1, 3))]
    air = Broadcasts(anchors[:count], lambda t_s: (3.1 + 1.5 * (t_s > 0.6), 2.6, 1.2))
    track = run(air, 1.5, protocol)
    assert track.valid[track.between(0.5, 0.6)].all() and track.valid[-1]
    assert track.position[-1] == pytest.approx((4.6, 2.6, 1.2), abs=0.1)
