"""A deployed node in the paper's room: the REPL, capture, replay and monitor."""

import json
import math
import shutil
import signal
import sys
import time
import warnings

import pytest

from host_tools.board.configure import checked
from host_tools.board.connection import connect
from host_tools.board.deploy import deploy
from host_tools.board.tether import capture
from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.events import Frame
from host_tools.recordings.formats import open_recording
from host_tools.replay.playback import Options, Playback
from host_tools.sim.virtual_board.hardware import Fault
from tests.boards import mpremote, run_node_until, running_board, terminal
from tests.runtimes import needs_micropython

pytestmark = needs_micropython


@pytest.fixture(scope="module")
def tag_flash(tmp_path_factory):
    with running_board(tmp_path_factory.mktemp("tag"), fault=Fault.EMPTY_ROOM) as board:
        deploy(board.port, checked({"role": "tag", "board": "stm32f4discovery"}))
    return board.folder


@pytest.fixture
def tag(tag_flash, tmp_path):
    with running_board(shutil.copytree(tag_flash, tmp_path / "flash"), moving=True) as board:
        with terminal(board) as person:
            person.reboot()
            assert person.line_with("owl: ") == "owl: tag started on network 1"
        run_node_until(board, "node.fix.valid and node.fix.sz < 0.1")
        yield board


def assert_replays_exactly(trace):
    with warnings.catch_warnings():
        # A starved host may cost the trace a stretch, which is marked. The rest must be exact.
        warnings.filterwarnings("ignore", ".*dropped", OwlWarning)
        summary = Playback(open_recording(trace), Options()).run(lambda *_row: None, None, None)
    assert summary.valid_rows > 0
    assert summary.board_fixes > 0
    assert summary.board_mismatches == 0


def frames_in(trace):
    return sum(isinstance(event, Frame) for event in open_recording(trace).events())


def test_a_fix_is_read_at_the_repl_and_its_trace_replays_bit_for_bit(tag, tmp_path, owl):
    truth = tag.hardware.true_position_m
    late = "import time; time.sleep_ms(100); print(int(node.fix.valid), *node.fix[:3])"
    valid, *position = map(float, mpremote(tag, "resume", "exec", late).split())
    assert valid
    assert math.dist(position, truth) < 0.2

    result = owl("capture", "--port", tag.port, "--out", tmp_path / "t.owl", "--seconds", 0.5)
    assert result.code == 0, result.err
    assert_replays_exactly(tmp_path / "t.owl")

    with terminal(tag) as person:  # the capture has set the node running again
        person.type("\x03\r'pro' + 'mpt'\r", "'prompt'\r\n>>> ")
        assert "'rate_hz'" in person.type("node.status()\r")
        assert "DEV_ID     DECA0130" in person.type("node.radio.dump()\r")


def test_a_tag_whose_heap_has_no_room_for_the_link_is_captured_and_watched(tag, tmp_path, owl):
    def forget_the_link():
        with connect(tag.port, soft_reset=False) as board:
            board.run("node.link = None")

    forget_the_link()
    capture(tag.port, tmp_path / "t.owl", 0.2)
    assert frames_in(tmp_path / "t.owl") > 100
    assert_replays_exactly(tmp_path / "t.owl")
    with terminal(tag) as person:
        person.reboot()
        person.line_with("owl: ")
    run_node_until(tag, "len(node.status()['anchors']) == 8")
    forget_the_link()
    status = json.loads(owl("monitor", "--port", tag.port, "--seconds", 0, "--json").out)
    assert len(status["anchors"]) == 8


def test_a_slow_link_thins_the_trace_and_stays_exact(tag, tmp_path, owl):
    trace = tmp_path / "slow.owl"
    owl("capture", "--port", tag.port, "--out", trace, "--seconds", 1, "--rate", 11_500)
    assert 50 < frames_in(trace) < 300
    assert_replays_exactly(trace)


def test_a_reader_that_goes_away_costs_the_tag_no_frame(tag, tmp_path):
    away = []

    def go_away(total_bytes):
        if total_bytes > 8000 and not away:
            away.append(tag.hardware.now_s)
            while tag.hardware.now_s < away[0] + 0.4:
                time.sleep(0.05)

    missed = capture(tag.port, tmp_path / "t.owl", 0.7, on_bytes=go_away)
    assert missed.shed == 0
    with pytest.warns(OwlWarning, match="dropped"):
        assert frames_in(tmp_path / "t.owl") < 550
    assert_replays_exactly(tmp_path / "t.owl")


def test_a_cable_pulled_in_a_capture_leaves_what_had_come(tag, tmp_path):
    def pull_the_cable(total_bytes):
        if total_bytes > 12_000:
            tag.stop()

    with pytest.raises(OwlError, match="stopped answering.*holds the trace up to then"):
        capture(tag.port, tmp_path / "t.owl", on_bytes=pull_the_cable)
    with warnings.catch_warnings(action="ignore", category=OwlWarning):  # it may end in a record
        assert frames_in(tmp_path / "t.owl") > 50


def test_a_board_that_restarts_in_a_capture_ends_it(tag, tmp_path):
    def let_the_watchdog_bite(total_bytes):
        if total_bytes > 4000 and not tag.hard_resets:
            tag._bite_s = 0

    with pytest.raises(OwlError, match="the board restarted.*holds the trace up to then"):
        capture(tag.port, tmp_path / "t.owl", on_bytes=let_the_watchdog_bite)
    assert (tmp_path / "t.owl").stat().st_size > 4000


def test_a_second_ctrl_c_keeps_the_trace(tag, tmp_path):
    def press(total_bytes):
        if total_bytes > 4000:
            raise KeyboardInterrupt

    with pytest.raises(OwlError, match="interrupted.*holds the trace up to then"):
        capture(tag.port, tmp_path / "t.owl", on_bytes=press)
    assert (tmp_path / "t.owl").stat().st_size > 4000


def test_sigterm_ends_a_capture_in_good_order_even_if_it_comes_twice(tag, tmp_path):
    """The `timeout` command signals its child, and then the child's group."""
    sent, fatal = [], []

    def terminate(total_bytes):
        while total_bytes > 8000 and len(sent) < 2:
            sent.append(signal.raise_signal(signal.SIGTERM))

    before = signal.signal(signal.SIGTERM, lambda number, _frame: fatal.append(number))
    try:
        capture(tag.port, tmp_path / "t.owl", on_bytes=terminate)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert not fatal
    assert_replays_exactly(tmp_path / "t.owl")


def test_a_trace_recorded_to_flash_is_fetched(tag, tmp_path, owl):
    program = "from device.tether import record; record(node, 'flight.owl', 0.2)"
    assert "0 inputs dropped" in mpremote(tag, "resume", "exec", program)
    trace = tmp_path / "t.owl"
    fetch = ("capture", "--port", tag.port, "--out", trace, "--from-flash")
    assert owl(*fetch, "flight.owl").code == 0
    assert "main.py is not an Owl trace" in owl(*fetch, "main.py").err
    assert "lost.owl is not on the board" in owl(*fetch, "lost.owl").err
    assert trace.read_bytes() == (tag.folder / "flight.owl").read_bytes()
    assert_replays_exactly(trace)


def test_monitor_shows_the_position_and_each_anchor(tag, owl):
    status = json.loads(owl("monitor", "--port", tag.port, "--seconds", 0, "--json").out)
    assert status["fix"]["valid"]
    assert status["anchors"]["1"]["position_mm"] == [4000, 1700, 5000]
    screen = owl("monitor", "--port", tag.port, "--seconds", 0).out
    assert "Tag: valid" in screen
    assert screen.count("good") == 8


def test_an_anchor_deploys_comes_into_sync_and_can_be_listened_through(tmp_path, owl):
    site = tmp_path / "site.csv"
    site.write_text("id,x,y,z\n3,4.0,-4.2,5.0\n")
    with running_board(tmp_path / "flash") as board:
        result = owl(
            "deploy", "--port", board.port, "--board", "pyboard", "--anchor", 3, "--site", site
        )
        assert result.out.endswith("anchor 3 started on network 1\n")
        run_node_until(board, "node.status()['sync']['in_sync']")
        neighbour = board.hardware.simulation.boards["anchor1"].node
        owl("capture", "--port", board.port, "--out", tmp_path / "t.owl", "--seconds", 0.2)
        assert "Anchor 3: following" in owl("monitor", "--port", board.port, "--seconds", 0).out
    assert neighbour.status()["anchors"][3]["in_sync"]
    assert neighbour.status()["anchors"][3]["distance_m"] == pytest.approx(5.9, abs=0.15)
    assert frames_in(tmp_path / "t.owl") > 50
    assert not board.hardware.board.chip.misuses


def test_a_blank_board_is_named_and_the_old_trace_kept(tmp_path, owl):
    trace = tmp_path / "t.owl"
    trace.write_text("earlier")
    with running_board(tmp_path / "flash") as board:
        assert "Owl is not installed" in owl("capture", "--port", board.port, "--out", trace).err
    assert trace.read_text() == "earlier"


def test_the_3d_view_names_what_it_needs(owl, monkeypatch):
    monkeypatch.setitem(sys.modules, "rerun", None)
    assert "pip install rerun-sdk" in owl("monitor", "--port", "unused", "--rerun").err


def test_the_3d_view_has_the_anchors_and_the_tag_among_them(tag, owl, tmp_path, monkeypatch):
    rerun = pytest.importorskip("rerun", reason="needs Rerun: pip install '.[view]'")
    logged, log = {}, rerun.RecordingStream.log

    def note(stream, entity, shape, **options):
        logged[entity] = shape
        log(stream, entity, shape, **options)

    monkeypatch.setattr(rerun.RecordingStream, "log", note)
    view = tmp_path / "walk.rrd"
    done = owl("monitor", "--port", tag.port, "--seconds", 0, "--json", "--rerun-file", view)
    anchors_m = logged["room/anchors"].positions.as_arrow_array().to_pylist()
    (tag_m,) = logged["room/tag"].centers.as_arrow_array().to_pylist()
    assert len(anchors_m) == 8 and pytest.approx([4, 1.7, 5]) in anchors_m
    assert tag_m == pytest.approx(json.loads(done.out)["fix"]["position_m"])
    assert view.read_bytes().startswith(b"RRF")
