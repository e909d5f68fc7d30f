"""Barometer fusion, on generated motion."""

import numpy as np
import pytest

from tests.device.broadcasts import ROOM
from tests.device.estimation.inertial.rig import Rig, facing, wandering

# So low a room says little about the height.
LOW_ROOM = [(x, y, 1.9 if z < 1 else 3.1) for x, y, z in ROOM]


def bobbing(seconds=8, **air):
    rig = Rig(seconds, wandering(size_m=(0.5, 0.5, 0.5)), facing(0), hz=50, **air)
    rig.imu[:] = np.nan
    return rig


def height_error_m(track, start_s=2):
    return np.std((track.position - track.truth)[track.between(start_s), 2])


def test_steadies_the_height_even_without_an_imu():
    rig = bobbing(anchors=LOW_ROOM, noise_m=0.1)
    assert height_error_m(rig.run({})) < 0.8 * height_error_m(rig.run({"barometer": 0}))


def test_follows_the_papers_formula_when_the_radio_is_silent():
    rig = bobbing(extra_m=lambda t_s, _anchor: None if t_s > 6 else 0)
    rig.imu[:] = [0, 0, 9.80665, 0, 0, 0]
    rig.pressure_pa[:] = 90_000
    rig.run({"preset": "paper"})
    locator, now_us = rig.locator, rig.now_us
    w = locator.buffers()[0]
    height, offset = 2, 21

    def sensed_m():
        return (w[height] + w[offset]) / 65536

    before_m = sensed_m()
    for step in range(1, 3000):
        locator.on_barometer(now_us + step * 10, round(90_000 * 256 * np.exp(-0.5 / 8630)))
    assert sensed_m() - before_m == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    "fault_m",
    [
        lambda t: 0.05 * t,
        lambda t: 3.0 * (t > 4),
        lambda t: 500.0 * (t > 4),
        lambda t: 2 * np.sin(4 * t),
    ],
    ids=["drift", "door", "jump", "propeller wash"],
)
def test_does_not_follow_a_barometer_that_disagrees_with_the_radio(fault_m):
    rig = bobbing()
    rig.pressure_pa *= np.exp(-fault_m(rig.t) / 8630)
    track = rig.run({})
    assert track.valid[track.between(1)].all()
    assert track.worst_valid_m(1) < 0.12


def test_ignores_pressures_that_no_air_has():
    rig = bobbing(2)
    without = rig.run({"barometer": 0})
    rig.pressure_pa[:] = np.resize([0, -5, 3e6, 980], len(rig.t))
    assert (rig.run({}).fixes == without.fixes).all()
