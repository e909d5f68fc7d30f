import math
from random import Random

import pytest

from device.sensors.mpu6050 import MPU6050
from device.sensors.polled import SensorError
from host_tools.runtimes.checked import CheckedDevice
from host_tools.sim.sensor_chips import Mpu6050Chip
from tests.sensor_bench import SensorBench

FORCE, RATE = (1.0, -2.0, 9.5), (0.1, -0.2, 0.3)


def bench(motion=lambda t: (FORCE, RATE), identity=0x68, driver=MPU6050, **config):
    return SensorBench(
        Mpu6050Chip(motion, identity=identity), driver, {"zero_gyro": False} | config
    )


def assert_reads(samples, expected):
    assert samples
    for _, sample in samples:
        assert [value / 65536 for value in sample] == pytest.approx(expected, rel=0.002, abs=0.003)


@pytest.mark.parametrize("identity", [0x68, 0x70, 0x71, 0x73, 0x72, 0x74, 0x75, 0x78, 0x98])
@pytest.mark.parametrize(("range_g", "range_dps"), [(2, 250), (4, 500), (8, 1000), (16, 2000)])
def test_every_chip_and_range_gives_si_units(identity, range_g, range_dps):
    rig = bench(identity=identity, accel_range_g=range_g, gyro_range_dps=range_dps)
    assert_reads(rig.run(0.25), FORCE + RATE)


def test_the_registers_get_the_register_maps_values():
    rig = bench(identity=0x70, filter_hz=42)
    rig.run(0.25)
    settings = {at: rig.chip.registers[at] for at in (0x19, 0x1A, 0x1B, 0x1C, 0x1D, 0x6B)}
    assert settings == {0x19: 0, 0x1A: 3, 0x1B: 0x10, 0x1C: 0x10, 0x1D: 3, 0x6B: 1}


@pytest.mark.parametrize(
    ("axes", "expected"),
    [
        (["y", "-x", "z"], (-2.0, -1.0, 9.5, -0.2, -0.1, 0.3)),
        (["x", "-y", "-z"], (1.0, 2.0, -9.5, 0.1, 0.2, -0.3)),
        (["z", "x", "y"], (9.5, 1.0, -2.0, 0.3, 0.1, -0.2)),
    ],
)
def test_axes_are_mapped_to_forward_left_up(axes, expected):
    assert_reads(bench(axes=axes).run(0.25), expected)


def test_full_scale_stays_within_32_bits():
    driver = CheckedDevice().module("device.sensors.mpu6050").MPU6050
    beyond = lambda t: ((999, -999, 999), (-99, 99, -99))  # noqa: E731
    config = {"accel_range_g": 16, "gyro_range_dps": 2000, "axes": ["-x", "-y", "z"]}
    force, rate = 16 * 9.80665, math.radians(2000)
    samples = bench(beyond, driver=driver, **config).run(0.25)
    assert_reads(samples, (-force, force, force, rate, -rate, -rate))


def test_a_steady_turn_is_not_taken_for_the_gyroscopes_zero():
    assert bench(lambda t: (FORCE, (0, 0, 1.0)), zero_gyro=True).run(1.0) == []


@pytest.mark.parametrize("rate_hz", [50, 500, 1000])
def test_samples_keep_their_rate_across_the_wrap_of_ticks(rate_hz):
    rig = bench(rate_hz=rate_hz)
    rig.run(0.3)
    assert len(rig.run(1.0)) == pytest.approx(rate_hz, abs=1)
    assert rig.sensor.errors == 0


def test_no_poll_takes_longer_than_its_two_transfers():
    rig = bench()
    rig.run(0.5)
    assert rig.longest_poll_s == pytest.approx((17 + 4) * 9 / 400e3)


@pytest.mark.parametrize("pause_s", [0.1, 700])
def test_a_pause_brings_no_burst_of_samples(pause_s):
    rig = bench()
    rig.run(0.3)
    rig.now_s += pause_s
    assert len(rig.run(0.0099)) == 5


def test_the_gyroscope_is_zeroed_once_it_is_held_still():
    random = Random(1)

    def motion(t):
        turning = math.sin(20 * t) if t < 1 else 0.5 * (t > 2)
        return FORCE, [offset + turning + random.gauss(0, 0.005) for offset in RATE]

    rig = bench(motion, zero_gyro=True)
    assert rig.run(1.4) == []
    assert rig.sensor.zeroing
    for duration_s, expected in (0.59, 0.0), (0.02, None), (0.2, 0.5):
        samples = rig.run(duration_s)
        for axis in (3, 4, 5) if expected is not None else ():
            mean = sum(sample[axis] for _, sample in samples) / len(samples) / 65536
            assert mean == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("identity", [0x68, 0x70])
@pytest.mark.parametrize("seen", [True, False])
def test_a_power_dip_ends_in_a_restart(identity, seen):
    rig = bench(identity=identity)
    rig.run(0.3)
    rig.chip.reset(rig.now_s if seen else rig.now_s - 1)
    samples = rig.run(1.2)
    # A chip that wakes by itself, unseen, is caught by the next periodic check.
    assert_reads(samples[64:] if identity == 0x70 and not seen else samples, FORCE + RATE)
    assert rig.sensor.errors > 0


def test_one_failed_transfer_costs_one_sample():
    rig = bench()
    rig.run(0.3)
    rig.chip.connected = False
    rig.run(0.0019)
    rig.chip.connected = True
    assert len(rig.run(0.1)) >= 49
    assert rig.sensor.errors == 1


def test_a_chip_plugged_in_late_is_found():
    rig = bench()
    rig.chip.connected = False
    with pytest.raises(SensorError, match="imu: at I2C address 0x68 nothing answers"):
        rig.sensor.check()
    assert rig.run(1.0) == []
    assert rig.sensor.errors < 8
    rig.chip.connected = True
    rig.sensor.check()
    assert_reads(rig.run(1.0), FORCE + RATE)


def test_another_chip_is_named_and_left_alone():
    rig = bench(identity=0x12)
    with pytest.raises(SensorError, match="unknown id 0x12"):
        rig.sensor.check()
    assert rig.run(1.0) == []
    assert rig.chip.ready_s < 0  # it was never reset


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"rate": 500}, "unknown key imu.rate; the keys are: accel_range_g address"),
        ({"rate_hz": 2000}, "imu.rate_hz"),
        ({"address": 0xD0}, "imu.address"),
        ({"accel_range_g": 6}, "imu.accel_range_g"),
        ({"gyro_range_dps": 300}, "imu.gyro_range_dps"),
        ({"filter_hz": 100}, "imu.filter_hz"),
        ({"zero_gyro": "yes"}, "imu.zero_gyro"),
        ({"axes": "xyz"}, "must be three axes"),
        ({"axes": ["x", "y", "up"]}, "imu.axes must be one of"),
        ({"axes": ["x", "x", "z"]}, "no rotation"),
        ({"axes": ["x", "y", "-z"]}, "no rotation"),
        ({"axes": ["y", "x", "z"]}, "no rotation"),
    ],
)
def test_a_bad_config_is_refused_by_name(config, message):
    with pytest.raises(ValueError, match=message):
        MPU6050(None, config)
