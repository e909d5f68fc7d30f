"""MAVLink 2 for PX4 and ArduPilot: a heartbeat, and VISION_POSITION_ESTIMATE of a valid fix.

The float32 fields are put together from integers, so that sending allocates nothing.
"""

import math
import sys

from device.checks import whole, with_defaults
from device.estimation.fix import ATTITUDE, FIX_WORDS, HEADING_KNOWN, RESET_COUNT, SIGMA, VALID
from device.fixed import TICKS_MASK, elapsed_us, isqrt, magnitude, mul15, mul30
from device.outputs.angles import PI, atan2
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr8, ptr32

if TYPE_CHECKING:
    from typing import Any

# Slots of the link's state.
_SEQUENCE = const(0)  # [1] 0..255; never
_SYSTEM = const(_SEQUENCE + 1)  # [1] 1..255; never
_COMPONENT = const(_SYSTEM + 1)  # [1] 1..255; never
# The heading of the site's x axis, clockwise from north, with its cosine and sine.
_HEADING = const(_COMPONENT + 1)  # [1] rad Q15, 0..6.2832; never
_COS = const(_HEADING + 1)  # [1] Q15, -1..1; never
_SIN = const(_COS + 1)  # [1] Q15, -1..1; never
_LINK_WORDS = const(_SIN + 1)  # [end]

# The buffer holds a position frame, then a heartbeat. These are offsets in it.
_HEADER_BYTES = const(10)
_USEC = const(10)
_NORTH = const(18)  # then east and down
_ROLL = const(30)  # then pitch and yaw
_COVARIANCE = const(42)  # upper triangle of 6 x 6, by rows
_RESET_COUNTER = const(126)
_POSITION_BYTES = const(117)
_HEARTBEAT_BYTES = const(9)
_BUFFER_BYTES = const(150)

_HEARTBEAT = const(0)
_HEARTBEAT_CRC_EXTRA = const(50)
_VISION_POSITION_ESTIMATE = const(102)
_VISION_CRC_EXTRA = const(158)
_TYPE_ONBOARD_CONTROLLER = const(18)
_AUTOPILOT_INVALID = const(8)
_STATE_STANDBY = const(3)
_STATE_ACTIVE = const(4)

_UNKNOWN = const(0x3FFFFFFF)  # sent as NaN
_MAX_SIGMA = const(30 << 16)
# The least for a height that the fix does not promise. No more, since ArduPilot adds it to x and y.
_DOUBTFUL_SIGMA = const(1 << 16)

# The locator gives no variance for its attitude, so these are nominal: rad^2 Q20. That of an
# unknown angle is finite, since ArduPilot needs all six once the first is given.
_TILT_SIGMA_MRAD = const(50)
_YAW_SIGMA_MRAD = const(200)
_TILT_VARIANCE = const((_TILT_SIGMA_MRAD * _TILT_SIGMA_MRAD << 20) // 1_000_000)
_YAW_VARIANCE = const((_YAW_SIGMA_MRAD * _YAW_SIGMA_MRAD << 20) // 1_000_000)
# Uniform over the circle: a third of pi squared.
_UNKNOWN_VARIANCE = const((9_869_607 << 20) // 3 // 1_000_000)


@micropython.viper
def _put_float(buffer: ptr8, at: int, value: int, fraction_bits: int) -> int:
    """Store value / 2**fraction_bits as a little-endian float32."""
    mantissa = int(magnitude(value))
    exponent = 0
    if value == _UNKNOWN:
        mantissa = 0x400000
        exponent = 255
    elif mantissa:
        exponent = 150 - fraction_bits
        while mantissa >> 24:
            mantissa >>= 1
            exponent += 1
        while mantissa >> 23 == 0:
            mantissa <<= 1
            exponent -= 1
    buffer[at] = mantissa & 0xFF
    buffer[at + 1] = (mantissa >> 8) & 0xFF
    buffer[at + 2] = ((mantissa >> 16) & 0x7F | exponent << 7) & 0xFF
    buffer[at + 3] = ((value >> 31) & 0x80 | exponent >> 1) & 0xFF
    return 0


@micropython.viper
def _blend(a: int, a_weight: int, b: int, b_weight: int) -> int:
    """The weights are Q15."""
    return int(mul15(a, a_weight)) + int(mul15(b, b_weight))


@micropython.viper
def _variance(sigma: int) -> int:
    """m^2 Q20 from m Q16; never 0, which could be taken for a missing value."""
    if sigma > _MAX_SIGMA:
        sigma = _MAX_SIGMA
    sigma <<= 9
    return int(mul30(sigma, sigma)) + 1


@micropython.viper
def _put_position(buffer: ptr8, fix: ptr32, link: ptr32) -> int:
    cos = link[_COS]
    sin = link[_SIN]
    x = fix[0]
    y = fix[1]
    _put_float(buffer, _NORTH, int(_blend(x, cos, y, sin)), 16)
    _put_float(buffer, _NORTH + 4, int(_blend(x, sin, y, 0 - cos)), 16)
    _put_float(buffer, _NORTH + 8, 0 - fix[2], 16)
    x = int(_variance(fix[int(SIGMA)]))
    y = int(_variance(fix[int(SIGMA) + 1]))
    cos2 = (cos * cos) >> 15
    both = (cos * sin) >> 15
    _put_float(buffer, _COVARIANCE, int(_blend(x, cos2, y, 0x8000 - cos2)), 20)
    _put_float(buffer, _COVARIANCE + 4, int(_blend(x, both, y, 0 - both)), 20)
    _put_float(buffer, _COVARIANCE + 6 * 4, int(_blend(x, 0x8000 - cos2, y, cos2)), 20)
    _put_float(buffer, _COVARIANCE + 11 * 4, int(_variance(fix[int(SIGMA) + 2])), 20)
    buffer[_RESET_COUNTER] = fix[int(RESET_COUNT)] & 0xFF
    return 0


@micropython.viper
def _put_attitude(buffer: ptr8, fix: ptr32, link: ptr32) -> int:
    """From a forward-left-up body in the site to a forward-right-down one in NED."""
    w = (fix[int(ATTITUDE)] + 0x2000) >> 14
    x = (fix[int(ATTITUDE) + 1] + 0x2000) >> 14
    y = (fix[int(ATTITUDE) + 2] + 0x2000) >> 14
    z = (fix[int(ATTITUDE) + 3] + 0x2000) >> 14
    roll = _UNKNOWN
    pitch = _UNKNOWN
    yaw = _UNKNOWN
    tilt_variance = _UNKNOWN_VARIANCE
    yaw_variance = _UNKNOWN_VARIANCE
    if w | x | y | z:
        # The site's up direction along the body's axes, Q14.
        up_left = (y * z + w * x) >> 13
        up_up = (w * w + z * z - x * x - y * y) >> 14
        level = int(isqrt(up_left * up_left + up_up * up_up))
        roll = int(atan2(up_left, up_up))
        pitch = int(atan2((x * z - w * y) >> 13, level))
        tilt_variance = _TILT_VARIANCE
        if fix[int(HEADING_KNOWN)]:
            along_x = (w * w + x * x - y * y - z * z) >> 14
            yaw = link[_HEADING] - int(atan2((x * y + w * z) >> 13, along_x))
            if yaw > int(PI):
                yaw -= 2 * int(PI)
            yaw_variance = _YAW_VARIANCE
    _put_float(buffer, _ROLL, roll, 15)
    _put_float(buffer, _ROLL + 4, pitch, 15)
    _put_float(buffer, _ROLL + 8, yaw, 15)
    _put_float(buffer, _COVARIANCE + 15 * 4, tilt_variance, 20)
    _put_float(buffer, _COVARIANCE + 18 * 4, tilt_variance, 20)
    _put_float(buffer, _COVARIANCE + 20 * 4, yaw_variance, 20)
    return 0


@micropython.viper
def _add_time(buffer: ptr8, step_us: int) -> int:
    """Advance the 64-bit time stamp where it lies."""
    at = _USEC
    while step_us and at < _NORTH:
        step_us += buffer[at]
        buffer[at] = step_us & 0xFF
        step_us >>= 8
        at += 1
    return 0


@micropython.viper
def _seal(buffer: ptr8, start: int, length: int, message: int, crc_extra: int, link: ptr32) -> int:
    """Put a header before a payload and a checksum after it. Returns the frame's end."""
    end = start + _HEADER_BYTES + length
    # MAVLink 2 drops trailing zeros. Here only a reset counter of 0 can be one.
    if buffer[end - 1] == 0:
        end -= 1
    buffer[start] = 0xFD
    buffer[start + 1] = (end - start - _HEADER_BYTES) & 0xFF
    at = start + 2
    while at < start + _HEADER_BYTES:
        buffer[at] = 0
        at += 1
    buffer[start + 4] = link[_SEQUENCE] & 0xFF
    buffer[start + 5] = link[_SYSTEM] & 0xFF
    buffer[start + 6] = link[_COMPONENT] & 0xFF
    buffer[start + 7] = message & 0xFF
    link[_SEQUENCE] = (link[_SEQUENCE] + 1) & 0xFF
    buffer[end] = crc_extra & 0xFF
    crc = 0xFFFF
    at = start + 1
    while at <= end:  # CRC-16/MCRF4XX
        byte = (buffer[at] ^ crc) & 0xFF
        byte = (byte ^ byte << 4) & 0xFF
        crc = crc >> 8 ^ byte << 8 ^ byte << 3 ^ byte >> 4
        at += 1
    buffer[end] = crc & 0xFF
    buffer[end + 1] = (crc >> 8) & 0xFF
    return end + 2


class MavlinkOutput:
    """Feeds a flight controller through a machine.UART that runs at config["baud"].

    `skipped` counts the messages left out because the one before had not yet gone.
    """

    BAUD = 921_600  # unless the configuration gives another

    def __init__(self, uart: "Any", config: dict) -> None:
        defaults = {
            "baud": self.BAUD,
            "rate_hz": 40,
            "heading_deg": 90,
            "system_id": 1,
            "component_id": 197,  # visual-inertial odometry
            "chunk_bytes": None,
        }
        config = with_defaults("mavlink", config, defaults)
        self._rate_hz = whole("mavlink.rate_hz", config["rate_hz"], 30, 50)
        # Ten bits a byte, and a tenth to spare.
        least_baud = 11 * (self._rate_hz * (_POSITION_BYTES + 12) + _HEARTBEAT_BYTES + 12)
        baud = whole("mavlink.baud", config["baud"], least_baud, 10_000_000)
        chunk_bytes = config["chunk_bytes"]
        if chunk_bytes is None:
            # The stm32 port has no transmit buffer and waits for every byte, so it gets 100 us
            # of them at a time. The buffers of the others hold both frames.
            chunk_bytes = max(1, baud // 100_000) if sys.platform == "pyboard" else _BUFFER_BYTES
        self._chunk_bytes = whole("mavlink.chunk_bytes", chunk_bytes, 1, _BUFFER_BYTES)
        self._chunk_us = self._chunk_bytes * 10_000_000 // baud
        heading = config["heading_deg"]
        if type(heading) not in (int, float) or not -360 <= heading <= 360:
            raise ValueError("mavlink.heading_deg must be -360 to 360, not %r" % (heading,))
        heading = math.radians(heading % 360)
        link = self._link = int32s(_LINK_WORDS)
        link[_SYSTEM] = whole("mavlink.system_id", config["system_id"], 1, 255)
        link[_COMPONENT] = whole("mavlink.component_id", config["component_id"], 1, 255)
        link[_HEADING] = round(heading * 0x8000)
        link[_COS] = round(math.cos(heading) * 0x8000)
        link[_SIN] = round(math.sin(heading) * 0x8000)
        self.skipped = 0
        self._uart = uart
        self._buffer = bytearray(_BUFFER_BYTES)
        self._fix = int32s(FIX_WORDS)
        self._period_us = 1_000_000 // self._rate_hz
        self._beat_us = -1  # when the last message was due
        self._stamp_us = 0  # the `ticks_us` that the time stamp stands for
        self._until_heartbeat = 0
        self._sent = 0
        self._end = 0

    def poll(self, now_us: int, locator: "Any") -> int:
        """Send what is due and the UART can take. Returns the microseconds until there is more."""
        since_us = elapsed_us(now_us, self._beat_us) & TICKS_MASK
        if since_us >= self._period_us or self._beat_us < 0:
            # Keep the beat, but do not try to catch up on lost ones.
            since_us -= self._period_us
            if since_us >= self._period_us or self._beat_us < 0:
                since_us = 0
            self._beat_us = (now_us - since_us) & TICKS_MASK
            self._compose(now_us, locator)
        if self._sent < self._end and self._uart.txdone():
            self._write_chunk()
        return self._chunk_us if self._sent < self._end else self._period_us - since_us

    def _write_chunk(self) -> None:
        count = min(self._chunk_bytes, self._end - self._sent)
        self._sent += self._uart.write(self._buffer, self._sent, count) or 0

    def _compose(self, now_us: int, locator: "Any") -> None:
        if self._sent < self._end or not self._uart.txdone():
            self.skipped += 1
            return
        buffer = self._buffer
        fix = self._fix
        link = self._link
        _add_time(buffer, (now_us - self._stamp_us) & TICKS_MASK)
        self._stamp_us = now_us
        locator.read(now_us, fix)
        if fix[VALID]:
            if fix[SIGMA + 2] < _DOUBTFUL_SIGMA and locator.settings["horizontal"]:
                fix[SIGMA + 2] = _DOUBTFUL_SIGMA
            _put_position(buffer, fix, link)
            _put_attitude(buffer, fix, link)
            self._sent = 0
            end = _seal(
                buffer, 0, _POSITION_BYTES, _VISION_POSITION_ESTIMATE, _VISION_CRC_EXTRA, link
            )
        else:
            end = self._sent = _RESET_COUNTER + 3  # where a position frame would end
        if self._until_heartbeat == 0:
            self._until_heartbeat = self._rate_hz
            at = end + _HEADER_BYTES
            for offset in range(_HEARTBEAT_BYTES):
                buffer[at + offset] = 0
            buffer[at + 4] = _TYPE_ONBOARD_CONTROLLER
            buffer[at + 5] = _AUTOPILOT_INVALID
            buffer[at + 7] = _STATE_ACTIVE if fix[VALID] else _STATE_STANDBY
            buffer[at + 8] = 3  # the protocol's version field
            end = _seal(buffer, end, _HEARTBEAT_BYTES, _HEARTBEAT, _HEARTBEAT_CRC_EXTRA, link)
        self._until_heartbeat -= 1
        self._end = end
