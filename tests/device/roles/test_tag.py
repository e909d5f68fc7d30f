"""The tag role with the real driver, on simulated chips."""

import json
from array import array
from unittest.mock import Mock

import pytest

from device.dw1000 import DW1000
from host_tools.sim import faults
from host_tools.sim.simulation import built_device
from tests import loco_air
from tests.device.broadcasts import ROOM, Broadcasts, resting
from tests.host_tools.sim.outings import Outing

AT = (-1.0, -2.0, 2.0)
SCENARIO = f'base = "paper-room"\n[[tag]]\nposition_m = {list(AT)}\n'


class Bench:
    """Stands in for the radio and the clock, and hands a tag ready-made frames."""

    Settings = DW1000.Settings

    def __init__(self, barometer=None, **config):
        self.frame, self.rx, self.now_us, self.event = bytearray(128), array("i", [0] * 5), 0, 0
        self.tag = (
            built_device().module("device.roles.tag").Tag(self, self, config, None, barometer)
        )

    def begin(self, settings):
        self.settings = settings

    def listen(self):
        pass

    def healthy(self):
        return True

    def irq(self):
        return self.event

    def ticks_us(self):
        return self.now_us

    def poll(self):
        event, self.event = self.event, 0
        return event

    def deliver(self, now_us, data, rx):
        self.now_us, self.event, self.rx[:] = now_us, 1, array("i", rx)
        self.frame[: len(data)] = data
        self.tag.poll()

    def hear(self, air, seconds):
        while air.t_us < seconds * 1e6:
            if air.next_slot():
                self.deliver(air.now_us, air.frame, air.rx)


def test_fix_and_status_describe_the_room():
    outing = Outing(SCENARIO)
    outing.until(0.9)
    tag = outing.boards["tag"].node
    assert tag.fix.valid
    assert tag.fix[:3] == pytest.approx(AT, abs=0.1)
    assert (tag.fix.attitude, tag.fix.heading_known) == (None, False)
    status = json.loads(json.dumps(tag.status()))
    assert (status["sync"]["phase"], status["sync"]["reference"]) == ("tracking", 0)
    assert (status["counters"]["shed"], status["counters"]["searches"]) == (0, 1)
    for anchor in range(1, 8):
        heard = status["anchors"][str(anchor)]
        assert heard["rate_hz"] == pytest.approx(100, rel=0.1)
        assert -100 < heard["level_dbm"] < -60
        assert abs(heard["residual_m"]) < 0.3


@pytest.mark.parametrize(
    ("strike", "counter"),
    [
        (lambda world: faults.brown_out(world, ["tag"]), "brownouts"),
        (lambda world: faults.deafen(world, ["tag"]), "receiver_resets"),
        (lambda world: faults.stall(world, ["tag"], 0.1), "shed"),
    ],
    ids=["brown-out", "deaf", "stalled"],
)
def test_it_recovers_and_counts(strike, counter):
    outing = Outing(SCENARIO)
    outing.until(0.6)
    strike(outing.world)
    track = outing.until(1.1)
    assert track.valid[track.between(0.95)].all()
    assert track.worst_valid_m() < 0.3
    assert outing.boards["tag"].node.status()["counters"][counter] > 0


@pytest.mark.parametrize("extra_ms", [1.0, 1.7])
def test_a_slow_tag_sheds_frames_of_all_anchors_alike(extra_ms):
    outing = Outing(SCENARIO)
    outing.until(0.1)
    board = outing.boards["tag"]
    note_frame = board.node.trace.frame

    def work_slowly(*frame):  # the trace sees just the frames that the locator gets
        board.spend(extra_ms / 1000)
        return note_frame(*frame)

    board.node.trace.frame = work_slowly
    track = outing.until(2.6)
    assert track.valid[track.between(1.3)].all()
    assert track.rmse_m(1.3) < 0.15
    status = outing.boards["tag"].node.status()
    assert status["counters"]["shed"] > 100
    used = [status["anchors"][anchor]["used"] for anchor in range(1, 8)]
    assert min(used) > max(used) / 2


def test_it_locates_itself_from_loco_anchors_on_their_channel():
    bench = Bench(locator={"protocol": "loco"})
    for frame in loco_air.broadcasts(3, 1.5, lambda t_s: (2.0, 3.0, 1.0), noise_ticks=7):
        bench.deliver(frame.t_us, frame.data, frame.rx)
    assert bench.settings.channel == 2
    assert bench.tag.fix.valid
    assert bench.tag.fix[:3] == pytest.approx((2, 3, 1), abs=0.15)
    assert bench.tag.status()["anchors"][5]["skew_ppm"] == pytest.approx(2, abs=0.05)


def test_nothing_looks_fresh_after_a_silence_as_long_as_the_clocks_wrap():
    bench, air = Bench(), Broadcasts(ROOM, resting(*AT))
    bench.hear(air, 0.6)
    assert bench.tag.fix.valid
    for _ in range(1024):
        bench.now_us = (bench.now_us + 2**20) % 2**30
        bench.tag.poll()
        assert not bench.tag.fix.valid
    heard = bench.tag.status()["anchors"].values()
    assert [(anchor["age_s"], anchor["rate_hz"]) for anchor in heard] == [(600, 0)] * len(ROOM)


def test_any_imu_can_be_fed():
    bench, air = Bench(locator={"inertial": {}}), Broadcasts(ROOM, resting(*AT))
    for step in range(1, 300):
        bench.hear(air, step * 0.005)
        bench.tag.feed_imu((0, 0, 9.81), (0, 0, 0))
        bench.tag.feed_barometer(101_325.0)
    assert bench.tag.fix.valid
    assert bench.tag.fix.attitude[1:3] == pytest.approx((0, 0), abs=0.02)


def test_bad_samples_are_refused_with_their_cause():
    with pytest.raises(ValueError, match="inertial"):
        Bench().tag.feed_imu((0, 0, 9.81), (0, 0, 0))
    tag = Bench(locator={"inertial": {}}).tag
    with pytest.raises(ValueError, match="three numbers"):
        tag.feed_imu((0, 0, float("nan")), (0, 0, 0))
    with pytest.raises(ValueError, match="pascals"):
        tag.feed_barometer(1013.25)
    with pytest.raises(ValueError, match="inertial"):
        Bench().tag.feed_barometer(101_325.0)


def test_a_buffer_too_short_for_a_fix_is_refused():
    with pytest.raises(ValueError, match="16"):  # native code would write past its end
        Bench().tag.read(array("i", [0] * 10))


def test_a_barometer_is_used_without_an_imu():
    barometer = Mock(sample=[101_325 << 8], errors=0)
    bench, air = Bench(barometer), Broadcasts(ROOM, resting(*AT))
    bench.hear(air, 0.6)
    barometer.sample[0] += 12 << 8  # a metre lower
    bench.hear(air, 0.9)
    assert bench.tag.status()["inertial"]["barometer_scatter_m"] > 0.05


def test_the_fix_expires_while_the_radio_is_gone():
    outing = Outing(SCENARIO)
    outing.until(0.6)
    tag = outing.boards["tag"].node
    assert tag.fix.valid
    faults.miswire(outing.world, ["tag"], "absent", 0.4)
    outing.until(0.95)
    assert tag.status()["radio"] == "down"
    assert not tag.fix.valid
    outing.until(1.4)
    assert tag.fix.valid


def test_the_time_before_the_first_frame_is_not_counted_as_shed():
    bench, air = Bench(), Broadcasts(ROOM, resting(*AT))
    air.next_slot()
    # The radio's clock starts at its reset, seconds after the host's.
    bench.deliver(3_000_000, air.frame, [air.rx[0], 600, 0, 0, 0])
    assert bench.tag.status()["counters"]["shed"] == 0
