"""An I2C bus with register-level models of the MPU-6050 family and the BMP280.

Each chip asks a function for the quantities at the time of a reading. Noise and bias are that
function's business; the chip adds its ranges, resolution, timing and power states.
"""

import errno
import math
import struct
from collections.abc import Callable, Sequence
from typing import ClassVar

Vector = Sequence[float]


class SensorMisuse(AssertionError):
    """A driver did something whose outcome the chip's maker leaves undefined."""


class SensorChip:
    """A file of byte registers that does not answer while it starts."""

    START_S: ClassVar[float]

    def __init__(self, address: int) -> None:
        self.address = address
        self.connected = True
        self.registers = self._reset_values()
        self.ready_s = -math.inf

    def reset(self, now_s: float) -> None:
        """As after a power dip."""
        self.registers = self._reset_values()
        self.ready_s = now_s + self.START_S

    def read(self, now_s: float, register: int, length: int) -> bytes:
        self._convert(now_s)
        try:
            return bytes(self.registers[at] for at in range(register, register + length))
        except KeyError as missing:
            raise SensorMisuse(f"read of unlisted register {missing.args[0]:#04x}") from None

    def write(self, now_s: float, register: int, value: int) -> None:
        raise NotImplementedError

    def _reset_values(self) -> dict[int, int]:
        raise NotImplementedError

    def _convert(self, now_s: float) -> None:
        """Bring the result registers up to date."""
        raise NotImplementedError


class SensorBus:
    """Stands in for machine.I2C. `spend` is told each transfer's duration in seconds."""

    def __init__(
        self,
        now_s: Callable[[], float],
        chips: Sequence[SensorChip],
        spend: Callable[[float], object] | None = None,
        frequency_hz: int = 400_000,
    ) -> None:
        self._now_s = now_s
        self._chips = {chip.address: chip for chip in chips}
        self._spend = spend
        self._byte_s = 9 / frequency_hz

    def readfrom_mem_into(self, address: int, register: int, buffer: bytearray) -> None:
        buffer[:] = self._select(address).read(self._now_s(), register, len(buffer))
        self._clock_out(3 + len(buffer))

    def writeto_mem(self, address: int, register: int, data: bytes | bytearray) -> None:
        if len(data) != 1:
            raise SensorMisuse("the models take one register a write, as a BMP280 needs")
        self._select(address).write(self._now_s(), register, data[0])
        self._clock_out(3)

    def _select(self, address: int) -> SensorChip:
        chip = self._chips.get(address)
        if chip is None or not chip.connected or self._now_s() < chip.ready_s:
            self._clock_out(1)
            raise OSError(errno.ENODEV, "no acknowledgement")
        return chip

    def _clock_out(self, count: int) -> None:
        if self._spend:
            self._spend(count * self._byte_s)


class Mpu6050Chip(SensorChip):
    """`motion(t)` gives specific force in m/s^2 and rate in rad/s, along the chip's axes.

    An `identity` other than 0x68 makes it one of the later chips, which start awake and have a
    second accelerometer register. The low-pass filters are not modelled.
    """

    START_S = 0.1
    _GYRO_START_S = 0.035
    _COUNTS_PER_G = (16384, 8192, 4096, 2048)
    _COUNTS_PER_DPS = (131, 65.5, 32.8, 16.4)

    def __init__(
        self,
        motion: Callable[[float], tuple[Vector, Vector]],
        address: int = 0x68,
        identity: int = 0x68,
    ) -> None:
        self._motion = motion
        self._identity = identity
        self._settings = [0x19, 0x1A, 0x1B, 0x1C, 0x6B] + ([] if identity == 0x68 else [0x1D])
        self._awake_s = -math.inf
        self._sampled_s = -math.inf
        super().__init__(address)

    def _reset_values(self) -> dict[int, int]:
        values = dict.fromkeys([*self._settings, *range(0x3B, 0x49)], 0)
        return values | {0x6B: 0x40 if self._identity == 0x68 else 0x01, 0x75: self._identity}

    def write(self, now_s: float, register: int, value: int) -> None:
        if register not in self._settings:
            raise SensorMisuse(f"write to register {register:#04x}, which is no setting")
        asleep = self.registers[0x6B] & 0x40
        if register == 0x6B and value & 0x80:
            self.reset(now_s)
        elif register == 0x6B or not asleep:
            self.registers[register] = value
            if asleep:
                self._awake_s = now_s

    def _convert(self, now_s: float) -> None:
        registers = self.registers
        if registers[0x6B] & 0x40:
            return
        rate_hz = (8000 if registers[0x1A] & 7 in (0, 7) else 1000) / (1 + registers[0x19])
        sampled_s = math.floor(now_s * rate_hz) / rate_hz
        if sampled_s == self._sampled_s:
            return
        self._sampled_s = sampled_s
        force, rate = self._motion(sampled_s)
        per_force = self._COUNTS_PER_G[registers[0x1C] >> 3 & 3] / 9.80665
        per_rate = math.degrees(self._COUNTS_PER_DPS[registers[0x1B] >> 3 & 3])
        if now_s < self._awake_s + self._GYRO_START_S:
            per_rate = 0
        temperature = (25 - 36.53) * 340
        values = [*(f * per_force for f in force), temperature, *(r * per_rate for r in rate)]
        counts = [max(-32768, min(32767, round(value))) for value in values]
        registers.update(enumerate(struct.pack(">7h", *counts), 0x3B))


# dig_T1 to dig_P9 of the data sheet's worked example.
EXAMPLE_CALIBRATION = (27504, 26435, -1000, 36477, -10685, 3024, 2855, 140, -7, 15500, -14600, 6000)


def compensate(words: Sequence[int], raw_t: float, raw_p: float) -> tuple[float, float]:
    """Degrees Celsius and pascals by the polynomials of the BMP280's data sheet."""
    t1, t2, t3, p1, p2, p3, p4, p5, p6, p7, p8, p9 = words
    above = (raw_t - 16 * t1) / 2**14
    fine = above * t2 + above**2 * t3 / 64
    warmth = fine / 2 - 64000
    offset = 16 * p4 + warmth * p5 / 2**13 + warmth**2 * p6 / 2**29
    gain = p1 * (1 + warmth * p2 / 2**34 + warmth**2 * p3 / 2**53)
    linear = (2**20 - raw_p - offset) * 6250 / gain
    return fine / 5120, linear + (p7 + linear * p8 / 2**15 + linear**2 * p9 / 2**31) / 16


def _solve(function: Callable[[float], float], target: float) -> float:
    """The raw reading at which a nearly straight function meets its target."""
    raw = 2.0**19
    for _ in range(4):
        value = function(raw)
        raw += (target - value) / (function(raw + 1) - value)
    return raw


class Bmp280Chip(SensorChip):
    """`air(t)` gives pascals and degrees Celsius. Only sleep and normal mode are modelled."""

    START_S = 0.002
    _STANDBY_S = (0.0005, 0.0625, 0.125, 0.25, 0.5, 1, 2, 4)

    def __init__(
        self,
        air: Callable[[float], tuple[float, float]],
        address: int = 0x76,
        calibration: Sequence[int] = EXAMPLE_CALIBRATION,
    ) -> None:
        self._air = air
        self._words = calibration
        self._started_s = 0.0
        self._cycle = -1
        super().__init__(address)

    def _reset_values(self) -> dict[int, int]:
        values = dict(enumerate(struct.pack("<HhhH8h", *self._words), 0x88))
        values.update(enumerate(b"\x80\x00\x00" * 2, 0xF7))
        return values | {0xD0: 0x58, 0xF3: 0, 0xF4: 0, 0xF5: 0}

    def write(self, now_s: float, register: int, value: int) -> None:
        if register == 0xE0:
            if value == 0xB6:
                self.reset(now_s)
        elif register == 0xF5:
            if self.registers[0xF4] & 3:
                raise SensorMisuse("the chip may ignore a write to config while it measures")
            if value & 0x1C:
                raise SensorMisuse("the model has no IIR filter")
            self.registers[register] = value
        elif register == 0xF4:
            self.registers[register] = value
            self._started_s = now_s
            self._cycle = -1
        else:
            raise SensorMisuse(f"write to register {register:#04x}, which is no setting")

    def _convert(self, now_s: float) -> None:
        control = self.registers[0xF4]
        t_level, p_level = min(control >> 5, 5), min(control >> 2 & 7, 5)
        if control & 3 != 3 or not t_level or not p_level:
            return
        # The longest measuring time that the data sheet allows.
        measuring_s = 0.001825 + 0.0023 * (2 ** (t_level - 1) + 2 ** (p_level - 1))
        period_s = measuring_s + self._STANDBY_S[self.registers[0xF5] >> 5]
        cycle = math.floor((now_s - self._started_s - measuring_s) / period_s)
        if cycle <= self._cycle:
            return
        self._cycle = cycle
        pascals, celsius = self._air(self._started_s + cycle * period_s + measuring_s)
        raw_t = _solve(lambda raw: compensate(self._words, raw, 0)[0], celsius)
        raw_p = _solve(lambda raw: compensate(self._words, raw_t, raw)[1], pascals)
        for register, raw, level in ((0xF7, raw_p, p_level), (0xFA, raw_t, t_level)):
            step = 2 ** (5 - level)  # 16 bits without oversampling, and one more for each doubling
            counts = max(0, min(2**20 - step, round(raw / step) * step))
            self.registers.update(enumerate((counts << 4).to_bytes(3, "big"), register))
