import math

import pytest

from host_tools.sim.sensor_chips import Bmp280Chip, Mpu6050Chip, SensorBus, SensorMisuse


def still(t):
    return (0, -9.80665, 9.80665 / 2), (math.radians(1), 0, 0)


def test_an_mpu_sleeps_until_woken_and_then_has_the_register_maps_sensitivity():
    chip = Mpu6050Chip(still)
    chip.write(0, 0x1C, 0x18)  # lost, since the chip sleeps
    assert chip.read(0.1, 0x3B, 14) == bytes(14)
    chip.write(0.1, 0x6B, 0x01)
    assert chip.read(0.11, 0x43, 2) == bytes(2)  # the gyroscope is still starting
    assert chip.read(0.2, 0x3B, 6).hex() == "0000c0002000"
    assert chip.read(0.2, 0x43, 2) == (131).to_bytes(2, "big")


def test_a_chip_does_not_answer_while_it_starts():
    bus = SensorBus(lambda: 0.0, [Mpu6050Chip(still)])
    bus.writeto_mem(0x68, 0x6B, b"\x80")
    with pytest.raises(OSError, match="no acknowledgement"):
        bus.readfrom_mem_into(0x68, 0x75, bytearray(1))


def test_a_bmp280_gives_the_worked_examples_readings_once_it_has_measured():
    chip = Bmp280Chip(lambda t: (100653.26, 25.08248))
    chip.write(0, 0xF4, 0xB7)
    assert chip.read(0.01, 0xF7, 6).hex() == "800000800000"
    assert chip.read(0.1, 0xF7, 6).hex() == f"{415148:x}0{519888:x}0"


def test_undefined_uses_fail():
    with pytest.raises(SensorMisuse, match="0x1d"):
        Mpu6050Chip(still).write(0, 0x1D, 2)
    barometer = Bmp280Chip(lambda t: (1e5, 20))
    with pytest.raises(SensorMisuse, match="0xfd"):
        barometer.read(0, 0xF7, 8)
    barometer.write(0, 0xF4, 0x27)
    with pytest.raises(SensorMisuse, match="while it measures"):
        barometer.write(0, 0xF5, 0)
