"""Any mix of serial ports and a UDP address, as one bounded queue of messages."""

import atexit
import os
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from device.outputs.datagram import MAX_RATE_HZ
from host_tools.errors import OwlError, explained
from host_tools.live.gate import Drops, Gate, Limits
from host_tools.live.messages import Message, Notice
from host_tools.live.udp import datagrams, listen

_RETRY_S = 1.0
_WAKE_S = 0.25  # a wait without end cannot be interrupted on Windows


class Stream:
    """Threads fill it, so a slow reader holds up no tag: it loses the oldest messages."""

    def __init__(self, limits: Limits) -> None:
        self.drops = Drops()
        self.udp_address: tuple[str, int] | None = None  # as bound, which tells what port 0 gave
        self._gate = Gate(limits, self.drops)
        self._queue: deque[Message] = deque(maxlen=limits.queued)
        self._changed = threading.Condition()
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []
        self._sources = 0
        self._opening: set[str] = set()
        self._ports: set[str] = set()
        self._failure: Exception | None = None

    @property
    def is_opening(self) -> bool:
        """Whether a port has yet to give its first message, or to fail."""
        return bool(self._opening)

    @property
    def has_port(self) -> bool:
        """Whether a port is being opened or read. It will give fixes or fail, however slowly."""
        return bool(self._ports)

    def read(self, timeout_s: float = 0) -> list[Message]:
        """All that has come, after waiting up to `timeout_s` for the first.

        A source that fails gives a Notice. The last one raises OwlError instead.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._failure, timeout_s)
            if self._failure and not self._queue:
                raise self._failure
            messages = list(self._queue)
            self._queue.clear()
        return messages

    def __iter__(self) -> Iterator[Message]:
        while not self._stop.is_set():
            yield from self.read(_WAKE_S)

    def _put(self, message: Message) -> None:
        with self._changed:
            self.drops.unread += len(self._queue) == self._queue.maxlen
            self._queue.append(message)
            self._changed.notify()

    def _take(self, data: bytes, unnamed: str = "") -> None:
        with self._changed:
            if message := self._gate.admit(data, time.monotonic(), unnamed):
                self._put(message)

    def _read_udp(self, listener: socket.socket) -> None:
        for data in datagrams(listener, self._stop):
            self._take(data)

    def _read_port(self, port: str, name: str, rate_hz: int, reconnect: bool) -> None:
        from host_tools.live.usb import read_port

        has_worked = is_lost = False

        def take(data: bytes) -> None:
            nonlocal has_worked, is_lost
            if is_lost:
                self._put(Notice(f"{port}: the tag is back"))
            has_worked, is_lost = True, False
            self._ports.add(port)
            self._take(data, name)
            self._opening.discard(port)

        while not self._stop.is_set():
            try:
                read_port(port, rate_hz, take, self._stop)
            except OwlError as error:
                self._opening.discard(port)
                self._ports.discard(port)
                if not (reconnect and has_worked):
                    raise
                if not is_lost:
                    self._put(Notice(str(error)))
                is_lost = True
                self._stop.wait(_RETRY_S)

    def _add(self, source: Callable[..., None], *arguments: object) -> None:
        def run() -> None:
            try:
                source(*arguments)
            except Exception as error:
                with self._changed:
                    self._sources -= 1
                    if self._sources and isinstance(error, OwlError | OSError):
                        self._put(Notice(explained(error)))
                    else:
                        self._failure = error
                        self._changed.notify_all()

        self._sources += 1
        self._threads.append(threading.Thread(target=run, daemon=True))

    def _close(self) -> None:
        self._stop.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join()


def _by_name(ports: Sequence[str]) -> dict[str, str]:
    """Each is NAME=PORT, or a port that names its tag itself."""
    named: dict[str, str] = {}
    for text in dict.fromkeys(ports):
        name, equals, port = text.partition("=")
        if not equals or os.path.exists(text):
            name = port = text
        if not (name and name.isprintable()) or name in named or port in named.values():
            raise OwlError(f"--port {text!r}: each tag needs a port and a name of its own")
        named[name] = port
    return named


@contextmanager
def open_stream(
    ports: Sequence[str] = (),
    udp: str | None = None,
    *,
    rate_hz: int = 50,
    reconnect: bool = False,
    limits: Limits | None = None,
) -> Iterator[Stream]:
    """Follow the tags on `ports`, and those that send to `udp`, which is PORT or HOST:PORT.

    `rate_hz` is asked of the former. With `reconnect`, a port that has worked and is lost gives a
    Notice, and is tried again.
    """
    if not ports and udp is None:
        raise OwlError("give --port for a tag on USB, or --udp for tags on Wi-Fi")
    if not 1 <= rate_hz <= MAX_RATE_HZ:
        raise OwlError(f"a tag sends 1 to {MAX_RATE_HZ} fixes a second, not {rate_hz}")
    stream = Stream(limits or Limits())
    with ExitStack() as stack:
        if udp is not None:
            listener = stack.enter_context(listen(udp))
            stream.udp_address = listener.getsockname()
            stream._add(stream._read_udp, listener)
        for name, port in _by_name(ports).items():
            stream._opening.add(port)
            stream._ports.add(port)
            stream._add(stream._read_port, port, name, rate_hz, reconnect)
        stack.callback(stream._close)
        atexit.register(stream._close)  # a program may end with an iterator half read
        stack.callback(atexit.unregister, stream._close)
        for thread in stream._threads:
            thread.start()
        yield stream
