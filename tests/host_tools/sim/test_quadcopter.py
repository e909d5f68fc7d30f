from random import Random

import numpy as np
import pytest

from host_tools.sim.quadcopter import GRAVITY, Quadcopter, rotate

START = (0.0, 0.0, 2.0)


def fly(setpoint, seconds, estimate_error=(0, 0, 0)):
    vehicle = Quadcopter(START, Random(1))
    for t in np.arange(0.1, seconds, 0.02).tolist():
        position = np.array(vehicle.position(t))
        velocity = (position - vehicle.position(t - 0.001)) / 0.001
        vehicle.steer(t, setpoint(t), (position + estimate_error).tolist(), velocity.tolist())
    return vehicle


def test_it_flies_its_estimate_to_the_setpoint_and_not_itself():
    vehicle = fly(lambda t: (1, -1, 3), 4, estimate_error=(0.3, 0, 0))
    assert vehicle.position(4) == pytest.approx((0.7, -1, 3), abs=0.03)


def test_its_sensed_force_and_rate_integrate_to_its_motion():
    vehicle = fly(lambda t: (1, -1, 3), 1)
    states = [vehicle.state((step + 0.5) / 1000) for step in range(1000)]
    accelerations = np.array([rotate(s.attitude, s.force) for s in states]) - (0, 0, GRAVITY)
    assert START + accelerations.cumsum(0).sum(0) * 1e-6 == pytest.approx(states[-1].position)
    up = np.array([0.0, 0.0, 1.0])
    for state in states[:300]:
        up -= np.cross(state.rate, up) * 0.001
    assert up[2] < 0.98
    assert up == pytest.approx(rotate(states[299].attitude, (0, 0, 1), back=True), abs=0.005)


def test_the_accelerometer_feels_airspeed_through_rotor_drag():
    state = fly(lambda t: (3 * t, 0, 2), 5).state(5)
    assert np.hypot(*state.force[:2]) == pytest.approx(0.35 * 3, rel=0.2)


def test_its_sensors_are_noisy_and_biased():
    vehicle = Quadcopter(START, Random(1))
    forces = np.array([vehicle.feel_motion(step / 1000)[0] for step in range(500)])
    assert forces.std(axis=0) == pytest.approx([0.04] * 3, rel=0.15)
    assert 0.02 < np.linalg.norm(forces.mean(axis=0) - (0, 0, GRAVITY)) < 0.8


def test_pressure_falls_by_about_12_pascals_a_metre():
    low, high = (Quadcopter((0, 0, z), Random(1)).feel_air(0)[0] for z in (0, 10))
    assert low - high == pytest.approx(115, abs=6)
