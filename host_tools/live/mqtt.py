"""Publishing fixes and health to an MQTT broker."""

import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

from paho.mqtt.client import MQTT_ERR_SUCCESS, Client
from paho.mqtt.enums import CallbackAPIVersion

from host_tools.errors import OwlError, explained
from host_tools.live.lines import as_json
from host_tools.live.messages import Fix, Health

PASSWORD_VARIABLE = "OWL_MQTT_PASSWORD"

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_PATIENCE_S = 5
_LONGEST_RETRY_S = 5
_KEEPALIVE_S = 10
_MOST_UNSENT = 2000  # paho's own queue has no limit
# Separators and wildcards of topics, the escape itself, and the mark of a broker's own topics.
_SPECIAL = re.compile(r"[/+#%$]")


class Broker(NamedTuple):
    host: str
    port: int
    tls: bool
    user: str | None
    prefix: str

    def __str__(self) -> str:
        return f"MQTT broker {self.host}:{self.port}"


def parse_url(url: str) -> Broker:
    """No error quotes the URL, in case there is a password in it."""
    wrong = OwlError("--mqtt: expected mqtt://[USER@]HOST[:PORT][/PREFIX], or mqtts:// for TLS")
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}", allow_fragments=False)
        port = parts.port
    except ValueError:
        raise wrong from None
    if parts.password is not None:
        raise OwlError(f"--mqtt: others can read a command line; set {PASSWORD_VARIABLE} instead")
    if parts.scheme not in _PORTS or not parts.hostname or parts.query or port == 0:
        raise wrong
    prefix = unquote(parts.path).strip("/") or "owl"
    if set(prefix) & set("+#") or not prefix.isprintable():
        raise OwlError("--mqtt: the topics' prefix must be printable, and without + and #")
    user = unquote(parts.username) if parts.username else None
    return Broker(
        parts.hostname, port or _PORTS[parts.scheme], parts.scheme == "mqtts", user, prefix
    )


def topic(prefix: str, message: Fix | Health) -> str:
    """A tag's name is always one level, which a URL decoder turns back into the name."""
    level = _SPECIAL.sub(lambda found: quote(found[0], safe=""), message.tag)
    return f"{prefix}/{level}/{'fix' if isinstance(message, Fix) else 'health'}"


class Publisher:
    """Never waits for the broker. `unsent` counts what it was absent or too slow for."""

    def __init__(self, broker: Broker, notify: Callable[[str], None]) -> None:
        self.unsent = 0
        self._broker = broker
        self._notify = notify
        self._answered = threading.Event()
        self._refusal: str | None = None
        self._is_up = self._is_lost = False
        self._room = threading.Semaphore(_MOST_UNSENT)
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = lambda *_details: self._room.release()
        client.connect_timeout = _PATIENCE_S
        client.reconnect_delay_set(1, _LONGEST_RETRY_S)
        if broker.user:
            client.username_pw_set(broker.user, os.environ.get(PASSWORD_VARIABLE))
        if broker.tls:
            client.tls_set()

    def publish(self, message: Fix | Health) -> None:
        if self._is_up and self._room.acquire(blocking=False):
            sending = self._client.publish(topic(self._broker.prefix, message), as_json(message))
            if sending.rc == MQTT_ERR_SUCCESS:
                return
        self.unsent += 1

    def _start(self) -> None:
        try:
            self._client.connect(self._broker.host, self._broker.port, _KEEPALIVE_S)
        except (OSError, ValueError) as error:
            raise OwlError(f"{self._broker}: cannot connect: {explained(error)}") from None
        self._client.loop_start()
        if not self._answered.wait(_PATIENCE_S) or self._refusal:
            raise OwlError(f"{self._broker}: {self._refusal or 'does not answer in MQTT'}")

    def _on_connect(
        self, _client: Client, _data: Any, _flags: Any, reason: Any, _more: Any
    ) -> None:
        if reason.is_failure:
            self._refusal = f"refuses: {reason}; check the URL's user, and {PASSWORD_VARIABLE}"
        else:
            self._room = threading.Semaphore(_MOST_UNSENT)  # paho has emptied its queue
            if self._is_lost:
                self._notify(f"{self._broker}: is back")
            self._is_up, self._is_lost = True, False
        self._answered.set()

    def _on_disconnect(self, *_details: Any) -> None:
        if self._is_up:
            self._is_up, self._is_lost = False, True
            self._notify(f"{self._broker}: the connection is lost; trying again")

    def _close(self) -> None:
        self._is_up = False
        self._client.disconnect()  # which is queued behind what is still to be sent
        closer = threading.Thread(target=self._client.loop_stop, daemon=True)
        closer.start()
        closer.join(_PATIENCE_S)


@contextmanager
def publishing(url: str, notify: Callable[[str], None]) -> Iterator[Publisher]:
    """The broker must be there at first. Later `notify` gets a line as it goes and returns."""
    publisher = Publisher(parse_url(url), notify)
    try:
        publisher._start()
        yield publisher
    finally:
        publisher._close()
