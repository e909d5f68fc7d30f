"""The sentences as pynmea2 reads them and PROJ maps them back, from kernels held to 32 bits."""

import datetime
import math
import sys
from array import array
from random import Random

import pynmea2
import pytest
from pyproj import Transformer

from device.outputs import beat
from device.outputs.nmea import NmeaOutput
from host_tools.runtimes.checked import CheckedDevice
from tests.device.outputs.test_mavlink import TICKS_AT_START_US, Uart

CheckedOutput = CheckedDevice().module("device.outputs.nmea").NmeaOutput
ZURICH = "47.376912345,8.541745678,408.25"


class Fix:
    """Stands in for the locator."""

    def __init__(self, at=(1, 2, 3), velocity=(0, 0, 0), sigma=(0.1, 0.2, 0.3), valid=1):
        self.settings = {"horizontal": False}
        metres = [round(value * 2**16) for value in (*at, *velocity, *sigma)]
        self.values = array("i", [*metres, valid, 0, 0, 0, 0, 0, 0])

    def read(self, now_us, out):
        out[:] = self.values


def run(output, uart, fix, seconds):
    """The sentences of so long a time."""
    end_us, start = uart.now_us + seconds * 1e6, len(uart.data)
    while uart.now_us < end_us:
        wait_us = output.poll((TICKS_AT_START_US + uart.now_us) & 0x3FFFFFFF, fix)
        uart.now_us += min(max(wait_us, 50), 5000)
    *lines, rest = uart.data[start:].decode("ascii").split("\r\n")
    assert rest == "" and all(len(line) <= 80 for line in lines)
    return [pynmea2.parse(line, check=True) for line in lines]


def once(fix, **config):
    uart = Uart(115_200)
    return run(CheckedOutput(uart, {"origin": ZURICH} | config), uart, fix, 0.09)


@pytest.mark.parametrize(
    "origin",
    [ZURICH, "-33.8567844,151.2152967,-3", "0,0", "-0.00001, -0.00002, 2", "60,180,8848"]
    + ["-60,-179.99999999", "+40.99999999,-73.99999999,10"],
)
def test_a_position_within_200_m_of_the_origin_is_read_back_within_1_cm(origin):
    latitude, longitude, altitude = [*map(float, origin.split(",")), 0][:3]
    to_east_north_up = Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        f"+lat_0={latitude} +lon_0={longitude} +h_0={altitude}"
    ).transform
    random = Random(origin)
    for reach_m in (0, 1, 3, 10, 30, 140, 140, 140):
        x, y, z = (random.uniform(-1, 1) * most for most in (reach_m, reach_m, 10))
        heading = random.uniform(-360, 360)
        gga, rmc, _ = once(Fix((x, y, z)), origin=origin, heading_deg=heading)
        cos, sin = math.cos(math.radians(heading)), math.sin(math.radians(heading))
        found = to_east_north_up(gga.longitude, gga.latitude, gga.altitude)
        assert math.dist(found, (x * sin - y * cos, x * cos + y * sin, z)) < 0.01
        assert (rmc.latitude, rmc.longitude) == (gga.latitude, gga.longitude)
        assert gga.is_valid and rmc.is_valid and abs(gga.longitude) <= 180


def test_by_default_x_is_east_and_y_is_north():
    gga, rmc, gst = once(Fix((100, 0, 0), (3, 4, 9)), origin="0,0")
    assert (gga.latitude, gga.longitude) == pytest.approx((0, 100 / 111_319.49), abs=1e-8)
    assert rmc.spd_over_grnd == pytest.approx(5 * 3600 / 1852, abs=0.01)
    assert rmc.true_course == pytest.approx(36.9, abs=0.1)
    assert (gst.std_dev_latitude, gst.std_dev_longitude, gst.std_dev_altitude) == (0.2, 0.1, 0.3)


def test_course_and_deviations_turn_with_the_heading():
    _, rmc, gst = once(Fix(velocity=(0, 1, 0)), heading_deg=30)
    assert rmc.true_course == pytest.approx(300, abs=0.1)
    expected = (math.hypot(0.1 * 0.866, 0.2 * 0.5), math.hypot(0.1 * 0.5, 0.2 * 0.866))
    assert (gst.std_dev_latitude, gst.std_dev_longitude) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_largest_values_overflow_nothing(sign):
    fix = Fix((sign * 4000,) * 3, (sign * 4000,) * 3, (16000,) * 3)
    gga, _, gst = once(fix, origin="85,0,9000", heading_deg=45)
    assert gga.latitude == pytest.approx(85 + sign * 0.0506, abs=0.001)
    assert gst.std_dev_altitude == 20


def test_a_height_that_is_not_promised_has_a_deviation_of_at_least_a_metre():
    fix = Fix()
    fix.settings["horizontal"] = True
    assert once(fix)[2].std_dev_altitude == 1


def test_an_invalid_fix_is_sent_as_no_fix_and_no_position():
    gga, rmc = once(Fix(valid=0))
    assert (gga.gps_qual, gga.lat, gga.lon, gga.altitude) == (0, "", "", None)
    assert (rmc.status, rmc.lat, rmc.lon) == ("V", "", "")


@pytest.mark.parametrize(("baud", "rate_hz"), [(115_200, 10), (9600, 3), (4800, 1)])
def test_the_rate_suits_the_baud_and_time_runs_on_as_the_clock_comes_round(baud, rate_hz):
    uart = Uart(baud, takes=30)
    output = NmeaOutput(uart, {"origin": ZURICH, "baud": baud})
    times = [each.datetime for each in run(output, uart, Fix(), 2.999)[1::3]]
    assert (len(times), output.skipped) == (3 * rate_hz, 0)
    span_s = (times[-1] - times[0]).total_seconds()
    assert span_s == pytest.approx(3 - 1 / rate_hz, abs=0.011)


@pytest.mark.parametrize("days", [0, 30, 31, 58, 59, 212, 243, 364, 365, 1154, 1155])
def test_the_date_follows_the_calendar(days):
    uart = Uart(115_200)
    output = CheckedOutput(uart, {"origin": ZURICH})
    output._beat[beat.SECONDS] = 86_400 * days + 85_000
    _, rmc, _ = run(output, uart, Fix(), 0.09)
    since = datetime.timedelta(days, 85_000 + 1072.24)  # the last is what `ticks_us` began with
    assert rmc.datetime == datetime.datetime(2025, 1, 1, tzinfo=datetime.UTC) + since


def test_an_stm32_waits_for_one_byte_at_a_time(monkeypatch):
    monkeypatch.setattr(sys, "platform", "pyboard")
    uart = Uart(115_200, buffered=False)
    assert len(run(NmeaOutput(uart, {"origin": ZURICH}), uart, Fix(), 0.19)) == 6
    assert uart.longest_wait_us < 100


def test_a_uart_that_is_stuck_holds_nothing_up():
    uart = Uart(115_200)
    uart.done_us = math.inf
    output = NmeaOutput(uart, {"origin": ZURICH})
    assert (run(output, uart, Fix(), 0.95), output.skipped) == ([], 9)


@pytest.mark.parametrize(
    ("key", "value"),
    [("origin", wrong) for wrong in (None, [47.3, 8.5], "47", "86,0", "0,181", "1,2,3,4", "1,")]
    + [("origin", wrong) for wrong in ("47N,8E", "1e1,0", "nan,0", "--1,0", "1.2.3,0", "1,2,9001")]
    + [("heading_deg", math.nan), ("heading_deg", "N"), ("baud", 1200), ("rate_hz", 50), ("x", 1)],
)
def test_a_wrong_setting_is_named(key, value):
    with pytest.raises(ValueError, match=f"nmea.{key}"):
        NmeaOutput(None, {"origin": ZURICH, key: value})
