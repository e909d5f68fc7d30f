"""An IMU on a loose wire, and in an unsteady hand."""

import math

from tests.device.sensors.test_mpu6050 import FORCE, bench


def test_failed_transfers_far_apart_never_add_up_to_a_restart():
    rig = bench()
    rig.run(0.3)
    for _ in range(6):
        errors, rig.chip.connected = rig.sensor.errors, False
        while rig.sensor.errors == errors:
            rig.run(0.0001)
        rig.chip.connected = True
        assert len(rig.run(0.02)) >= 9


def test_a_gentle_sway_is_not_taken_for_the_gyroscopes_zero():
    rig = bench(lambda t: (FORCE, (0, 0.1 * math.sin(15 * t), 0)), zero_gyro=True)
    assert rig.run(1.0) == []
