"""`owl follow` and `api.follow`, from generated datagrams and from the virtual board."""

import json
import math
import os
import shutil
from contextlib import ExitStack

import pynmea2
import pytest
import serial

from device.estimation import reasons
from device.outputs.wifi import PASSWORD_FILE
from host_tools import api
from host_tools.board.configure import checked
from host_tools.board.connection import connect
from host_tools.board.deploy import deploy as deploy_to
from host_tools.live import span
from host_tools.live.messages import Fix, Health, Notice
from host_tools.live.stream import open_stream
from host_tools.recordings.track import TrackRow
from host_tools.sim.scenario_toml import load_scenario
from host_tools.sim.virtual_board.hardware import RESTING_PLACE_M, Fault
from tests.boards import PATIENCE_S, files_in, run_node_until, running_board, terminal
from tests.host_tools.live.senders import fix_of, free_port, sending
from tests.runtimes import needs_micropython

PASSWORD = "correct 'horse\" \\ battery"
# Notes each fix that an output reads, as the tag's own record of it.
NOTE_FIXES = """
own, read = [], node.locator.read
def noting(now_us, out):
    read(now_us, out)
    own.append([now_us] + list(out[:10]))
node.locator.read = noting
"""


def deploy(owl, board, *options):
    return owl("deploy", "--port", board.port, "--board", "pico-w", "--tag", *options)


def assert_are_the_tags_own(fixes, own):
    """Each of `fixes` is one that NOTE_FIXES saw, and they are 50 to the second."""
    expected = {now_us: [round(v / 65536, 5) for v in fix[:9]] + fix[9:] for now_us, *fix in own}
    ticks_us = [round(fix.t * 1e6) % 2**30 for fix in fixes]
    assert [list(fix[2:12]) for fix in fixes] == [expected[each] for each in ticks_us]
    assert fixes[-1].t - fixes[0].t == pytest.approx((len(fixes) - 1) / 50, abs=0.006)


def test_each_fix_is_a_line_of_json_and_what_is_dropped_is_counted_at_the_end(owl):
    with sending("<script>", junk=[b"hello", bytes(2000)]) as address:
        result = owl("follow", "--udp", address, "--seconds", 0.4)
    lines = [json.loads(line) for line in result.out.splitlines()]
    assert (result.code, list(lines[0])) == (0, ["tag", *TrackRow._fields, "reason"])
    first = round(50 * lines[0]["t"])
    expected = [fix_of("<script>", step) for step in range(first, first + 20)]
    assert lines == [pytest.approx(f._asdict() | {"reason": None}, abs=1e-5) for f in expected]
    assert result.err.startswith("owl: messages dropped: ") and result.err.count("\n") == 1
    assert " malformed, " in result.err and " oversized" in result.err


def test_the_iterator_gives_the_same_and_frees_its_port_when_left():
    with sending("a", "b") as address:
        for _ in range(2):
            fixes = api.follow(udp=address)
            assert {next(fixes).tag for _ in range(4)} == {"a", "b"}
            fixes.close()
        assert len([fix for fix in api.follow(udp=address, seconds=0.19) if fix.tag == "a"]) < 12


def test_silence_and_missing_sources_are_one_line(owl, monkeypatch, tmp_path):
    monkeypatch.setattr(span, "_PATIENCE_S", 0)
    for arguments, cause in [
        (("--udp", "127.0.0.1:0", "--seconds", 0), "no fix has come; check"),
        (("--port", tmp_path / "tty"), "no such port"),
        (("--udp", "127.0.0.1:0", "--rate", 0), "1 to 100 fixes a second"),
        (("--port", "a=x", "--port", "a=y"), "a name of its own"),
        ((), "give --port"),
    ]:
        result = owl("follow", *arguments)
        assert (result.code, result.out, result.err.count("\n")) == (1, "", 1)
        assert cause in result.err


def test_one_source_that_fails_does_not_end_the_others(tmp_path):
    with sending("a") as address, pytest.warns(api.OwlWarning, match="no such port"):
        assert list(api.follow(str(tmp_path / "tty"), udp=address, seconds=1))


@pytest.mark.parametrize(
    ("options", "password", "cause"),
    [
        ("--tag --nmea 1,2 --mavlink", "", "mavlink and nmea cannot share the UART"),
        ("--tag --heading 10", "", "--heading goes with"),
        ("--tag --wifi lab", "", "--send-to"),
        ("--tag --name rover", "", "--wifi"),
        ("--tag --wifi lab --send-to 127.0.0.1", "hunter2", "8 to 64"),
        ("--tag --wifi lab --send-to 127.0.0.1", None, "set OWL_WIFI_PASSWORD"),
        ("--anchor 0 --site examples/paper_room.csv --nmea 1,2", "", "are for a tag"),
    ],
)
def test_deploy_refuses_before_it_opens_the_port(owl, monkeypatch, options, password, cause):
    monkeypatch.delenv("OWL_WIFI_PASSWORD", raising=False)
    if password is not None:
        monkeypatch.setenv("OWL_WIFI_PASSWORD", password)
    result = owl("deploy", "--port", os.devnull, "--board", "pico-w", *options.split())
    assert result.code == 1 and cause in result.err and "hunter" not in result.err


@needs_micropython
def test_a_tag_sends_its_own_fixes_by_wifi_and_nmea_and_keeps_its_password(
    owl, tmp_path, monkeypatch
):
    monkeypatch.setenv("OWL_WIFI_PASSWORD", PASSWORD)
    address = f"127.0.0.1:{free_port()}"
    options = "--wifi", "lab", "--send-to", address, "--name", "a/#", "--nmea", "0,0,100"
    with running_board(tmp_path / "flash", fault=Fault.NO_WIFI) as board:
        board.hardware.wifi.password = PASSWORD.encode()
        results = [deploy(owl, board, *options, "--heading", 0)]
        run_node_until(board, "node.status()['wifi'] != 'joining'")
        assert "no 2.4 GHz network" in owl("monitor", "--port", board.port, "--seconds", 0).out
        board.hardware.wifi.in_range = True
        with terminal(board) as person:
            person.reboot()
            person.line_with("owl: ")
        run_node_until(board, "node.fix.valid")
        with connect(board.port, soft_reset=False) as connection:
            connection.run(NOTE_FIXES)
        with open_stream(udp=address) as stream:
            run_node_until(board, "len(own) > 30")
            messages = stream.read(PATIENCE_S)
        with connect(board.port, soft_reset=False) as connection:
            own = connection.evaluate("own")
        fixes = [message for message in messages if isinstance(message, Fix)]
        assert len(fixes) > 20 and {fix.tag for fix in fixes} == {"a/#"}
        assert_are_the_tags_own(fixes, own)

        with serial.Serial(board.uart_port, timeout=PATIENCE_S) as uart:
            run_node_until(board, "False", most_s=0.25)
            uart.read_until(b"$GPRMC")
            uart.read_until(b"$GPGGA")
            gga = pynmea2.parse("$GPGGA" + uart.readline().decode(), check=True)
        found = gga.latitude * 110_574, -gga.longitude * 111_319, gga.altitude - 100
        assert math.dist(found, RESTING_PLACE_M) < 0.5

        trace = tmp_path / "trace.owl"
        results.append(owl("capture", "--port", board.port, "--seconds", 0.05, "--out", trace))
        results.append(owl("monitor", "--port", board.port, "--seconds", 0, "--json"))
        assert json.loads(results[-1].out)["wifi"] == "connected"
        assert [each.code for each in results] == [0, 0, 0]
        assert "horse" not in repr(results) and b"horse" not in trace.read_bytes()
        holders = [path for path, data in files_in(board.folder).items() if b"horse" in data]
        assert holders == [PASSWORD_FILE]

        assert deploy(owl, board).code == 0
        assert not [path for path in files_in(board.folder) if "wifi" in path or "nmea" in path]


@pytest.fixture(scope="module")
def tag_flash(tmp_path_factory):
    with running_board(tmp_path_factory.mktemp("tag"), fault=Fault.EMPTY_ROOM) as board:
        deploy_to(board.port, checked({"role": "tag", "board": "pico"}))
    return board.folder


def until(stream, wanted):
    """The messages up to the first that is wanted."""
    messages = []
    for message in stream:
        messages.append(message)
        if wanted(message):
            break
    return messages


@needs_micropython
def test_a_tag_on_usb_gives_its_own_fixes_and_its_anchors(tag_flash, tmp_path, owl):
    with running_board(shutil.copytree(tag_flash, tmp_path / "flash"), moving=True) as board:
        with terminal(board) as person:
            person.reboot()
            person.line_with("owl: ")
        run_node_until(board, "node.fix.valid")
        with connect(board.port, soft_reset=False) as connection:
            connection.run(NOTE_FIXES)
        result = owl("follow", "--port", board.port, "--seconds", 1)
        with connect(board.port, soft_reset=False) as connection:
            own = connection.evaluate("own")
        with open_stream([f"rover={board.port}"]) as stream:
            health = until(stream, lambda message: isinstance(message, Health))[-1]
    fixes = [Fix(**json.loads(line)) for line in result.out.splitlines()]
    assert (result.code, result.err, len(fixes)) == (0, "", 50)
    assert_are_the_tags_own(fixes, own)
    assert (fixes[-1].tag, fixes[-1].reason, health.tag) == (board.port, None, "rover")
    places = load_scenario("paper-room").site.positions_m
    assert {each.id: each[1:4] for each in health.anchors} == {
        id_: pytest.approx(place, abs=0.001) for id_, place in places.items()
    }
    assert not any(each.blocked or each.left_out for each in health.anchors)
    assert all(80 < each.rate_hz < 220 and -100 < each.level_dbm < -50 for each in health.anchors)


@needs_micropython
def test_a_pulled_cable_is_one_line_and_a_tag_that_returns_is_followed_again(tag_flash, tmp_path):
    flash, cable = shutil.copytree(tag_flash, tmp_path / "flash"), tmp_path / "cable"
    with ExitStack() as stack:
        with running_board(flash, fault=Fault.EMPTY_ROOM) as board:
            cable.symlink_to(board.port)
            stream = stack.enter_context(open_stream([str(cable)], reconnect=True))
            fix = until(stream, lambda message: isinstance(message, Fix))[-1]
            assert (fix.valid, fix.reason) == (0, reasons.SILENCE)
            cable.unlink()
        gone = until(stream, lambda message: isinstance(message, Notice))[-1]
        assert gone.text.startswith(f"{cable}: the port has gone; check the cable")
        with running_board(flash, fault=Fault.EMPTY_ROOM) as board:
            cable.symlink_to(board.port)
            assert until(stream, bool) == [Notice(f"{cable}: the tag is back")]
            stack.close()
            fixes = api.follow(board.port)
            next(fixes)
    with pytest.raises(api.OwlError, match=f"^{board.port}: the port has gone"):
        list(fixes)
