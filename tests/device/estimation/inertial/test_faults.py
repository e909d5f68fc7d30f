"""Sensors that stop, stall or lie, and settings that make no sense."""

from array import array

import numpy as np
import pytest

from device.estimation.inertial import layout
from device.estimation.layout import LOST, PHASE
from tests.device.estimation.inertial.oracle import covariance_of, state_of
from tests.device.estimation.inertial.rig import Rig, wandering, waving
from tests.device.estimation.runs import new_locator


def test_carries_on_by_radio_while_the_imu_is_silent_and_takes_it_back():
    rig = Rig(9, wandering(), waving(30))
    rig.imu[(rig.t > 3.5) & (rig.t < 5)] = np.nan
    track = rig.run({})
    gap = track.between(3.7, 5)
    assert not track.has_attitude[gap].any() and not track.heading_known[gap].any()
    assert track.valid[track.between(1)].all() and track.worst_valid_m(1) < 0.2
    assert track.heading_known[-1] and track.attitude_error_deg[-1] < 15


def test_keeps_its_heading_through_a_stall_of_100_ms():
    rig = Rig(6, wandering(), waving(30))
    rig.imu[(rig.t > 5) & (rig.t < 5.1)] = np.nan
    track = rig.run({})
    assert track.heading_known[track.between(4)].all()
    assert track.attitude_error_deg[-1] < 5


@pytest.mark.parametrize(
    "spoil",
    [
        lambda imu: 0 * imu,
        lambda imu: imu[:1],
        lambda imu: imu * [1, 1, 1, 57, 57, 57],
        lambda imu: imu * [1, -1, 1, 1, 1, -1],
    ],
    ids=["dead", "stuck", "degrees", "mirrored"],
)
def test_an_imu_that_goes_wrong_is_left_out_before_the_fix_does(spoil):
    rig = Rig(7.5, wandering(), waving(30))
    rig.imu[1000:] = spoil(rig.imu[1000:])
    track = rig.run({})
    assert track.worst_valid_m(1) < 0.5
    assert rig.status()["imu_faults"] == 1 and not rig.status()["imu_in_use"]
    assert track.valid[-1] and track.error[-1] < 0.15 and not track.has_attitude[-1]


def test_a_search_leaves_nothing_of_what_the_imu_had_learnt_on_the_move():
    rig = Rig(7, wandering(), waving(30))
    rig.imu[400:] += [0.2, 0, 0, 0.004, 0, 0]
    assert rig.run({}).heading_known[-1]
    (w, m, _), now_us = rig.locator.buffers()[:3], rig.now_us
    assert m[layout.RATE_BIAS] != m[layout.REST_RATE]
    w[PHASE] = LOST
    for step in (1, 2, 3):
        rig.locator.on_imu(now_us + 5000 * step, array("i", [0, 0, 642_690, 0, 0, 0]))
    assert not state_of(w)[6:].any() and not covariance_of(w, m)[6:].any()
    assert not m[layout.HEADING_FOUND] and not rig.status()["imu_in_use"]
    assert m[layout.RATE_BIAS] == m[layout.REST_RATE]


def test_an_accelerometer_that_counts_in_g_is_never_used():
    rig = Rig(3, wandering(), waving(30))
    rig.imu[:, :3] /= 9.81
    track = rig.run({})
    assert not rig.status()["imu_in_use"] and not track.has_attitude[-1]
    assert track.worst_valid_m(1) < 0.15


@pytest.mark.parametrize(
    ("inertial", "named"),
    [
        (True, "locator.inertial"),
        ({"drag": 400}, "locator.inertial.drag"),
        ({"drag_per_ks": 0.4}, "drag_per_ks"),
        ({"lever_mm": [0, 90]}, "lever_mm"),
        ({"lever_mm": [0, 0, 9000]}, "lever_mm"),
        ({"preset": "mueller"}, "preset"),
        ({"accelerometer_bias_mm_s2": 0}, "accelerometer_bias_mm_s2"),
    ],
)
def test_a_bad_setting_is_named(inertial, named):
    with pytest.raises(ValueError, match=named):
        new_locator(None, inertial=inertial)
