"""The virtual board's Wi-Fi. Whatever address a datagram is for, it goes to this computer."""

import socket
from collections.abc import Callable
from contextlib import suppress

from host_tools.sim.virtual_board.firmware import messages

_JOINING_S = 0.2
_LOOPBACK = "127.0.0.1"


class Wifi:
    """It finds a network of any name. Like a Pico W, it must be told again after losing it.

    Set `in_range` to take the network away or bring it back, and `password` to demand one.
    """

    def __init__(self, now_s: Callable[[], float], in_range: bool = True) -> None:
        self.in_range = in_range
        self.password: bytes | None = None
        self._now_s = now_s
        self._status = messages.IDLE
        self._offered = b""
        self._answer_s = 0.0
        self._datagram = b""

    def status(self) -> int:
        if self._status == messages.JOINING and self._now_s() >= self._answer_s:
            accepted = self.password in (None, self._offered)
            self._status = messages.JOINED if accepted else messages.WRONG_PASSWORD
        if self._status in (messages.JOINED, messages.WRONG_PASSWORD) and not self.in_range:
            self._status = messages.NO_NETWORK
        return self._status

    def obey(self, kind: int, value: int, data: bytes) -> None:
        match kind:
            case messages.WIFI_JOIN:
                self._offered = data.partition(b"\0")[2]
                self._status, self._answer_s = messages.JOINING, self._now_s() + _JOINING_S
            case messages.WIFI_LEAVE:
                self._status = messages.IDLE
            case messages.UDP_DATA:  # its value is where in the datagram it lies
                self._datagram = self._datagram[:value] + data
            case messages.UDP_SEND if self.status() == messages.JOINED:
                with socket.socket(type=socket.SOCK_DGRAM) as sender, suppress(OSError):
                    sender.sendto(self._datagram, (_LOOPBACK, value))
