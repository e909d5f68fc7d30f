"""InvenSense MPU-6050 and its relatives: MPU-9150, MPU-6500, MPU-9250, MPU-9255, and clones.

Registers are those of InvenSense's motion driver.
"""

from device.checks import one_of, whole, with_defaults
from device.fixed import magnitude, mul15
from device.sensors.layout import IMU_RATE, IMU_WORDS
from device.sensors.polled import PolledSensor
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr8, ptr32

if TYPE_CHECKING:
    from typing import Any

_CONFIG = const(0x1A)
_GYRO_CONFIG = const(0x1B)
_ACCEL_CONFIG = const(0x1C)
_ACCEL_CONFIG2 = const(0x1D)  # the MPU-6050 and MPU-9150 lack it
_ACCEL_XOUT_H = const(0x3B)  # then y, z, temperature, and the gyroscope's x, y, z; high byte first
_PWR_MGMT_1 = const(0x6B)
_DEVICE_RESET = const(0x80)
_AWAKE_ON_GYRO_CLOCK = const(0x01)
_MPU6050_ID = const(0x68)
_GYRO_IN_BURST = const(8)

_GRAVITY_UM_S2 = const(9_806_650)
_PI_URAD = const(3_141_593)
_STILL_BITS = const(8)  # 256 samples
_STILL_MRAD_S = const(50)
_LARGEST_ZERO_MRAD_S = const(500)  # more than this is a steady turn

_GRAVITY_Q16 = const(((_GRAVITY_UM_S2 << 16) + 500_000) // 1_000_000)
_HUNDRED_DEGREES_Q16 = const(((_PI_URAD << 16) * 100 // 180 + 500_000) // 1_000_000)
_STILL_RATE = const(((_STILL_MRAD_S << 16) + 500) // 1000)
_LARGEST_ZERO = const((_LARGEST_ZERO_MRAD_S << 16) // 1000)

# Slots of the conversion: six of each, in the order of `sample`.
# The index of the high byte in the burst.
_SOURCE = const(0)  # [6] 0..12; never
# The value of 32768 counts, with the axis's sign.
_FULL_SCALE = const(_SOURCE + 6)  # [6] m/s^2 or rad/s Q16, -157..157; never
# What is read at rest.
_ZERO = const(_FULL_SCALE + 6)  # [6] m/s^2 or rad/s Q16, -0.5..0.5; the first still spell
_CONVERSION_WORDS = const(_ZERO + 6)  # [end]

# Slots of the search for the gyroscope's zero: this still spell's samples, first rates and sums.
_COUNT = const(0)  # [1] 0..256; a movement
_FIRST = const(_COUNT + 1)  # [3] rad/s Q16, -35..35; a movement
_SUM = const(_FIRST + 3)  # [3] rad/s Q16, -128..128; a movement
_SEARCH_WORDS = const(_SUM + 3)  # [end]


@micropython.viper
def _convert(burst: ptr8, conversion: ptr32, sample: ptr32) -> int:
    """Fill the sample. Zero if every count was, as when the chip sleeps after a reset."""
    alive = 0
    slot = 0
    while slot < int(IMU_WORDS):
        at = conversion[_SOURCE + slot]
        counts = ((burst[at] << 8 | burst[at + 1]) ^ 0x8000) - 0x8000
        alive |= counts
        sample[slot] = int(mul15(conversion[_FULL_SCALE + slot], counts)) - conversion[_ZERO + slot]
        slot += 1
    return alive


@micropython.viper
def _find_zero(sample: ptr32, search: ptr32, conversion: ptr32) -> int:
    """Average the rates while they hold still. 1 once the zero is set."""
    count = search[_COUNT] + 1
    axis = 0
    while axis < 3:
        rate = sample[int(IMU_RATE) + axis]
        if count == 1:
            search[_FIRST + axis] = rate
            search[_SUM + axis] = 0
        change = rate - search[_FIRST + axis]
        if int(magnitude(change)) > _STILL_RATE or int(magnitude(rate)) > _LARGEST_ZERO:
            search[_COUNT] = 0
            return 0
        search[_SUM + axis] = search[_SUM + axis] + rate
        axis += 1
    search[_COUNT] = count
    if count >> _STILL_BITS == 0:
        return 0
    while axis:
        axis -= 1
        conversion[_ZERO + int(IMU_RATE) + axis] = search[_SUM + axis] >> _STILL_BITS
    return 1


def _parse_axes(axes: object) -> "list[tuple[int, int]]":
    """The chip's axis and its sign, for forward, left and up."""
    if not isinstance(axes, (list, tuple)) or len(axes) != 3:
        raise ValueError('imu.axes must be three axes, such as ["y", "-x", "z"], not %r' % (axes,))
    picks = [one_of("imu.axes", axis, ("x", "y", "z", "-x", "-y", "-z")) for axis in axes]
    forward, left, up = [pick % 3 for pick in picks]
    signs = [1 if pick < 3 else -1 for pick in picks]
    # The determinant: 0 if an axis is repeated, negative for a mirror image.
    if (left - forward) * (up - forward) * (up - left) * signs[0] * signs[1] * signs[2] <= 0:
        raise ValueError("imu.axes %r is no rotation: it repeats an axis or is mirrored" % (axes,))
    return list(zip((forward, left, up), signs))


class MPU6050(PolledSensor):
    """`sample` is specific force in m/s^2, then rate in rad/s: Q16, forward, left, up.

    While `zeroing` is true it waits to be held still, and gives no samples.
    """

    _NAME = "imu"
    _ID_REGISTER = 0x75
    # InvenSense's own, then those that buyers report from modules sold under these names.
    _IDS = b"\x68\x70\x71\x73\x72\x74\x75\x78\x98"

    def __init__(self, i2c: "Any", config: dict) -> None:
        defaults = {
            "address": 0x68,
            "rate_hz": 500,
            "axes": ("x", "y", "z"),
            "accel_range_g": 8,
            "gyro_range_dps": 1000,
            "filter_hz": 98,
            "zero_gyro": True,
        }
        config = with_defaults("imu", config, defaults)
        range_g = config["accel_range_g"]
        range_dps = config["gyro_range_dps"]
        accel = one_of("imu.accel_range_g", range_g, (2, 4, 8, 16))
        gyro = one_of("imu.gyro_range_dps", range_dps, (250, 500, 1000, 2000))
        # With any of these filters the chip samples at 1 kHz, and `poll` takes the newest.
        low_pass = 1 + one_of("imu.filter_hz", config["filter_hz"], (188, 98, 42, 20, 10, 5))
        steps = (
            (_PWR_MGMT_1, _DEVICE_RESET, 100_000),
            (_PWR_MGMT_1, _AWAKE_ON_GYRO_CLOCK, 50_000),
            (_GYRO_CONFIG, gyro << 3, 0),
            (_ACCEL_CONFIG, accel << 3, 0),
            (_ACCEL_CONFIG2, low_pass, 0),
            (_CONFIG, low_pass, 50_000),
        )
        rate_hz = whole("imu.rate_hz", config["rate_hz"], 50, 1000)
        super().__init__(i2c, config["address"], rate_hz, int32s(IMU_WORDS), steps)
        self.zeroing = bool(one_of("imu.zero_gyro", config["zero_gyro"], (False, True)))
        self._burst = bytearray(14)
        self._search = int32s(_SEARCH_WORDS)
        conversion = self._conversion = int32s(_CONVERSION_WORDS)
        for slot, (axis, sign) in enumerate(_parse_axes(config["axes"])):
            conversion[_SOURCE + slot] = 2 * axis
            conversion[_SOURCE + IMU_RATE + slot] = _GYRO_IN_BURST + 2 * axis
            conversion[_FULL_SCALE + slot] = sign * range_g * _GRAVITY_Q16
            conversion[_FULL_SCALE + IMU_RATE + slot] = sign * (
                range_dps * _HUNDRED_DEGREES_Q16 // 100
            )

    def _take_step(self, register: int, value: int) -> None:
        if register != _ACCEL_CONFIG2 or self._id != _MPU6050_ID:
            PolledSensor._take_step(self, register, value)

    def _measure(self) -> bool:
        self._i2c.readfrom_mem_into(self._address, _ACCEL_XOUT_H, self._burst)
        if not _convert(self._burst, self._conversion, self.sample):
            self._doubt()
            return False
        if self.zeroing:
            self.zeroing = not _find_zero(self.sample, self._search, self._conversion)
            return False
        return True
