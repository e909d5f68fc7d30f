"""From a site's metres to latitude and longitude on the WGS 84 ellipsoid.

A float32 holds a latitude only to 40 cm, so an angle is whole minutes and millionths of a minute.
The site is laid flat on the ground at its origin.
"""

import math

from device.fixed import mul30
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr32

if TYPE_CHECKING:
    from device.viper import Ints

# One angle: its value at the origin, rounded down, and its change along the site's x and y.
_MINUTES = const(0)  # [1] -10800..10800; never
_MILLIONTHS = const(_MINUTES + 1)  # [1] 0..999999; never
_PER_METRE = const(_MILLIONTHS + 1)  # [2] millionths of a minute Q17, -8000..8000; never
ANGLE_WORDS = const(_PER_METRE + 2)  # [end]

LATITUDE = const(0)  # [1 x ANGLE_WORDS]
LONGITUDE = const(LATITUDE + ANGLE_WORDS)  # [1 x ANGLE_WORDS]
ALTITUDE_MM = const(LONGITUDE + ANGLE_WORDS)  # [1] mm, -1000000..9000000; never
# The bearing of the site's x axis, clockwise from north, with its cosine and sine.
HEADING = const(ALTITUDE_MM + 1)  # [1] tenths of a degree, 0..3600; never
COS = const(HEADING + 1)  # [1] Q15, -1..1; never
SIN = const(COS + 1)  # [1] Q15, -1..1; never
WORDS = const(SIN + 1)  # [end]

_MILLION = const(1_000_000)
_HALF_TURN_MINUTES = const(180 * 60)
_EQUATOR_M = const(6_378_137)
_ECCENTRICITY_SQUARED = 0.00669437999


def new_earth(origin: object, heading_deg: float) -> "Ints":
    """`origin` is text, since a board's JSON reader would round numbers to float32."""
    latitude, longitude, altitude = _parse_origin(origin)
    earth = int32s(WORDS)
    earth[ALTITUDE_MM] = altitude // _MILLION
    heading = math.radians(heading_deg % 360)
    cos, sin = math.cos(heading), math.sin(heading)
    earth[HEADING] = round(10 * (heading_deg % 360))
    earth[COS], earth[SIN] = round(cos * 0x8000), round(sin * 0x8000)
    parallel = math.radians(latitude / 1e9)
    squeeze = 1 - _ECCENTRICITY_SQUARED * math.sin(parallel) ** 2
    across_m = _EQUATOR_M / math.sqrt(squeeze)
    north_radius_m = across_m * (1 - _ECCENTRICITY_SQUARED) / squeeze + altitude / 1e9
    east_radius_m = (across_m + altitude / 1e9) * math.cos(parallel)
    _set_angle(earth, LATITUDE, latitude, cos / north_radius_m, sin / north_radius_m)
    _set_angle(earth, LONGITUDE, longitude, sin / east_radius_m, -cos / east_radius_m)
    return earth


def _set_angle(earth: "Ints", at: int, nanodegrees: int, *radians_per_m: float) -> None:
    millionths = (6 * nanodegrees + 50) // 100
    earth[at + _MINUTES], earth[at + _MILLIONTHS] = divmod(millionths, _MILLION)
    for axis in range(2):
        earth[at + _PER_METRE + axis] = round(math.degrees(radians_per_m[axis]) * 60e6 * (1 << 17))


def _parse_origin(origin: object) -> list:
    """Latitude, longitude and altitude, each times 10**9."""
    values = [_billionths(part) for part in origin.split(",")] if isinstance(origin, str) else []
    values += [0] if len(values) == 2 else []
    limits = ((-85, 85), (-180, 180), (-1000, 9000))
    if len(values) != 3 or not all(
        value is not None and low * 10**9 <= value <= high * 10**9
        for value, (low, high) in zip(values, limits)  # noqa: B905
    ):
        raise ValueError(
            'nmea.origin must be text such as "47.3769,8.5417,408": latitude (-85 to 85), '
            "longitude, and optionally metres of altitude; not %r" % (origin,)
        )
    return values


def _billionths(text: str) -> "int | None":
    text = text.strip()
    units, _, fraction = (text[1:] if text[:1] in "+-" else text).partition(".")
    if not units + fraction or (units + fraction).strip("0123456789"):
        return None
    value = int(units + (fraction + "0" * 9)[:9])
    return -value if text[0] == "-" else value


@micropython.viper
def put_angle(out: ptr32, at: int, earth: ptr32, angle: int, fix: ptr32) -> int:
    """Store the size of LATITUDE or LONGITUDE: degrees * 100 + minutes, then the millionths.

    Gives 1 for south or west.
    """
    eighths = int(mul30(fix[0], earth[angle + _PER_METRE]))
    eighths += int(mul30(fix[1], earth[angle + _PER_METRE + 1]))
    millionths = earth[angle + _MILLIONTHS] + ((eighths + 4) >> 3)
    minutes = earth[angle + _MINUTES] + millionths // _MILLION + _HALF_TURN_MINUTES
    minutes = minutes % (2 * _HALF_TURN_MINUTES) - _HALF_TURN_MINUTES
    millionths %= _MILLION
    negative = 0
    if minutes < 0:
        negative = 1
        minutes = 0 - minutes
        if millionths:
            minutes -= 1
            millionths = _MILLION - millionths
    out[at] = minutes + minutes // 60 * 40
    out[at + 1] = millionths
    return negative
