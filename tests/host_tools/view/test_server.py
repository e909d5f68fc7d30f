import signal
import socket
from contextlib import ExitStack, closing

import pytest

from host_tools.sim.virtual_board.hardware import RESTING_PLACE_M
from host_tools.view import address as addresses
from host_tools.view.address import Address
from tests.boards import files_in, running_board
from tests.host_tools.view.running import PATIENCE_S, viewing, wait_until
from tests.runtimes import needs_micropython

SVG = b'<?xml version="1.0"?>\n<!-- a plan -->\n<svg xmlns="http://www.w3.org/2000/svg"/>'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "track.csv").write_text("t,x,y,z\n0,1,2,3\n")
    (tmp_path / "plan.svg").write_bytes(SVG)
    return tmp_path


def test_it_only_reads_answers_only_to_its_own_names_and_ends_quietly(folder):
    with viewing("--udp", "127.0.0.1:0", "--floor-plan", folder / "plan.svg") as viewer:
        assert viewer.url == f"http://127.0.0.1:{viewer.port}/"
        for path in ("/", "/main.js", "/setup", "/state", "/floor-plan"):
            assert viewer.request(path, f"localhost:{viewer.port}").status == 200
            assert viewer.request(path, f"elsewhere.example:{viewer.port}").status == 403
            assert viewer.request(path, method="POST").status == 405
        assert "default-src 'self'" in viewer.request("/").headers["Content-Security-Policy"]
        plan = viewer.request("/floor-plan")
        assert plan.body == SVG and "sandbox" in plan.headers["Content-Security-Policy"]
        assert viewer.request("/../server.py").status == 404
        assert [viewer.request(f"/state?{q}").status for q in ("at=x", "since=nan")] == [400, 400]
        with socket.create_connection(("127.0.0.1", viewer.port)) as garbled:
            garbled.sendall(b"GET / HTTP/1.1\r\nno header\r\n\r\n")
            assert b" 400 " in garbled.recv(100)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.sendto(b"not one of Owl's, this", ("127.0.0.1", viewer.udp_port))
        wait_until(lambda: viewer.get("/state")["dropped"] == "1 malformed")
        viewer.process.send_signal(signal.SIGINT)
        assert viewer.process.communicate(timeout=PATIENCE_S)[1] == ""
        assert viewer.process.returncode == 0


@pytest.mark.sweep
@needs_micropython
def test_a_tag_on_usb_is_shown_and_left_as_it_was_and_a_pulled_cable_gets_one_line(owl, folder):
    with ExitStack() as plugged:
        board = plugged.enter_context(running_board(folder / "flash"))
        assert owl("deploy", "--port", board.port, "--board", "pico", "--tag").code == 0
        before = files_in(folder / "flash")
        with viewing("--port", board.port) as viewer:
            wait_until(lambda: [tag["state"] for tag in viewer.get("/state")["tags"]] == ["valid"])
            wait_until(
                lambda: [a["health"] for a in viewer.get("/state")["anchors"]] == ["good"] * 8
            )
            (tag,) = viewer.get("/state")["tags"]
            assert tag["position"] == pytest.approx(RESTING_PLACE_M, abs=0.3)
            plugged.close()
            wait_until(lambda: board.port in viewer.get("/state")["notice"])
            viewer.process.terminate()
            assert viewer.process.communicate(timeout=PATIENCE_S)[1].count("\n") == 1
    assert files_in(folder / "flash") == before


@pytest.mark.parametrize(
    "host, is_ours",
    [
        *[(host, True) for host in ("127.0.0.1:1", "LocalHost", "localhost.:80", "[::1]:7451")],
        *[(host, False) for host in ("", "localhost.example", "127.0.0.1.example", "192.0.2.1")],
        *[(host, False) for host in ("localhost@a.example", "localhost:1:2", "a.localhost")],
    ],
)
def test_the_names_of_loopback(host, is_ours):
    with closing(Address("0")) as address:
        assert address.is_ours(host, "127.0.0.1") == is_ours


def test_on_every_network_it_also_answers_to_the_address_reached_and_the_computers_name():
    with closing(Address("0.0.0.0:0")) as address:
        assert address.url == f"http://127.0.0.1:{address.port}/"
        hosts = ["192.0.2.7:1", f"{address.own_name}.local", "192.0.2.8", "elsewhere.example"]
        assert [address.is_ours(host, "192.0.2.7") for host in hosts] == [True, True, False, False]


def test_by_default_it_listens_on_loopback_and_passes_over_a_busy_port(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        monkeypatch.setattr(addresses, "USUAL_PORT", busy.getsockname()[1])
        with closing(Address(None)) as address:
            assert address.socket.getsockname()[0] == "127.0.0.1"
            assert address.port > addresses.USUAL_PORT


def test_a_port_that_was_asked_for_and_is_in_use_gets_one_line(owl):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        done = owl("view", "track.csv", "--listen", port := busy.getsockname()[1])
    assert (done.code, done.out, done.err.count("\n")) == (1, "", 1)
    assert f"port {port}: that port is in use" in done.err


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ("", "give either a recording"),
        ("track.csv --udp 127.0.0.1:0", "give either a recording"),
        ("absent.owl", "absent.owl: No such file"),
        ("--port ./unplugged", "unplugged: no such port"),
        (".", "holds no trace"),
        ("--udp 127.0.0.1:0 --height 1", "--height is for a recording"),
        ("track.csv --listen 70000", "expected HOST, PORT or HOST:PORT"),
        ("track.csv --floor-plan track.csv", "is not a picture"),
        ("track.csv --floor-plan absent.png", "absent.png: No such file"),
        ("track.csv --floor-plan-at 0,0,5", "name it with --floor-plan"),
        ("track.csv --floor-plan plan.svg --floor-plan-at 0,0", "expected X,Y,WIDTH"),
        ("track.csv --floor-plan plan.svg --floor-plan-at 0,0,0", "width must be above 0"),
    ],
)
def test_a_mistake_gets_one_line_and_no_url(owl, arguments, cause):
    done = owl("view", "--no-browser", "--listen", "0", *arguments.split())
    assert (done.code, done.out, done.err.count("\n")) == (1, "", 1)
    assert cause in done.err
