import struct
from random import Random

import pytest

from device.sensors.bmp280 import BMP280
from host_tools.runtimes.checked import CheckedDevice
from host_tools.sim.sensor_chips import EXAMPLE_CALIBRATION, Bmp280Chip, compensate
from tests.sensor_bench import SensorBench


@pytest.fixture(scope="module")
def pascals():
    kernel = CheckedDevice().module("device.sensors.bmp280")._pressure

    def run(words, raw_t, raw_p):
        burst = bytearray((raw_p << 28 | raw_t << 4).to_bytes(6, "big"))
        result = kernel(burst, bytearray(struct.pack("<HhhH8h", *words)))
        return None if result < 0 else result / 256

    return run


def test_the_data_sheets_worked_example(pascals):
    assert compensate(EXAMPLE_CALIBRATION, 519888, 415148) == pytest.approx(
        (25.08, 100653.27), abs=0.01
    )
    assert pascals(EXAMPLE_CALIBRATION, 519888, 415148) == pytest.approx(100653.27, abs=0.05)


def test_compensation_follows_the_data_sheets_formula_over_the_chips_range(pascals):
    random, compared = Random(1), 0
    while compared < 1000:
        words = [round(word * random.uniform(0.8, 1.2)) for word in EXAMPLE_CALIBRATION]
        raw_t, raw_p = random.randrange(1 << 20), random.randrange(1 << 20)
        celsius, expected = compensate(words, raw_t, raw_p)
        if -40 <= celsius <= 85 and 30_000 <= expected <= 110_000:
            assert pascals(words, raw_t, raw_p) == pytest.approx(expected, abs=0.15)
            compared += 1


def test_no_calibration_or_reading_leaves_32_bits(pascals):
    random = Random(2)

    def word(low):
        return low + random.choice((0, 65535, 32768, random.randrange(65536)))

    results = [
        pascals(
            [word(0 if index in (0, 3) else -32768) for index in range(12)],
            random.choice((0, 0xFFFFF, random.randrange(1 << 20))),
            random.choice((0, 0xFFFFF, random.randrange(1 << 20))),
        )
        for _ in range(3000)
    ]
    accepted = [result for result in results if result is not None]
    assert accepted
    assert all(25_000 <= result < 160_000 for result in accepted)


def test_the_reset_value_and_a_blank_calibration_give_no_pressure(pascals):
    assert pascals(EXAMPLE_CALIBRATION, 0x80000, 0x80000) is None
    assert pascals([0] * 12, 519888, 415148) is None


@pytest.mark.parametrize("celsius", [-20, 25, 60])
def test_each_sample_is_new_and_follows_a_climb(celsius):
    chip = Bmp280Chip(lambda t: (101_325 - 60 * t, celsius), address=0x77)
    samples = SensorBench(chip, BMP280, {"address": 0x77, "rate_hz": 35}).run(1.03)
    assert len({sample[0] for _, sample in samples}) == len(samples) == 35
    for t, sample in samples:  # a result is up to 26 ms old
        assert sample[0] / 256 == pytest.approx(101_325 - 60 * (t - 0.013), abs=1.4)


def test_a_power_dip_gives_no_false_sample_and_ends_in_a_restart():
    rig = SensorBench(Bmp280Chip(lambda t: (95_000, 20)), BMP280, {})
    rig.run(0.2)
    rig.chip.reset(rig.now_s - 1)
    samples = rig.run(0.5)
    assert len(samples) >= 8
    assert all(sample[0] / 256 == pytest.approx(95_000, abs=1) for _, sample in samples)
    assert rig.sensor.errors > 0


@pytest.mark.parametrize("config", [{"rate_hz": 100}, {"adress": 0x77}, {"address": "0x77"}])
def test_a_bad_config_is_refused_by_name(config):
    with pytest.raises(ValueError, match="barometer." + next(iter(config))):
        BMP280(None, config)
