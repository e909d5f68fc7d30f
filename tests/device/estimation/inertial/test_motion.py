"""The inertial filter on generated motion."""

import numpy as np
import pytest

from tests.device.estimation.inertial.oracle import BIAS, state_of
from tests.device.estimation.inertial.rig import Rig, facing, flying, still, wandering, waving


@pytest.mark.parametrize(("yaw_deg", "protocol"), [(0, "tdoa"), (180, "tdoa"), (-100, "owl")])
def test_finds_its_heading_from_any_start(yaw_deg, protocol):
    track = Rig(7, wandering(), waving(yaw_deg)).run({}, protocol)
    assert not track.heading_known[track.between(0, 1.2)].any()
    assert track.heading_known[track.between(4)].all()
    assert track.attitude_error_deg[track.heading_known].max() < 25
    assert track.attitude_error_deg[track.between(6)].max() < 3
    assert np.abs(track.norm[track.has_attitude] - 1).max() < 1e-3
    assert track.within_3_sigma() > 0.99


def test_is_closer_than_radio_only_in_position_and_velocity():
    rig = Rig(7, wandering(), waving(60))
    fused, radio = rig.run({}), rig.run(None)
    late = fused.between(4)
    assert fused.rmse_m(4) < 0.75 * radio.rmse_m(4)
    assert fused.speed_error[late].mean() < 0.3 * radio.speed_error[late].mean()
    assert not radio.has_attitude.any()


@pytest.mark.parametrize(("roll_deg", "pitch_deg"), [(0, 0), (180, 0), (40, -85)])
def test_at_rest_it_knows_which_way_is_up_but_claims_no_heading(roll_deg, pitch_deg):
    track = Rig(3, still, facing(70, roll_deg, pitch_deg)).run({})
    assert track.tilt_error_deg[track.between(1)].max() < 0.5
    assert not track.heading_known.any()
    assert track.rmse_m(1) < 0.04


def test_learns_the_biases_of_an_uncalibrated_imu_at_rest():
    rig = Rig(7, wandering(), waving(150))
    rig.imu += [0.3, -0.2, 0.7, 0.1, -0.3, 0.05]
    track = rig.run({})
    assert rig.status()["gyro_bias_rad_s"] == pytest.approx([0.1, -0.3, 0.05], abs=0.003)
    assert track.rmse_m(1) < 0.03
    assert track.attitude_error_deg[track.between(6)].max() < 4


def test_a_steady_circle_is_not_taken_for_a_gyro_bias():
    def circle(t):
        return still(t) + 2 * np.c_[np.cos(0.3 * t), np.sin(0.3 * t), 0 * t]

    rig = Rig(4, circle, lambda t, force: facing(90 + np.degrees(0.3 * t))(t, force))
    rig.run({})
    assert not rig.status()["calibrated"]
    assert abs(rig.status()["gyro_bias_rad_s"][2]) < 0.01


def test_starts_in_motion_with_biases_that_it_never_sees_at_rest():
    rig = Rig(8, wandering(start_s=-2), waving(-90, start_s=-2))
    rig.imu += [0.3, -0.2, 0.6, 0.01, -0.01, 0.01]
    track = rig.run({})
    assert track.heading_known[-1] and track.attitude_error_deg[-1] < 10
    assert track.rmse_m(1) < 0.04


def test_a_slow_ground_robot_at_a_given_height():
    rig = Rig(10, wandering(size_m=(2, 1.5, 0), pace=0.3), facing(60), hz=100)
    track = rig.run({}, height_mm=2500)
    assert (track.position[:, 2] == 2.5).all()
    assert track.heading_known[-1] and track.attitude_error_deg[-1] < 10
    assert track.rmse_m(1) < 0.025


def test_the_lever_arm_explains_how_the_antenna_swings():
    rig = Rig(7, wandering(), waving(30), lever_m=(0.3, 0, 0.4))
    told, untold = rig.run({"lever_mm": [300, 0, 400]}), rig.run({})
    assert told.rmse_m(3) < min(0.025, 0.7 * untold.rmse_m(3))
    assert told.speed_error[told.between(5)].mean() < 0.06


def test_rotor_drag_stands_in_for_a_shaken_accelerometer():
    rig = Rig(8, wandering(), flying(-120), drag_per_s=0.4)
    rig.imu[240:, :2] += 2 * np.sin(rig.t[240:, None] * [5, 7]) - 2
    track = rig.run({"drag_per_ks": 400})
    assert track.rmse_m(3) < 0.03 and track.attitude_error_deg[-1] < 3
    assert not rig.run({}).heading_known[-1]


def test_a_multirotor_reads_its_airspeed_from_the_accelerometer():
    """Without radio, a gyro fault would tilt the thrust and so speed up the estimate unchecked."""

    def speed_error(force_noise):
        rig = Rig(9, wandering(), flying(40), drag_per_s=0.6, extra_m=silent(5, 9))
        rig.imu[1000:, 3] += 0.004
        rig.imu[240:, :2] += force_noise * np.sin(rig.t[240:, None] * [5, 7])
        return rig.run({"drag_per_ks": 600}).speed_error[-1]

    assert speed_error(0) < 0.85 * speed_error(2)


def test_a_multirotor_carried_by_hand_is_not_taken_to_fly():
    rig = Rig(6, wandering(), waving(10))
    track = rig.run({"drag_per_ks": 400, "rotor_vibration_mm_s2": 400})
    assert not rig.status()["flying"]
    assert track.heading_known[-1] and track.rmse_m(3) < 0.03


def silent(start_s, end_s):
    return lambda t_s, _anchor: None if start_s < t_s <= end_s + 0.1 else 0


def test_coasts_through_a_second_without_radio():
    rig = Rig(8.5, wandering(), waving(30), extra_m=silent(7, 8))
    fused, radio = rig.run({}), rig.run(None)
    gap = fused.between(7, 8)
    assert fused.error[gap].max() < 0.15 < 0.5 < radio.error[gap].max()
    assert not fused.valid[fused.between(7.3, 8)].any()
    assert fused.valid[-1] and fused.heading_known[-1]


def test_an_obstructed_anchor_does_not_pull_it_away():
    rig = Rig(7, wandering(), waving(30), extra_m=lambda t_s, anchor: 2 * (anchor == 3 and t_s > 4))
    track = rig.run({})
    assert track.valid[track.between(1)].all() and track.worst_valid_m(4) < 0.2


def test_the_papers_preset_trusts_the_radio_far_less():
    rig = Rig(7, wandering(), flying(30), drag_per_s=0.4)
    paper = rig.run({"preset": "paper", "drag_per_ks": 400}, "owl")
    default = rig.run({"drag_per_ks": 400})
    assert paper.valid[-1] and paper.rmse_m(5) < 0.1
    assert (paper.sigma[-1] > 1.5 * default.sigma[-1]).all()


def test_a_rest_shows_the_accelerometers_upward_bias():
    rig = Rig(1.2, still, facing(0))
    rig.imu[:, 2] += 0.7
    rig.run({})
    assert rig.status()["imu_in_use"]
    assert state_of(rig.locator.buffers()[0])[BIAS[2]] == pytest.approx(0.7, abs=0.02)


def test_a_true_rest_undoes_a_slow_turn_that_passed_for_one():
    rig = Rig(2.5, still, facing(0))
    rig.imu[rig.t < 1.3, 5] += 0.1
    rig.run({}, until_s=1.3)
    assert rig.status()["gyro_bias_rad_s"][2] == pytest.approx(0.1, abs=0.002)
    rig.run({})
    assert rig.status()["gyro_bias_rad_s"][2] == pytest.approx(0, abs=0.002)


def test_a_heading_that_has_served_outlives_a_knock():
    rig = Rig(7, wandering(), waving(30))
    rig.imu[1300:1312, 0] += 150 * np.cos(np.arange(12))
    track = rig.run({})
    assert not track.heading_known[track.between(6.5, 6.6)].all()
    assert track.heading_known[track.between(6.7)].all() and track.attitude_error_deg[-1] < 5
