"""The `socket` module, for sending UDP alone."""

import errno

from . import link, messages

AF_INET = 2
SOCK_STREAM = 1
SOCK_DGRAM = 2


class socket:
    def __init__(self, family: int = AF_INET, kind: int = SOCK_STREAM) -> None:
        if (family, kind) != (AF_INET, SOCK_DGRAM):
            raise OSError(errno.EOPNOTSUPP)
        self._port = 0

    def setblocking(self, _blocking: bool) -> None:
        """Sending never waits here."""

    def connect(self, address: tuple) -> None:
        if not 0 < address[1] <= 0xFFFF:
            raise OSError(errno.EINVAL)
        self._port = address[1]

    def write(self, data: bytes, *span: int) -> int:
        if not self._port:
            raise OSError(errno.ENOTCONN)
        if link.ask(messages.WIFI_STATUS) != messages.JOINED:
            raise OSError(errno.EHOSTUNREACH)
        data = link.written_part(data, span)
        for start in range(0, len(data) or 1, messages.MAX_DATA):
            link.tell(messages.UDP_DATA, start, data[start : start + messages.MAX_DATA])
        link.tell(messages.UDP_SEND, self._port)
        return len(data)

    def send(self, data: bytes) -> int:
        return self.write(data)

    def sendto(self, data: bytes, address: tuple) -> int:
        other = socket(AF_INET, SOCK_DGRAM)
        other.connect(address)
        return other.write(data)

    def close(self) -> None:
        self._port = 0
