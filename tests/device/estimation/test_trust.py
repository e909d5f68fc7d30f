"""How far the filter trusts a measurement, and when it stops trusting its own fix."""

import numpy as np
import pytest

from device.estimation import layout
from device.estimation.fix import SIGMA
from device.protocol import frames
from tests.device.broadcasts import ROOM, Broadcasts, Noise, resting
from tests.device.estimation.runs import follow, new_locator, read
from tests.device.estimation.test_kernels import covariance, kernels, new_filter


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
    assert not track.valid[track.between(0.7)].any()


@pytest.mark.parametrize("variance", [0.01, 1, 15])
def test_even_a_noiseless_measurement_leaves_some_of_a_variance(variance):
    w, kalman = new_filter().w, kernels("kalman")
    w[layout.P], w[layout.H] = round(variance * 2**24), 1 << 14
    no_state = w[layout.STATES]
    predicted = kalman.project(w, no_state, no_state)
    assert kalman.correct(w, 0, predicted, 0)
    # The rounding of the gain may leave more where the variance is small.
    assert 0.007 < covariance(w)[0, 0] / variance < 0.03


def test_a_negative_predicted_variance_is_refused_before_it_moves_the_state():
    w = new_filter().w
    w[layout.PH] = 1 << 10
    before = w[:3]
    assert not kernels("kalman").correct(w, 1 << 16, -1, 1 << 18)
    assert w[:3] == before


@pytest.mark.parametrize(("variance", "fits"), [(15, 1), (17, 0), (-1, 0)])
def test_a_variance_beyond_the_kernels_range_is_reported(variance, fits):
    w = new_filter().w
    last = w[layout.STATES] - 1
    w[kernels("kalman").entry(last, last)] = variance << 24
    assert kernels("kalman").in_range(w) == fits
