"""A whole tag on a network that is a mock, as the cyw43 driver and the esp32 port behave."""

import errno
import json
import sys
from array import array
from types import SimpleNamespace

import pytest

from device.dw1000 import DW1000
from device.estimation import layout, reasons
from device.outputs import wifi
from device.outputs.wifi import WifiOutput
from host_tools.live.codec import decode
from host_tools.live.messages import Fix, Health
from host_tools.runtimes.checked import CheckedDevice
from host_tools.sim.simulation import built_device
from tests.device.broadcasts import ROOM, Broadcasts, resting

SECTION = {"ssid": "lab", "send_to": "127.0.0.1"}
PASSWORD = 'pa"ss\\wörd '
AT = (-1.0, -2.0, 2.0)


class Board:
    """The radio, the clock, the `network` module, its WLAN and a socket in one."""

    Settings = DW1000.Settings
    STA_IF, STAT_IDLE, STAT_NO_AP_FOUND, STAT_WRONG_PASSWORD = 0, 0, -2, -3

    def __init__(self, device, monkeypatch, locator=None, **section):
        self.frame, self.rx, self.now_us, self.event = bytearray(128), array("i", [0] * 5), 0, 0
        self.in_range, self.link, self.failure, self.write_us = True, 0, None, 0
        self.joins, self.writes, self.datagrams = [], 0, []
        module = device.module("device.outputs.wifi")
        monkeypatch.setattr(module, "time", self)
        udp = SimpleNamespace(setblocking=self.ignore, connect=self.aim, write=self.write)
        with monkeypatch.context() as patch:
            sockets = SimpleNamespace(AF_INET=2, SOCK_DGRAM=2, socket=lambda *_: udp)
            patch.setitem(sys.modules, "socket", sockets)
            self.output = module.WifiOutput(self, SECTION | section)
        config = {"locator": locator or {}}
        self.tag = device.module("device.roles.tag").Tag(self, self, config, wifi=self.output)

    def ignore(self, *_arguments):
        return True

    begin = listen = healthy = active = ignore

    def irq(self):
        return self.event

    def ticks_us(self):
        return self.now_us & 0x3FFFFFFF

    def poll(self):
        event, self.event = self.event, 0
        return event

    def WLAN(self, interface):  # noqa: N802
        return self

    def config(self, name):
        return bytes.fromhex("020000a1b2c3")

    def connect(self, ssid, key):
        self.joins.append((self.now_us // 1_000_000, ssid, key))
        self.link = 3 if self.in_range else self.STAT_NO_AP_FOUND

    def status(self):
        return self.link

    def isconnected(self):
        return self.link == 3

    def aim(self, address):
        self.address = address

    def write(self, words, size):
        self.writes += 1
        self.now_us += self.write_us
        if self.failure:
            raise self.failure
        self.datagrams.append(decode(words.tobytes()[:size]))
        return size

    def hear(self, air, seconds):
        """Gives `tag.fix` as it was at each poll in which a fix went out."""
        own = []
        while air.t_us < seconds * 1e6:
            if air.next_slot():
                self.now_us, self.event, self.rx[:] = air.now_us, 1, array("i", air.rx)
                self.frame[: len(air.frame)] = air.frame
                before = len(self.sent(Fix))
                self.tag.poll()
                own += [self.tag.fix] if len(self.sent(Fix)) > before else []
        return own

    def wait(self, seconds):
        end_us = self.now_us + seconds * 1e6
        while self.now_us < end_us:
            self.now_us += 10_000
            self.output.poll(self.ticks_us(), self.tag.locator)

    def sent(self, kind):
        return [message for message, _ in self.datagrams if isinstance(message, kind)]


@pytest.fixture
def board(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / wifi.PASSWORD_FILE).write_text(PASSWORD + "\r\n", encoding="utf-8")
    return Board(built_device(), monkeypatch)


def test_fifty_fixes_a_second_are_the_tags_own_and_health_describes_the_room(board):
    own = board.hear(Broadcasts(ROOM, resting(*AT)), 2)
    fixes = board.sent(Fix)
    assert len(fixes) == 100 and board.address == ("127.0.0.1", 7450)
    assert [fix[2:12] for fix in fixes] == [tuple(round(v, 5) for v in fix[:10]) for fix in own]
    assert [fix.t - fixes[0].t for fix in fixes] == pytest.approx(
        [step / 50 for step in range(100)], abs=0.006
    )
    assert fixes[0].reason == reasons.SILENCE and fixes[-1].valid and fixes[-1].tag == "tag-a1b2c3"
    _, health = board.sent(Health)
    assert {each.id: each[1:4] for each in health.anchors} == {
        id_: pytest.approx(place, abs=1e-3) for id_, place in enumerate(ROOM)
    }
    status = board.tag.status()
    for each in health.anchors:
        assert each.rate_hz == pytest.approx(status["anchors"][each.id]["rate_hz"], rel=0.2)
        assert each.level_dbm == pytest.approx(status["anchors"][each.id]["level_dbm"], abs=0.1)
        assert abs(each.residual_m) < 0.3 and each.age_s < 0.011
        assert not (each.blocked or each.left_out or health.horizontal)
    assert status["wifi"] == "connected"
    assert "wörd" not in json.dumps(status, ensure_ascii=False)
    board.wait(4)
    assert {each.rate_hz for each in board.sent(Health)[-1].anchors} == {0}


def test_health_marks_a_blocked_path_an_anchor_left_out_and_a_horizontal_tag(monkeypatch):
    board = Board(built_device(), monkeypatch, locator={"horizontal": True})
    air = Broadcasts(ROOM, resting(*AT), extra_m=lambda t_s, id_: (t_s > 0.8 and id_ == 3) * 1.0)
    board.hear(air, 1.1)
    health = board.sent(Health)[-1]
    assert health.horizontal and [each.id for each in health.anchors if each.blocked] == [3]
    board.tag.locator.buffers()[0][layout.RECORDS + layout.LEFT_OUT] = 1
    board.wait(1)
    assert [each.left_out for each in board.sent(Health)[-1].anchors][:2] == [True, False]


def test_the_kernels_keep_to_their_buffers_with_the_longest_name(monkeypatch):
    board = Board(CheckedDevice(), monkeypatch, name="ü" * 16, rate_hz=100)
    board.hear(Broadcasts(ROOM, resting(*AT)), 0.1)
    board.wait(1.1)
    assert {message.tag for message, _ in board.datagrams} == {"ü" * 16}
    assert len(board.sent(Health)[-1].anchors) > 3


def test_the_tag_locates_itself_without_the_network_and_joins_when_it_comes(board):
    board.in_range, board.link = False, board.STAT_NO_AP_FOUND
    board.hear(Broadcasts(ROOM, resting(*AT)), 1)
    assert board.tag.fix.valid and board.writes == 0
    assert board.tag.status()["wifi"] == "not found"
    board.wait(12)
    tries = len(board.joins)
    board.in_range = True
    board.wait(5.1)
    assert 3 <= tries <= 5 and board.joins[-1][1:] == ("lab", PASSWORD)
    assert board.sent(Fix) and board.tag.status()["counters"]["wifi_skipped"] > 600


def test_an_attempt_under_way_is_given_time(board):
    board.wait(1.5)
    board.connect = lambda *_: board.joins.append((board.now_us // 1_000_000,))
    board.link = 1  # as a Pico W's link that has dropped, and as one that awaits an address
    board.wait(50)
    assert [join[0] for join in board.joins] == [0, 6, 26, 46]


def test_an_esp32_is_left_to_reconnect_by_itself(board, monkeypatch):
    monkeypatch.setattr(sys, "platform", "esp32")
    board.link = 201
    board.wait(30)
    assert len(board.joins) == 1
    board.link = board.STAT_IDLE
    board.wait(0.1)
    assert len(board.joins) == 2 and board.sent(Fix)


@pytest.mark.parametrize(
    ("failure", "write_us", "most_writes"), [(OSError(errno.ENOMEM), 0, 12), (None, 1_000_000, 4)]
)
def test_sends_that_fail_or_stall_become_rare_and_then_recover(
    board, failure, write_us, most_writes
):
    board.failure, board.write_us = failure, write_us
    board.wait(20)
    assert board.writes <= most_writes
    board.failure, board.write_us = None, 0
    board.wait(5)
    board.datagrams.clear()
    board.wait(1)
    assert len(board.sent(Fix)) == 50


@pytest.mark.parametrize(
    ("key", "value"),
    [("send_to", wrong) for wrong in ("laptop", "1.2.3", "1.2.3.256", "1.2.3.4:", "1.2.3.4:0", 7)]
    + [("name", wrong) for wrong in ("", "n" * 33, "a\nb", 5)]
    + [("ssid", ""), ("rate_hz", 101), ("password", "hunter22")],
)
def test_a_wrong_setting_is_named(key, value):
    with pytest.raises(ValueError, match=f"wifi.{key}") as refusal:
        WifiOutput(None, SECTION | {key: value})
    assert "hunter22" not in str(refusal.value)
