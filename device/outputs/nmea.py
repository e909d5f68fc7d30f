"""NMEA 0183 as a GPS receiver sends it: GGA, RMC and, for a valid fix, GST."""

import sys

from device.checks import whole, with_defaults
from device.estimation.fix import FIX_WORDS, SIGMA, VALID
from device.fixed import COUNT_MASK, isqrt, magnitude, mul15
from device.outputs import earth as on_earth
from device.outputs.angles import atan2
from device.outputs.beat import MICROSECONDS, SECONDS, new_beat, strike, until_due_us
from device.outputs.earth import new_earth, put_angle
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr8, ptr32

if TYPE_CHECKING:
    from typing import Any

# In a sentence's pattern, the letter a stands for the digits of the first field, b for those of
# the second, and so on. A negative field is one character.
_TIME = const(0)  # [1] hhmmsscc, 0..23595999; each fix
_DATE = const(_TIME + 1)  # [1] ddmmyy, 0..311299; each fix
# Degrees and minutes, millionths of a minute, and the hemisphere.
_LATITUDE = const(_DATE + 1)  # [3] -90..999999; each valid fix
_LONGITUDE = const(_LATITUDE + 3)  # [3] -90..999999; each valid fix
# Its sign, and its size.
_ALTITUDE = const(_LONGITUDE + 3)  # [2] mm, -45..9999999; each valid fix
_SPEED = const(_ALTITUDE + 2)  # [1] hundredths of a knot, 0..99999; each valid fix
_COURSE = const(_SPEED + 1)  # [1] tenths of a degree, 0..3599; each valid fix
# North, east and up.
_SIGMAS = const(_COURSE + 1)  # [3] mm, 0..20001; each valid fix
_FIELD_WORDS = const(_SIGMAS + 3)  # [end]

# Twelve satellites and a dilution of 1 are nominal: receivers refuse a fix with only a few.
_WITH_FIX = (
    b"$GPGGA,aaaaaa.aa,cccc.dddddd,e,fffff.gggggg,h,1,12,1.0,ijjjj.jjj,M,0.0,M,,",
    b"$GPRMC,aaaaaa.aa,A,cccc.dddddd,e,fffff.gggggg,h,kkk.kk,lll.l,bbbbbb,,,A",
    b"$GPGST,aaaaaa.aa,,,,,mm.mmm,nn.nnn,oo.ooo",
)
_WITHOUT_FIX = (b"$GPGGA,aaaaaa.aa,,,,,0,00,99.9,,,,,,", b"$GPRMC,aaaaaa.aa,V,,,,,,,bbbbbb,,,N")
_ENDING_BYTES = const(5)  # *, the checksum, CR and LF
_SENTENCE_BYTES = const(82)  # the standard's limit

_FIRST_YEAR = const(25)  # a tag has no calendar, and starts on 1 January 2025
_DAY_S = const(24 * 3600)
_MAX_SIGMA = const(20 << 16)
_DOUBTFUL_SIGMA = const(1 << 16)  # the least for a height that the fix does not promise
_MAX_SPEED = const(64 << 16)
_CENTIKNOTS_PER_M_S = const((100 * 3600 * 128 + 926) // 1852)  # Q7
_DECIDEGREES_PER_RAD = const(573)


@micropython.viper
def _put_time(fields: ptr32, beat: ptr32) -> int:
    second = beat[int(SECONDS)] % _DAY_S
    clock = second // 3600 * 10_000 + second // 60 % 60 * 100 + second % 60
    fields[_TIME] = clock * 100 + beat[int(MICROSECONDS)] // 10_000
    day = beat[int(SECONDS)] // _DAY_S
    months = 12 * _FIRST_YEAR
    while True:
        month = months % 12 + 1
        length = 30 + ((month + (month >> 3)) & 1)
        if month == 2:
            length = 28 if (months // 12) & 3 else 29
        if day < length:
            break
        day -= length
        months += 1
    fields[_DATE] = (day + 1) * 10_000 + month * 100 + months // 12
    return 0


@micropython.viper
def _limited(value: int, limit: int) -> int:
    if int(magnitude(value)) <= limit:
        return value
    return limit if value > 0 else 0 - limit


@micropython.viper
def _length(a: int, b: int) -> int:
    return int(isqrt(a * a + b * b))


@micropython.viper
def _put_place(fields: ptr32, fix: ptr32, earth: ptr32) -> int:
    south = int(put_angle(fields, _LATITUDE, earth, int(on_earth.LATITUDE), fix))
    west = int(put_angle(fields, _LONGITUDE, earth, int(on_earth.LONGITUDE), fix))
    fields[_LATITUDE + 2] = 0 - (0x53 if south else 0x4E)  # S, N
    fields[_LONGITUDE + 2] = 0 - (0x57 if west else 0x45)  # W, E
    altitude_mm = earth[int(on_earth.ALTITUDE_MM)] + int(mul15(fix[2], 500))
    fields[_ALTITUDE] = 0 - 0x2D if altitude_mm < 0 else 0  # -, or a leading zero
    fields[_ALTITUDE + 1] = int(_limited(int(magnitude(altitude_mm)), 9_999_999))
    return 0


@micropython.viper
def _put_motion_and_sigmas(fields: ptr32, fix: ptr32, earth: ptr32) -> int:
    x = (int(_limited(fix[3], _MAX_SPEED)) + 0x80) >> 8
    y = (int(_limited(fix[4], _MAX_SPEED)) + 0x80) >> 8
    fields[_SPEED] = int(mul15(int(_length(x, y)), _CENTIKNOTS_PER_M_S))
    turn = int(mul15(int(atan2(y, x)), _DECIDEGREES_PER_RAD))
    fields[_COURSE] = (earth[int(on_earth.HEADING)] - turn + 3600) % 3600
    for axis in range(3):
        sigma = int(_limited(fix[int(SIGMA) + axis], _MAX_SIGMA))
        fields[_SIGMAS + axis] = int(mul15(sigma, 500))
    x = fields[_SIGMAS]
    y = fields[_SIGMAS + 1]
    cos = earth[int(on_earth.COS)]
    sin = earth[int(on_earth.SIN)]
    fields[_SIGMAS] = int(_length(int(mul15(x, cos)), int(mul15(y, sin))))
    fields[_SIGMAS + 1] = int(_length(int(mul15(x, sin)), int(mul15(y, cos))))
    return 0


@micropython.viper
def _spell(out: ptr8, pattern: ptr8, length: int, fields: ptr32) -> int:
    """Write one sentence, backwards since digits come lowest first. Gives its size in bytes."""
    checksum = 0
    field = 0
    rest = 0
    at = length - 1
    while at:
        character = pattern[at]
        if character >= 0x61:
            if character != field:
                field = character
                rest = fields[character - 0x61]
            if rest < 0:
                character = 0 - rest
            else:
                higher = rest // 10
                character = 0x30 + rest - 10 * higher
                rest = higher
        out[at] = character
        checksum ^= character
        at -= 1
    out[0] = pattern[0]
    out[length] = 0x2A
    for place in range(2):
        digit = (checksum >> (4 - 4 * place)) & 15
        out[length + 1 + place] = digit + (0x30 if digit < 10 else 0x37)
    out[length + 3] = 0x0D
    out[length + 4] = 0x0A
    return length + _ENDING_BYTES


class NmeaOutput:
    """Stands in for a GPS receiver, on a machine.UART that runs at config["baud"].

    `skipped` counts the fixes left out because the one before had not yet gone.
    """

    BAUD = 115_200  # unless the configuration gives another

    def __init__(self, uart: "Any", config: dict) -> None:
        defaults = {"origin": None, "heading_deg": 90, "baud": self.BAUD, "rate_hz": None}
        config = with_defaults("nmea", config, defaults)
        heading = config["heading_deg"]
        if type(heading) not in (int, float) or not -360 <= heading <= 360:
            raise ValueError("nmea.heading_deg must be -360 to 360, not %r" % (heading,))
        self._earth = new_earth(config["origin"], heading)
        baud = whole("nmea.baud", config["baud"], 4800, 10_000_000)
        # Ten bits a byte, and a fifth to spare.
        fits_hz = baud // (12 * sum(len(pattern) + _ENDING_BYTES for pattern in _WITH_FIX))
        rate_hz = min(10, fits_hz) if config["rate_hz"] is None else config["rate_hz"]
        self._beat = new_beat(whole("nmea.rate_hz at this baud", rate_hz, 1, min(50, fits_hz)))
        # The stm32 port has no transmit buffer and waits for every byte.
        self._chunk_bytes = (
            max(1, baud // 100_000) if sys.platform == "pyboard" else _SENTENCE_BYTES
        )
        self._byte_us = 10_000_000 // baud
        self.skipped = 0
        self._uart = uart
        self._fix = int32s(FIX_WORDS)
        self._fields = int32s(_FIELD_WORDS)
        self._buffer = bytearray(_SENTENCE_BYTES)
        self._with_fix = [bytearray(pattern) for pattern in _WITH_FIX]
        self._without_fix = [bytearray(pattern) for pattern in _WITHOUT_FIX]
        self._patterns = self._with_fix
        self._unspelt = self._sent = self._end = 0
        self._is_busy = False

    def poll(self, now_us: int, locator: "Any") -> int:
        """Do one small step. Gives the microseconds until there is more to do."""
        wait_us = until_due_us(self._beat, now_us)
        if wait_us <= 0:
            self._read(now_us, locator)
            return 0
        return self._go_on() if self._is_busy else wait_us

    def _read(self, now_us: int, locator: "Any") -> None:
        strike(self._beat, now_us)
        if self._is_busy:
            self.skipped = self.skipped % COUNT_MASK + 1
            return
        locator.read(now_us, self._fix)
        _put_time(self._fields, self._beat)
        self._patterns = self._without_fix
        if self._fix[VALID]:
            if self._fix[SIGMA + 2] < _DOUBTFUL_SIGMA and locator.settings["horizontal"]:
                self._fix[SIGMA + 2] = _DOUBTFUL_SIGMA
            _put_place(self._fields, self._fix, self._earth)
            _put_motion_and_sigmas(self._fields, self._fix, self._earth)
            self._patterns = self._with_fix
        self._unspelt = len(self._patterns)
        self._is_busy = True

    def _go_on(self) -> int:
        """A write to an idle UART never waits on rp2 and esp32, whose buffers hold a sentence."""
        if self._sent == self._end:
            self._spell_next()
            return 0
        count = min(self._chunk_bytes, self._end - self._sent)
        if self._uart.txdone():
            self._sent += self._uart.write(self._buffer, self._sent, count) or 0
            self._is_busy = self._sent < self._end or self._unspelt > 0
        return count * self._byte_us

    def _spell_next(self) -> None:
        pattern = self._patterns[-self._unspelt]
        self._unspelt -= 1
        self._end = _spell(self._buffer, pattern, len(pattern), self._fields)
        self._sent = 0
