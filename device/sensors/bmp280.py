"""Bosch BMP280 barometer, and the pressure part of a BME280.

The data sheet's 32-bit compensation is out by several pascals, a third of a metre, and its exact
one needs 64 bits. This is its floating-point formula, rescaled so that every step fits 32 bits.
"""

from device.checks import whole, with_defaults
from device.fixed import divide, mul15, mul30
from device.sensors.layout import BAROMETER_WORDS, PRESSURE
from device.sensors.polled import PolledSensor
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr8

if TYPE_CHECKING:
    from typing import Any

_CALIBRATION = const(0x88)
_RESET = const(0xE0)
_CTRL_MEAS = const(0xF4)
_CONFIG = const(0xF5)
_PRESS_MSB = const(0xF7)
_NO_READING = const(0x80000)
_PER_DEGREE = const(5120)  # of the data sheet's t_fine
_LEAST_PRESSURE_PA = const(25_000)  # its range ends at 30,000

# Temperature oversampled twice, pressure 8 times, without pause: a result at least every 26 ms.
_MEASURE_CONTINUOUSLY = const(2 << 5 | 4 << 2 | 3)

# The calibration words, in the chip's order. T1 and P1 are unsigned.
_T1 = const(0)
_T2 = const(1)
_T3 = const(2)
_P1 = const(3)
_P2 = const(4)
_P3 = const(5)
_P4 = const(6)
_P5 = const(7)
_P6 = const(8)
_P7 = const(9)
_P8 = const(10)
_P9 = const(11)


@micropython.viper
def _times(value: int, calibration: ptr8, word: int) -> int:
    """value * a calibration word / 2**15."""
    factor = calibration[2 * word] | calibration[2 * word + 1] << 8
    if word != _T1 and word != _P1:
        factor = (factor ^ 0x8000) - 0x8000
    return int(mul15(value, factor))


@micropython.viper
def _square(value: int) -> int:
    """value**2 / 2**30."""
    return int(mul30(value, value))


@micropython.viper
def _pressure(burst: ptr8, calibration: ptr8) -> int:
    """Pascals in Q8, or -1 if the reading is missing or far outside the chip's range."""
    raw_pressure = burst[0] << 12 | burst[1] << 4 | burst[2] >> 4
    raw_temperature = burst[3] << 12 | burst[4] << 4 | burst[5] >> 4
    if raw_pressure == _NO_READING and raw_temperature == _NO_READING:
        return -1

    # `warmth` is the data sheet's t_fine less 25 degrees.
    above = raw_temperature - int(_times(1 << 19, calibration, _T1))
    warmth = int(_times(above * 2, calibration, _T2)) - 25 * _PER_DEGREE
    warmth += int(_times(int(_square(above * 64)) >> 1, calibration, _T3))
    if warmth >= 1 << 19 or warmth + (1 << 19) <= 0:
        return -1
    warmth_squared = int(_square(warmth * 1024))

    counts_q6 = ((1 << 20) - raw_pressure) << 6
    counts_q6 -= int(_times(1 << 25, calibration, _P4))
    counts_q6 -= int(_times(warmth * 128, calibration, _P5))
    counts_q6 -= int(_times(warmth_squared, calibration, _P6))

    gain_q28 = (1 << 28) + int(_times(warmth * 256, calibration, _P2))
    gain_q28 += int(_times(warmth_squared >> 2, calibration, _P3))
    gain_q12 = int(_times(gain_q28 >> 1, calibration, _P1))

    # counts * 6250 / gain, as long as that is under 2**17 Pa.
    scaled = int(mul15(counts_q6, 6250 << 2))
    if scaled <= 0 or scaled >= gain_q12 >> 2:
        return -1
    linear = int(divide(scaled, gain_q12, 27))
    pressure = linear + int(_times(1 << 19, calibration, _P7))
    pressure += int(_times(linear, calibration, _P8)) >> 4
    pressure += int(_times(int(_square(linear * 2)), calibration, _P9))
    if pressure < _LEAST_PRESSURE_PA << 8:
        return -1
    return pressure


class BMP280(PolledSensor):
    """`sample[0]` is the pressure in pascals, Q8."""

    _NAME = "barometer"
    _ID_REGISTER = 0xD0
    _IDS = b"\x56\x57\x58\x60"

    def __init__(self, i2c: "Any", config: dict) -> None:
        config = with_defaults("barometer", config, {"address": 0x76, "rate_hz": 25})
        # The chip's own filter stays off: the estimator wants independent samples.
        steps = ((_RESET, 0xB6, 5000), (_CONFIG, 0, 0), (_CTRL_MEAS, _MEASURE_CONTINUOUSLY, 30_000))
        rate_hz = whole("barometer.rate_hz", config["rate_hz"], 1, 35)
        super().__init__(i2c, config["address"], rate_hz, int32s(BAROMETER_WORDS), steps)
        self._calibration = bytearray(24)
        self._burst = bytearray(6)

    def _take_step(self, register: int, value: int) -> None:
        if register == _CONFIG:  # by now the reset has reloaded the calibration
            self._i2c.readfrom_mem_into(self._address, _CALIBRATION, self._calibration)
        PolledSensor._take_step(self, register, value)

    def _measure(self) -> bool:
        # In one burst, or the bytes could come from two measurements.
        self._i2c.readfrom_mem_into(self._address, _PRESS_MSB, self._burst)
        pressure_q8 = _pressure(self._burst, self._calibration)
        if pressure_q8 < 0:
            self._doubt()
            return False
        self.sample[PRESSURE] = pressure_q8
        return True
