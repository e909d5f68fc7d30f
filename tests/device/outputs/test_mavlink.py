"""The stream as pymavlink decodes it, from kernels that fail beyond 32 bits."""

import math
import sys
from array import array
from random import Random

import pytest
from pymavlink.dialects.v20 import common
from scipy.spatial.transform import Rotation

from device.outputs.mavlink import MavlinkOutput
from host_tools.runtimes.checked import CheckedDevice

CheckedOutput = CheckedDevice().module("device.outputs.mavlink").MavlinkOutput
TICKS_AT_START_US = (1 << 30) - 1_500_000


class Fix:
    """Stands in for the locator."""

    def __init__(self, at=(1, 2, 3), sigma=(0.1, 0.2, 0.3), resets=0, turn=None, heading=False):
        x, y, z, w = turn.as_quat() if turn else (0, 0, 0, 0)
        metres = [round(value * 2**16) for value in (*at, 9, 9, 9, *sigma)]
        attitude = [round(value * 2**28) for value in (w, x, y, z)]
        self.values = array("i", [*metres, 1, resets, *attitude, heading])
        self.settings = {"horizontal": False}

    def read(self, now_us, out):
        out[:] = self.values


class Uart:
    """With a buffer, as on rp2 and esp32, or waiting for each byte, as on stm32."""

    def __init__(self, baud=921_600, buffered=True, takes=256):
        self.byte_us, self.buffered, self.takes = 10e6 / baud, buffered, takes
        self.now_us = self.done_us = self.longest_wait_us = 0
        self.data = bytearray()

    def txdone(self):
        return self.now_us >= self.done_us

    def write(self, buffer, offset, count):
        assert self.txdone(), "a write into a full buffer would block"
        count = min(count, self.takes)
        self.data += buffer[offset : offset + count]
        self.done_us = self.now_us + math.ceil(count * self.byte_us)
        if not self.buffered:
            self.longest_wait_us = max(self.longest_wait_us, self.done_us - self.now_us)
            self.now_us = self.done_us
        return count or None

    def run(self, output, fix, duration_s):
        end_us = self.now_us + duration_s * 1e6
        while self.now_us < end_us:
            wait_us = output.poll((TICKS_AT_START_US + self.now_us) % (1 << 30), fix)
            self.now_us += wait_us + 37

    def messages(self, kind=None):
        decoded = common.MAVLink(None).parse_buffer(bytes(self.data)) or []
        return [message for message in decoded if kind in (None, message.get_type())]


def position(fix, **config):
    uart = Uart()
    CheckedOutput(uart, config).poll(0, fix)
    return uart.messages("VISION_POSITION_ESTIMATE")[0]


@pytest.mark.parametrize(
    ("config", "ned"),
    [
        ({}, (2, 1, -3)),  # x east, y north
        ({"heading_deg": 0}, (1, -2, -3)),  # x north, y west
        ({"heading_deg": 180}, (-1, 2, -3)),
        ({"heading_deg": -90}, (-2, -1, -3)),
        ({"heading_deg": 30.0}, (1.8660, -1.2321, -3)),
    ],
)
def test_position_is_north_east_down_in_metres(config, ned):
    message = position(Fix(at=(1, 2, 3)), **config)
    assert (message.x, message.y, message.z) == pytest.approx(ned, abs=1e-4)


@pytest.mark.parametrize(("sigma_m", "variance_m2"), [(0.3, 1), (2, 4)])
def test_a_height_that_is_not_promised_is_never_sent_as_better_than_a_metre(sigma_m, variance_m2):
    fix = Fix(sigma=(0.1, 0.1, sigma_m))
    fix.settings["horizontal"] = True
    covariance = position(fix).covariance
    assert (covariance[0], covariance[11]) == pytest.approx((0.01, variance_m2), abs=1e-3)


@pytest.mark.parametrize("metres", [0, 2**-16, -0.75, 255.5, -1000.25])
def test_floats_are_exact(metres):
    message = position(Fix(at=(metres, -metres, metres)))
    assert (message.x, message.y, message.z) == (-metres, metres, -metres)


@pytest.mark.parametrize(
    ("heading_deg", "north", "across", "east"),
    [(90, 0.04, 0, 0.01), (0, 0.01, 0, 0.04), (45, 0.025, -0.015, 0.025)],
)
def test_variances_are_turned_with_the_axes(heading_deg, north, across, east):
    covariance = position(Fix(sigma=(0.1, 0.2, 0.3)), heading_deg=heading_deg).covariance
    expected = [north, across, 0, 0, 0, 0, east, 0, 0, 0, 0, 0.09, 0, 0, 0]
    assert covariance[:15] == pytest.approx(expected, abs=1e-5)


def test_a_variance_is_never_zero_and_never_wraps():
    covariance = position(Fix(sigma=(0, 5000, 0))).covariance
    assert covariance[0] == pytest.approx(900)
    assert 0 < covariance[6] == covariance[11] < 3e-6


def test_unknown_angles_are_nan_with_large_finite_variances():
    message = position(Fix())
    assert all(map(math.isnan, (message.roll, message.pitch, message.yaw)))
    assert message.covariance[15:] == pytest.approx([3.29, 0, 0, 3.29, 0, 3.29], abs=0.01)


def test_tilt_is_sent_before_the_heading_is_known():
    message = position(Fix(turn=Rotation.from_euler("ZYX", (2, 0.2, 0.1))))
    assert (message.roll, message.pitch) == pytest.approx((0.1, -0.2), abs=5e-4)
    assert math.isnan(message.yaw)
    assert message.covariance[15:] == pytest.approx([0.0025, 0, 0, 0.0025, 0, 3.29], rel=0.01)


@pytest.mark.parametrize(
    ("axis", "degrees", "roll_pitch_yaw"),
    [
        ("z", 0, (0, 0, 90)),  # along x, facing east
        ("z", 90, (0, 0, 0)),  # a left turn, to face north
        ("z", -135, (0, 0, -135)),
        ("x", 10, (10, 0, 90)),  # left side up
        ("y", 10, (0, -10, 90)),  # nose down
    ],
)
def test_angles_have_an_aircrafts_signs(axis, degrees, roll_pitch_yaw):
    message = position(Fix(turn=Rotation.from_euler(axis, degrees, degrees=True), heading=True))
    angles = [math.degrees(angle) for angle in (message.roll, message.pitch, message.yaw)]
    assert angles == pytest.approx(roll_pitch_yaw, abs=0.02)


def test_any_attitude_at_any_heading_is_the_same_rotation_in_ned():
    random, flip = Random(1), Rotation.from_euler("x", math.pi)
    for _ in range(100):
        turn = Rotation.from_quat([random.gauss(0, 1) for _ in range(4)])
        heading = random.uniform(-math.pi, math.pi)
        message = position(Fix(turn=turn, heading=True), heading_deg=math.degrees(heading))
        sent = Rotation.from_euler("ZYX", (message.yaw, message.pitch, message.roll))
        expected = Rotation.from_euler("z", heading) * flip * turn * flip
        assert (sent * expected.inv()).magnitude() < 0.002
        assert abs(message.yaw) < math.pi + 1e-4


@pytest.mark.parametrize("resets", [0, 1, 255, 256, 300])
def test_frames_are_byte_for_byte_those_of_pymavlink(resets):
    uart = Uart()
    CheckedOutput(uart, {"system_id": 7, "component_id": 191}).poll(0, Fix(resets=resets))
    encoder, again = common.MAVLink(None, 7, 191), b""
    for encoder.seq, message in enumerate(uart.messages()):  # noqa: B020
        again += message.pack(encoder)
    assert again == uart.data
    assert uart.messages()[0].reset_counter == resets % 256


@pytest.mark.parametrize("rate_hz", [30, 50])
def test_rates_sequence_and_time_run_on_across_the_wrap_of_ticks(rate_hz):
    uart = Uart()
    uart.run(MavlinkOutput(uart, {"rate_hz": rate_hz}), Fix(), 5.99)
    assert [m.get_seq() for m in uart.messages()] == [n % 256 for n in range(6 * rate_hz + 6)]
    assert len(uart.messages("HEARTBEAT")) == 6
    for index, message in enumerate(uart.messages("VISION_POSITION_ESTIMATE")):
        assert message.usec == pytest.approx(TICKS_AT_START_US + index * 1e6 / rate_hz, abs=100)


def test_an_invalid_fix_leaves_only_the_heartbeat():
    uart, fix = Uart(), Fix()
    output = MavlinkOutput(uart, {})
    for valid in 0, 1, 0:
        fix.values[9] = valid
        uart.run(output, fix, 0.99)
    kinds = [message.get_type() for message in uart.messages()]
    assert kinds.count("VISION_POSITION_ESTIMATE") == 40
    assert kinds[0] == kinds[-1] == "HEARTBEAT"
    heartbeats = uart.messages("HEARTBEAT")
    standby, active = common.MAV_STATE_STANDBY, common.MAV_STATE_ACTIVE
    assert [beat.system_status for beat in heartbeats] == [standby, active, standby]
    beat = heartbeats[1]
    assert (beat.type, beat.autopilot, beat.get_srcSystem(), beat.get_srcComponent()) == (
        common.MAV_TYPE_ONBOARD_CONTROLLER,
        common.MAV_AUTOPILOT_INVALID,
        1,
        common.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY,
    )


@pytest.mark.parametrize("baud", [115_200, 921_600])
def test_an_stm32_waits_at_most_100_us_for_its_uart(monkeypatch, baud):
    uart = Uart(baud, buffered=False)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "pyboard")
        output = MavlinkOutput(uart, {"baud": baud, "rate_hz": 30})
    uart.run(output, Fix(), 0.9999)
    assert uart.longest_wait_us <= 100
    assert len(uart.messages("VISION_POSITION_ESTIMATE")) >= 29


def test_a_stuck_or_slow_uart_costs_whole_messages_only():
    uart = Uart(takes=0)
    output = MavlinkOutput(uart, {})
    uart.run(output, Fix(), 0.5)
    assert output.skipped == pytest.approx(19, abs=1)
    uart.takes = 5
    uart.run(output, Fix(), 1.0)
    messages = uart.messages()
    assert [message.get_seq() for message in messages] == list(range(len(messages)))
    assert len(messages) > 10


@pytest.mark.parametrize(
    "config",
    [
        {"rate_hz": 10},
        {"baud": 38_400},
        {"heading_deg": math.nan},
        {"heading_deg": "north"},
        {"system_id": 0},
        {"component_id": 256},
        {"chunk_bytes": 0},
        {"heading": 90},
    ],
)
def test_a_bad_config_is_refused_by_name(config):
    with pytest.raises(ValueError, match="mavlink." + next(iter(config))):
        MavlinkOutput(None, config)
