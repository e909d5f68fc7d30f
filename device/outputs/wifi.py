"""Fixes and health as UDP datagrams, over the Wi-Fi of an ESP32 or a Pico W."""

import sys
import time

from device.checks import whole, with_defaults
from device.fixed import TICKS_MASK, elapsed_us
from device.outputs.datagram import DEFAULT_PORT, MAX_NAME_BYTES, MAX_RATE_HZ
from device.outputs.reporter import Reporter
from device.viper import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

# Apart from owl.json, which people print, share and keep under version control.
PASSWORD_FILE = "owl-wifi-password.txt"

_JOINING = const(0)
_CONNECTED = const(1)
_NOT_FOUND = const(2)
_REFUSED = const(3)

_RETRY_US = const(5_000_000)  # after losing the network, or failing to join it
_PATIENCE_US = const(20_000_000)  # with an attempt that is still under way
# A Pico W's driver waits for up to a second while its chip's queue is full.
_STALL_US = const(20_000)
_FIRST_REST_US = const(20_000)
_LONGEST_REST_US = const(5_000_000)


class WifiOutput(Reporter):
    """Joins the network in the background, and again whenever it is lost.

    `network` is MicroPython's module of that name, or None to only check the section.
    """

    STATES = ("joining", "connected", "not found", "refused")  # `state` is an index of these

    def __init__(self, network: "Any", config: dict) -> None:
        if "password" in config:
            raise ValueError("wifi.password does not belong here; `owl deploy` asks for it")
        if "ssid" not in config or "send_to" not in config:
            raise ValueError("wifi needs ssid and send_to, which --wifi and --send-to give")
        defaults = {"ssid": None, "send_to": None, "name": None, "rate_hz": 50}
        config = with_defaults("wifi", config, defaults)
        ssid = _text("wifi.ssid", config["ssid"], 32)
        address = _address(config["send_to"])
        name = config["name"]
        if name is not None:
            _text("wifi.name", name, MAX_NAME_BYTES)
        rate_hz = whole("wifi.rate_hz", config["rate_hz"], 1, MAX_RATE_HZ)
        self.state = _JOINING
        if network is not None:
            self._start(network, ssid, address)
            name = name or "tag-%02x%02x%02x" % tuple(self._wlan.config("mac")[3:])
        super().__init__(self._send_datagram, (name or "").encode(), rate_hz)

    def _start(self, network: "Any", ssid: str, address: tuple) -> None:
        import socket

        self._network = network
        self._ssid = ssid
        self._password = _read_password()
        self._ticks_us: "Any" = time.ticks_us
        wlan = self._wlan = network.WLAN(network.STA_IF)
        wlan.active(True)
        if wlan.status() != network.STAT_IDLE:  # a soft reset leaves the last network joined
            wlan.disconnect()
            time.sleep_ms(100)  # type: ignore[attr-defined]
        # Unlike `sendto`, a connected socket's `write` takes a length, and gives None when full.
        self._socket: "Any" = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.connect(address)
        self._rest_us = 0
        self._join()

    def _send_datagram(self, words: "Any", size_bytes: int) -> bool:
        if not self._wlan.isconnected():
            self._rejoin_if_due()
            return False
        self.state = _CONNECTED
        if self._rest_us and 0 <= self._waited_us() < self._rest_us:
            return False
        self._tried_us = self._ticks_us()
        self._patience_us = _RETRY_US
        sent = self._write(words, size_bytes)
        if self._waited_us() > _STALL_US:
            self._rest_us = _LONGEST_REST_US
        else:
            self._rest_us = 0 if sent else min(2 * self._rest_us + _FIRST_REST_US, _LONGEST_REST_US)
        return bool(sent)

    def _write(self, words: "Any", size_bytes: int) -> "int | None":
        try:
            return self._socket.write(words, size_bytes)
        except OSError:  # which is allocated, so a rest must follow
            return None

    def _waited_us(self) -> int:
        return elapsed_us(self._ticks_us() & TICKS_MASK, self._tried_us & TICKS_MASK)

    def _rejoin_if_due(self) -> None:
        status = self._wlan.status()
        self.state = _JOINING
        if status == self._network.STAT_NO_AP_FOUND:
            self.state = _NOT_FOUND
        elif status == self._network.STAT_WRONG_PASSWORD:
            self.state = _REFUSED
        is_idle = status == self._network.STAT_IDLE
        if sys.platform == "esp32" and not is_idle:
            return  # that port tries again by itself, and raises if it is asked to as well
        if not 0 <= self._waited_us() < (_RETRY_US if is_idle or status < 0 else self._patience_us):
            self._join()

    def _join(self) -> None:
        self._tried_us = self._ticks_us()
        self._patience_us = _PATIENCE_US
        try:  # noqa: SIM105, as MicroPython has no contextlib
            self._wlan.connect(self._ssid, self._password)
        except OSError:
            pass


def _read_password() -> str:
    try:
        with open(PASSWORD_FILE) as file:
            return file.readline().rstrip("\r\n")
    except OSError:
        return ""  # an open network


def _text(key: str, value: object, most_bytes: int) -> str:
    if not isinstance(value, str) or not 0 < len(value.encode()) <= most_bytes or min(value) < " ":
        raise ValueError("%s must be text of 1 to %d bytes, not %r" % (key, most_bytes, value))
    return value


def _address(text: object) -> tuple:
    """Numbers only, since looking up a name would stop the tag for seconds."""
    host, colon, port = str(text).partition(":")
    numbers = host.split(".") + [port if colon else str(DEFAULT_PORT)]
    if len(numbers) == 5 and all(each and not each.strip("0123456789") for each in numbers):
        values = [int(each) for each in numbers]
        if max(values[:4]) < 256 and values[0] and 0 < values[4] < 65536:
            return "%d.%d.%d.%d" % tuple(values[:4]), values[4]
    raise ValueError(
        "wifi.send_to must be the listener's IP address and optionally a port, "
        "such as 192.168.1.20:%d, not %r" % (DEFAULT_PORT, text)
    )
