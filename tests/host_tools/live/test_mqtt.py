"""`owl follow --mqtt` with a real mosquitto on loopback."""

import json
import os
import queue
import shutil
import socket
import subprocess
from contextlib import contextmanager
from urllib.parse import unquote

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from host_tools.errors import OwlError
from host_tools.live.mqtt import Broker, parse_url, publishing, topic
from tests.boards import PATIENCE_S
from tests.host_tools.live.senders import fix_of, free_port, sending

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")


@pytest.fixture
def port():
    return free_port(socket.SOCK_STREAM)


@contextmanager
def mosquitto(folder, port, settings="allow_anonymous true"):
    # "user root" keeps a broker that root starts able to read this folder.
    (folder / "conf").write_text(f"user root\nlistener {port} 127.0.0.1\n{settings}\n")
    with subprocess.Popen([MOSQUITTO, "-c", folder / "conf"], stderr=subprocess.PIPE) as broker:
        try:
            assert any(b" running" in line for line in broker.stderr)
            yield broker
        finally:
            broker.kill()


@contextmanager
def subscribed(port, pattern):
    """Gives a function that waits for the next message."""
    received = queue.Queue()
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_subscribe = lambda *_: received.put(None)
    client.on_message = lambda _client, _data, message: received.put(message)
    client.connect("127.0.0.1", port)
    client.subscribe(pattern)
    client.loop_start()
    try:
        received.get(timeout=PATIENCE_S)
        yield lambda: received.get(timeout=PATIENCE_S)
    finally:
        client.disconnect()
        client.loop_stop()


@needs_mosquitto
def test_the_broker_delivers_every_fix_under_one_level_for_its_tag(tmp_path, port, owl):
    names = {"rover", "a/#", "<script>", "+", "$SYS", "50%2F", "Küche"}
    with mosquitto(tmp_path, port), subscribed(port, "lab/2/+/+") as receive:
        with sending(*names) as address:
            url = f"mqtt://127.0.0.1:{port}/lab/2"
            result = owl("follow", "--udp", address, "--seconds", 0.5, "--mqtt", url)
        printed, delivered = result.out.splitlines(), {"fix": [], "health": []}
        while len(delivered["fix"]) < len(printed):
            message = receive()
            _, _, level, kind = message.topic.split("/")
            assert unquote(level) == json.loads(message.payload)["tag"]
            delivered[kind].append(message.payload.decode())
    assert (result.code, delivered["fix"]) == (0, printed)
    assert {json.loads(line)["tag"] for line in printed} == names
    assert json.loads(delivered["health"][0])["anchors"][0]["rate_hz"] == 100


@needs_mosquitto
def test_a_broker_that_goes_and_returns_gets_a_line_each_time(tmp_path, port):
    lines = queue.Queue()
    with mosquitto(tmp_path, port) as first, publishing(f"127.0.0.1:{port}", lines.put) as sink:
        first.kill()
        assert lines.get(timeout=PATIENCE_S).endswith("the connection is lost; trying again")
        sink.publish(fix_of("missed"))
        with mosquitto(tmp_path, port), subscribed(port, "#") as receive:
            assert lines.get(timeout=PATIENCE_S) == f"MQTT broker 127.0.0.1:{port}: is back"
            sink.publish(fix_of("rover"))
            assert (receive().topic, sink.unsent) == ("owl/rover/fix", 1)


@needs_mosquitto
def test_a_password_comes_from_the_environment(tmp_path, port, monkeypatch):
    (tmp_path / "users").write_text("me:hunter22\n")
    subprocess.run(["mosquitto_passwd", "-U", tmp_path / "users"], check=True, capture_output=True)
    url = f"mqtt://me@127.0.0.1:{port}"
    with mosquitto(tmp_path, port, f"password_file {tmp_path / 'users'}"):
        monkeypatch.setenv("OWL_MQTT_PASSWORD", "hunter23")
        with pytest.raises(OwlError, match="refuses: Not authorized") as refusal:
            publishing(url, print).__enter__()
        assert "hunter" not in str(refusal.value)
        monkeypatch.setenv("OWL_MQTT_PASSWORD", "hunter22")
        with publishing(url, print) as sink:
            sink.publish(fix_of("rover"))
        assert sink.unsent == 0


def test_an_absent_broker_is_one_line(port, owl):
    result = owl("follow", "--udp", "127.0.0.1:0", "--mqtt", f"mqtt://127.0.0.1:{port}")
    assert (result.code, result.out) == (1, "")
    assert result.err == f"owl: MQTT broker 127.0.0.1:{port}: cannot connect: Connection refused\n"


def test_urls_and_topics():
    assert parse_url("mqtts://a%40b@[::1]/x/y/") == Broker("::1", 8883, True, "a@b", "x/y")
    assert parse_url("127.0.0.1") == Broker("127.0.0.1", 1883, False, None, "owl")
    assert topic("owl", fix_of("a/#")) == "owl/a%2F%23/fix"


@pytest.mark.parametrize(
    "url",
    ["", "http://h", "mqtt://h:x", "mqtt://h:0", "mqtt://[", "mqtt://h/a/#", "mqtt://h/+"]
    + ["mqtt://me:hunter22@h", "me:hunter22@h", "mqtt://me:hunter22/x@h"],
)
def test_a_wrong_url_is_refused_without_being_quoted(url):
    with pytest.raises(OwlError, match="^--mqtt: ") as refusal:
        parse_url(url)
    assert "hunter" not in str(refusal.value)
