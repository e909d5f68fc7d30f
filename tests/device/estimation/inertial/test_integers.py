"""The inertial kernels stay within 32 bits, and give the same integers everywhere."""

import random
from array import array

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.device.broadcasts import ROOM, WRAP, Broadcasts, circling
from tests.device.estimation.inertial.rig import Rig, flying, wandering
from tests.device.estimation.runs import new_locator, read
from tests.runtimes import device_on

EVERYTHING = {"drag_per_ks": 400, "lever_mm": [50, 0, 100]}
LARGEST = 0x3FFFFFFF


@pytest.fixture(scope="module")
def flight():
    rig = Rig(3, wandering(start_s=1.2, pace=1.5), flying(140), (0.05, 0, 0.1), 0.4, hz=100)
    track = rig.run(EVERYTHING, runtime="cpython")
    assert track.heading_known[-20:].all() and rig.status("cpython")["calibrated"]
    return rig, track.fixes, rig.locator.buffers()


@pytest.mark.parametrize("runtime", ["built", "checked", "cortex-m4", "cortex-m0"])
def test_every_runtime_gives_the_same_integers(flight, runtime):
    rig, fixes, buffers = flight
    assert (rig.run(EVERYTHING, runtime=runtime).fixes == fixes).all()
    assert rig.locator.buffers() == buffers


def test_the_attitude_follows_a_violent_tumble_as_float_rotations_do():
    locator = new_locator(None, "tdoa", inertial={})
    locator.on_imu(0, array("i", [0, 0, 642_690, 0, 0, 0]))
    expected = Rotation.identity()
    for step in range(1, 300):
        rate = np.round(65536 * 30 * np.sin(step * np.array([0.02, 0.03, 0.05]))).astype(int)
        expected *= Rotation.from_rotvec(rate / 65536 * 0.002)
        locator.on_imu(step * 2000, array("i", [0, 0, 0, *rate]))
    w, x, y, z = np.array(read(locator, step * 2000)[11:15]) / 2**28
    # 22 radians at up to 3000 degrees a second, to 0.02 %: far finer than any gyroscope's scale.
    assert (Rotation.from_quat([x, y, z, w]) * expected.inv()).magnitude() < 0.0044


def assault(seed, runtime="checked"):
    """Spells of wild input, each beginning with the IMU in charge."""
    dice = random.Random(seed)
    inertial = {
        "preset": dice.choice(["default", "default", "paper"]),
        "lever_mm": dice.choice([[0, 0, 0], [2000, -2000, 2000]]),
        "drag_per_ks": dice.choice([0, 1000]),
        "accelerometer_bias_mm_s2": dice.choice([1, 700]),
    }
    air = Broadcasts(ROOM, circling(1, 0.5), slot_us=2000)
    protocol, height_mm = dice.choice(["tdoa", "owl"]), dice.choice([None, None, 2500])
    locator, spare = (
        new_locator(air, protocol, kind, inertial=inertial, height_mm=height_mm)
        for kind in (runtime, "built")
    )
    while not read(spare, air.now_us)[9] or air.t_us < 2_000_000:
        air.feed(spare)
        spare.on_imu(air.now_us, array("i", [0, 0, 642_690, 0, 0, 0]))
        spare.on_barometer(air.now_us, 25_000_000)
    assert (
        device_on("built")
        .module("device.estimation.inertial.status")
        .describe(*spare.buffers()[:2])["imu_in_use"]
    )
    start_us = air.t_us
    for _spell in range(6):
        for buffer, good in zip(locator.buffers(), spare.buffers(), strict=True):
            buffer[:] = good
        air.t_us = start_us
        sizes = [dice.choice([0, 1 << 16, 1 << 20, 1 << 24, LARGEST]) for _ in range(7)]
        steady, radio = dice.random() < 0.5, dice.random() < 0.7
        pause_us = dice.choice([0, 0, 0, 20_000, 134_000, 2_000_000])
        skew_us = dice.choice([0, 0, 0, 3000, LARGEST])
        values = None
        for _ in range(70):
            if radio:
                air.feed(locator)
            air.t_us += pause_us
            if values is None or not steady:
                values = [dice.choice([-size, size, dice.randint(-size, size)]) for size in sizes]
            now_us = (air.now_us + dice.randint(0, skew_us)) & WRAP
            locator.on_imu(now_us, array("i", values[:6]))
            locator.on_barometer(now_us, min(25_000_000 + values[6], LARGEST))
            fix = read(locator, now_us)
            assert max(map(abs, fix)) <= LARGEST
            norm = sum((part / 2**28) ** 2 for part in fix[11:15])
            assert norm == 0 or 0.8 < norm < 1.3


@pytest.mark.parametrize("seed", range(6))
def test_no_sensor_input_overflows_anything(seed):
    assault(seed)
