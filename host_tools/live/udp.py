"""Datagrams from tags on Wi-Fi."""

import socket
from collections.abc import Iterator
from threading import Event

from device.outputs.datagram import MAX_BYTES
from host_tools.errors import OwlError

_EVERY_INTERFACE = "0.0.0.0"
_LONGEST_UDP_BYTES = 65_535  # Windows fails a read that is shorter than the datagram
_BUFFER_BYTES = 1 << 20
_WAKE_S = 0.1


def parse_address(text: str) -> tuple[str, int]:
    """From HOST:PORT, or from PORT alone, which means every network of this computer."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 0xFFFF):
        raise OwlError(f"UDP address {text!r}: expected PORT or HOST:PORT, such as 7450")
    return host or _EVERY_INTERFACE, int(port)


def listen(text: str) -> socket.socket:
    address = parse_address(text)
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        listener.bind(address)
    except (OSError, TypeError, ValueError) as error:  # the last two for a name that is not one
        listener.close()
        cause = getattr(error, "strerror", None) or "that is no host's name"
        raise OwlError(f"cannot listen on UDP {text}: {cause}") from None
    listener.settimeout(_WAKE_S)
    return listener


def datagrams(listener: socket.socket, stop: Event) -> Iterator[bytes]:
    """One that is too long is cut to a byte more than any of Owl's."""
    space = memoryview(bytearray(_LONGEST_UDP_BYTES))
    while not stop.is_set():
        try:
            size = listener.recv_into(space)
        except TimeoutError:
            continue
        yield bytes(space[: min(size, MAX_BYTES + 1)])
