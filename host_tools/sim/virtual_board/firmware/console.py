"""The serial port as a program sees it: sys.stdin, sys.stdout, select and Ctrl-C."""

import io

from . import clock, link, messages

_POLL = 3
_received = bytearray()


def kbd_intr(character: int) -> None:
    link.ask(messages.INTERRUPT_CHARACTER, character)


def read_byte() -> int:
    while not _received:
        link.ask(messages.CONSOLE_READ)
        _received.extend(link.reply_data())
    byte = _received[0]
    _received[:1] = b""
    return byte


def write(data: bytes) -> None:
    link.tell_all(messages.CONSOLE_WRITE, data)


class _Port(io.IOBase):
    def ready(self, events: int, wait_ms: int = 0) -> int:
        if _received and events & messages.POLL_IN:
            return messages.POLL_IN
        return link.ask(messages.CONSOLE_POLL, wait_ms << 3 | events & 7)

    def ioctl(self, request: int, argument: int) -> int:
        return self.ready(argument) if request == _POLL else -1


class _Bytes(_Port):
    def read(self, count: int) -> bytes:  # type: ignore[override]
        return bytes(read_byte() for _ in range(count))

    def readinto(self, buffer: bytearray, count: int = -1) -> int:
        count = len(buffer) if count < 0 else min(count, len(buffer))
        buffer[:count] = self.read(count)
        return count

    def write(self, data: bytes, *span: int) -> int:
        data = link.written_part(data, span)
        write(data)
        return len(data)


class _Text(_Port):
    buffer = _Bytes()

    def read(self, count: int) -> str:  # type: ignore[override]
        return self.buffer.read(count).replace(b"\r", b"\n").decode()

    def readline(self) -> str:  # type: ignore[override]
        line = ""
        while not line.endswith("\n"):
            line += self.read(1)
        return line

    def write(self, text: str) -> int:
        data = text.encode() if isinstance(text, str) else bytes(text)
        write(data.replace(b"\n", b"\r\n"))
        return len(data)


stream = _Text()


class Poll:
    """select.poll for the serial port. A wait for input is real; any other is simulated."""

    def __init__(self) -> None:
        self._events: dict[_Port, int] = {}

    def register(self, port: object, events: int = messages.POLL_IN | messages.POLL_OUT) -> None:
        if not isinstance(port, _Port):
            raise OSError("the virtual board can poll only its serial port")
        self._events[port] = events

    modify = register

    def unregister(self, port: _Port) -> None:
        self._events.pop(port, None)

    def poll(self, timeout_ms: int = -1, _flags: int = 0) -> list:
        if not self._events:
            clock.sleep_ms(timeout_ms if timeout_ms >= 0 else 1000)
        wait_ms = timeout_ms if timeout_ms >= 0 else 1 << 30
        found = [(port, port.ready(events, wait_ms)) for port, events in self._events.items()]
        return [pair for pair in found if pair[1]]

    ipoll = poll
