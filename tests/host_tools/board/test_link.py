"""Both ends of the link, with a simulated node between them and a port that can be bad."""

import json
import warnings
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from device.link import layout
from device.start.config import complete
from host_tools.board import link as host_link
from host_tools.board.messages import Parser
from host_tools.board.tether import capture, watch
from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.events import Frame
from host_tools.recordings.formats import open_recording
from host_tools.replay.playback import Options, Playback
from host_tools.runtimes import unix
from host_tools.sim.simulation import built_device
from tests.host_tools.sim.outings import Outing
from tests.runtimes import device_on, needs_micropython

ROOM = 'base = "paper-room"\n[[tag]]\nposition_m = [-1.0, -2.0, 2.0]\n'
FLIGHT = 'base = "paper-flight"\n'


class Cable:
    """A serial port on which reading lets the simulation run."""

    def __init__(self, outing, name, monkeypatch):
        self.world, self.board = outing.world, outing.boards[name]
        self.node = node = self.board.node
        self.keys, self.unread, self.writes = bytearray(), bytearray(), []
        self.spoil = lambda data: data
        config = complete(outing.simulation.configs[name])
        port = (lambda _ms: self.keys[:1], self._read_key, self._send)
        self.link = node.link = built_device().module("device.link.server").Link(node, config, port)
        node.trace, node.poll = None, self.link.poll
        self.link.resume()

        @contextmanager
        def opened(name):
            yield SimpleNamespace(port=name, transport=SimpleNamespace(serial=self))

        monkeypatch.setattr(host_link, "opened", opened)
        monkeypatch.setattr(host_link, "time", SimpleNamespace(monotonic=lambda: self.world.now_s))

    def _read_key(self, key):
        key[0] = self.keys.pop(0)

    def _send(self, words, start, count):
        self.writes.append((self.board.now_s, count))
        self.unread += self.spoil(words.tobytes()[start : start + count])
        self.board.spend(200e-6)

    @property
    def in_waiting(self):
        return len(self.unread)

    def wait(self, seconds):
        self.world.run_until(self.world.now_s + seconds)

    def read(self, count):
        if not self.unread:
            self.wait(0.002)
        data, self.unread = bytes(self.unread[:count]), self.unread[count:]
        return data

    def write(self, keys):
        self.keys += keys

    def reset_input_buffer(self):
        self.unread.clear()


@pytest.fixture(scope="module")
def room():
    outing = Outing(ROOM)
    outing.until(0.7)
    return outing


@pytest.fixture
def plug(room, monkeypatch):
    def plug_into(name):
        cables.append(Cable(room, name, monkeypatch))
        return cables[-1]

    cables = []
    yield plug_into
    for cable in cables:
        cable.link.stop()
        del cable.node.poll


def replayed(trace):
    return Playback(open_recording(trace), Options()).run(lambda *_row: None, None, None)


def frames_in(trace):
    return sum(isinstance(event, Frame) for event in open_recording(trace).events())


def status_pair(cable):
    """What a monitor gets, and what the node said at the instant of that copy."""
    own, shown = [], []
    pay = cable.link._pay

    def note(now_us):
        if cable.link._w[layout.OWED] >> layout.STATE & 1:
            own.append(json.loads(json.dumps(cable.node.status())))
        return pay(now_us)

    cable.link._pay = note
    watch("cable", lambda status: shown.append(status) or True, 1)
    return shown[0], own[0]


def assert_shows_all(shown, own):
    for heard in shown["anchors"].values():
        heard.pop("position_mm", None)
    shown.pop("fix", None)
    assert shown == own


@pytest.mark.parametrize("name", ["tag", "anchor0", "anchor5"])
def test_a_monitor_gets_all_that_the_node_itself_would_say(plug, name):
    shown, own = status_pair(plug(name))
    assert len(own["anchors"]) >= 7
    assert_shows_all(shown, own)


def test_a_tag_with_sensors_is_mirrored_and_traced(monkeypatch, tmp_path):
    flight = Outing(FLIGHT)
    flight.until(1.0)
    cable = Cable(flight, "tag", monkeypatch)
    cable.node.imu.errors = 7
    shown, own = status_pair(cable)
    assert shown["counters"]["imu_errors"] == 7
    assert_shows_all(shown, own)
    capture("cable", tmp_path / "t.owl", 0.2)
    kinds = {type(event).__name__ for event in open_recording(tmp_path / "t.owl").events()}
    assert {"Frame", "Imu", "Barometer"} <= kinds
    summary = replayed(tmp_path / "t.owl")
    assert (summary.board_fixes, summary.board_mismatches) == (4, 0)


def test_the_reference_goes_on_sending_while_it_is_captured_and_watched(plug, tmp_path):
    cable = plug("anchor0")
    before = cable.node.status()
    start_s = cable.world.now_s
    capture("cable", tmp_path / "t.owl", 0.15)
    watch("cable", lambda _status: cable.world.now_s > start_s + 0.4, 0.05)
    after = cable.node.status()
    assert before["sync"]["state"] == after["sync"]["state"] == "reference"
    sent = after["counters"]["sent"] - before["counters"]["sent"]
    assert sent == pytest.approx(200 * (cable.world.now_s - start_s), abs=2)
    assert frames_in(tmp_path / "t.owl") == pytest.approx(700 * 0.15, abs=2)


def test_a_lost_byte_is_marked_and_the_trace_is_exact_again_after_it(plug, tmp_path):
    cable = plug("tag")
    cable.spoil = lambda data: data[:9] + data[10:] if len(cable.writes) == 45 else data
    capture("cable", tmp_path / "t.owl", 0.3)
    with pytest.warns(OwlWarning) as caught:
        summary = replayed(tmp_path / "t.owl")
    assert any("missing or damaged" in str(each.message) for each in caught)
    assert summary.board_fixes >= 4
    assert summary.board_mismatches == 0


def test_a_slow_port_is_never_given_more_than_it_takes_without_waiting(plug, tmp_path):
    cable = plug("tag")
    missed = capture("cable", tmp_path / "t.owl", 0.5, 11_500)
    asked_s = cable.writes[-1][0] - 0.5
    waiting_bytes, last_s = 0, 0
    for t_s, count in cable.writes:
        waiting_bytes = max(0, waiting_bytes - 11_520 * (t_s - last_s)) + count * (t_s > asked_s)
        last_s = t_s
        assert waiting_bytes <= 128  # an ESP32's FIFO
    assert missed.thinned > 300
    with warnings.catch_warnings(action="error"):
        summary = replayed(tmp_path / "t.owl")
    assert summary.board_fixes > 5
    assert summary.board_mismatches == 0


def test_a_host_that_dies_leaves_the_tag_all_its_frames_and_a_quiet_port(plug):
    cable = plug("tag")
    cable.write(bytes([layout.KNOCK]) + b"11500rt")
    cable.wait(0.35)
    assert 0 < len(cable.unread) <= layout.WINDOW_BYTES
    used = cable.node.status()["anchors"][3]["used"]
    cable.wait(0.1)
    assert cable.node.status()["anchors"][3]["used"] - used == 10


def test_typing_at_a_running_node_gets_no_answer(plug):
    cable = plug("tag")
    cable.write(b"st+20000f.")
    cable.wait(0.08)
    assert not cable.keys
    assert not cable.unread


def test_a_board_of_another_release_is_told_from_its_hello(plug, monkeypatch):
    plug("tag")
    monkeypatch.setattr(host_link, "VERSION", "99")
    with pytest.raises(OwlError, match="another release of Owl; run `owl deploy`"):
        watch("cable", lambda _status: True, 1)


def test_messages_survive_any_words_the_rings_end_and_the_clocks_wrap():
    """On the runtime that raises wherever a board would wrap or leave a buffer."""
    device = device_on("checked")
    queue, int32s = device.module("device.link.queue"), device.module("device.viper").int32s
    w, ring, words = int32s(layout.WORDS), int32s(40), int32s(3)
    w[layout.SIZE] = len(ring)
    parser, sent, received = Parser(), [], []
    for step in range(200):
        data = bytearray([255 - step] * (step % 9) + [0xA5] * 3)
        words[0], words[1], words[2] = step % 9, -(2**31) + step, 2**31 - 1
        t_us = 2**30 - 50_000 + 1000 * step
        w[layout.NOW_US] = t_us % 2**30
        if device.module("device.link.packing").put(w, ring, layout.FRAME, words, 3, data):
            sent.append((t_us, tuple(words), bytes(data[: step % 9])))
        count = min(step % 13, (w[layout.END] or w[layout.HEAD]) - w[layout.TAIL])
        received += parser.feed(ring[w[layout.TAIL] :][:count].tobytes())
        w[layout.CREDIT] = count
        queue.release(w, count)
    assert 100 < len(received) <= len(sent) < 200
    assert [(m.t_us, m.words, m.data) for m in received] == sent[: len(received)]
    assert not any(message.after_damage for message in received)


WITHOUT_HEAP = """
import micropython
from device.link.server import Link
from device.roles.tag import Tag
from device.viper import int32s

class Board:
    Settings, Error = dict, OSError
    def __init__(self):
        self.frame, self.rx = bytearray(128), int32s(5)
        self.now_us = self.typed = self.written = 0
    def begin(self, settings=None): pass
    listen = begin
    def irq(self): return 0
    def healthy(self): return True
    def poll(self): return 1
    def ticks_us(self): return self.now_us
    def ready(self, wait_ms): return KEYS
    def readinto(self, key):
        key[0] = KEYS[self.typed] if self.typed < len(KEYS) else 0x2B
        self.typed += 1
    def write(self, words, start, count): self.written += count

KEYS = b"\\x1e+s+a+20000f+t+++++++++s+++++++"
board = Board()
board.rx[0] = 40
tag = Tag(board, board, {})
tag.link = link = Link(tag, {}, (board.ready, board.readinto, board.write))
link.resume()

def work():
    for step in range(500):
        board.now_us += 1000
        link.poll()

micropython.heap_lock()
work()
micropython.heap_unlock()
print(board.written)
"""


@needs_micropython
def test_answering_allocates_nothing():
    assert int(unix.run(WITHOUT_HEAP)) > 25_000
