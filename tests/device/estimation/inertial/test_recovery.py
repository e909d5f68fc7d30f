"""An IMU fails for a while, and then works again. The radio's fix must not suffer."""

import functools

import numpy as np
import pytest

from tests.device.broadcasts import ROOM, Broadcasts
from tests.device.estimation.inertial.rig import (
    GRAVITY,
    Pose,
    Rig,
    facing,
    still,
    wandering,
    waving,
)
from tests.device.estimation.script import Script

FAILS_S, RETURNS_S, END_S = 7, 19, 36  # the fault outlasts one time out of use
BIASES = [0.1, -0.1, 0.2, 0.05, -0.03, 0.02]
FIVE_ANCHORS = [(-4, -4, 0.3), (4, -4, 4), (4, 2, 0.3), (-5, 2, 4), (-5, -4, 4)]
SETTINGS = {
    "waved": (wandering(), waving(30), {"anchors": ROOM}),
    "still": (still, facing(0), {"anchors": FIVE_ANCHORS, "noise_m": 0.06}),
}


def stuck(columns, value):
    return lambda imu: np.where(np.isin(range(6), columns), value, imu)


def noisy(force, rate):
    sizes = np.repeat([force, rate], 3)
    return lambda imu: imu + np.random.default_rng(1).normal(size=imu.shape) * sizes


def jolted(force, samples, then=0.0):
    return lambda imu: (
        imu + np.where(np.arange(len(imu))[:, None] < samples, [force] + [0] * 5, then)
    )


FAULTS = {
    "dead": lambda imu: 0 * imu,
    "stuck": lambda imu: imu[:1],
    "stuck at 2 g": stuck([0, 1, 2], 2 * GRAVITY),
    "x stuck at 2 g": stuck([0], 2 * GRAVITY),
    "z stuck at 2 g": stuck([2], 2 * GRAVITY),
    "gyroscope stuck at 0": stuck([3, 4, 5], 0),
    "gyroscope saturated": stuck([3], 34.9),
    "all saturated": stuck(range(6), [156] * 3 + [34.9] * 3),
    "z a little off": lambda imu: imu + [0, 0, 0.4, 0, 0, 0],
    "z far off": lambda imu: imu + [0, 0, 4, 0, 0, 0],
    "noisy": noisy(5, 0.5),
    "wild": noisy(30, 5),
    "silent": lambda imu: np.nan * imu,
    "stuttering": lambda imu: np.where(np.arange(len(imu))[:, None] % 60 < 20, np.nan, imu),
    "knocked": jolted(150, 2),
    "jolted": jolted(35, 6),
    "jolted, then silent": jolted(35, 6, np.nan),
}


@functools.cache
def on_the_air(setting, silent_s=(0, 0)):
    path, attitude, air = SETTINGS[setting]
    rig = Rig(END_S + 1, path, attitude, hz=100)
    script = Script(Broadcasts(path=rig.antenna_at, **air))
    if silent_s[0]:
        script = script.radio(0, silent_s[0] * 1_000_000)
    return rig, script.radio(silent_s[1] * 1_000_000, END_S * 1_000_000)


def track_with(spoil, setting, silent_s=(0, 0)):
    rig, script = on_the_air(setting, silent_s)
    imu, failed = rig.imu + BIASES, (rig.t >= FAILS_S) & (rig.t < RETURNS_S)
    imu[failed] = spoil(imu[failed])
    t_us, read = np.arange(len(imu)) * rig.step_us, np.arange(0, END_S * 100, 2)
    fixes = script.imu(t_us, imu).fixes(t_us[read], inertial={})
    return Pose(
        np.c_[rig.t[read], rig.antenna[read], fixes], rig.attitude[read], rig.velocity[read]
    )


def assert_the_fix_never_pauses(track):
    later = track.between(2)
    assert track.valid[later].all() and np.ptp(track.resets[later]) == 0
    assert track.worst_valid_m(2) < 0.3 and track.within_3_sigma() > 0.99


@pytest.mark.parametrize("fault", FAULTS)
def test_a_moving_tag_keeps_its_fix_and_finds_its_heading_again(fault):
    track = track_with(FAULTS[fault], "waved")
    assert_the_fix_never_pauses(track)
    assert track.heading_known[-1] and track.attitude_error_deg[-1] < 5


@pytest.mark.parametrize("fault", FAULTS)
def test_a_resting_tag_among_five_anchors_keeps_its_fix_and_levels_again(fault):
    track = track_with(FAULTS[fault], "still")
    assert_the_fix_never_pauses(track)
    assert track.has_attitude[-1] and track.tilt_error_deg[-1] < 2


@pytest.mark.parametrize("fault", ["stuck at 2 g", "z far off", "wild", "jolted, then silent"])
def test_the_radio_finds_a_fix_that_a_faulty_imu_has_lost_in_a_silence(fault):
    track = track_with(FAULTS[fault], "waved", silent_s=(6, 12))
    assert track.valid[track.between(13)].all() and track.worst_valid_m(2) < 0.5
    assert track.heading_known[-1]
