"""A pseudo-terminal that behaves as a board's USB serial port."""

import os
import select
import termios
import tty
from contextlib import suppress

_PATIENCE_S = 0.5  # how long a Pico's firmware waits for a reader


class SerialPort:
    def __init__(self) -> None:
        # Holding the far end open keeps the port alive between its users.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.name = os.ttyname(self._far)
        self._abandoned = False

    def fileno(self) -> int:
        return self._near

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self._near, 4096)
        return b""

    def writable(self, wait_s: float = 0.0) -> bool:
        return bool(select.select([], [self._near], [], wait_s)[1])

    def write(self, data: bytes) -> float:
        """What nobody reads is lost, after one wait. Returns the seconds so wasted."""
        while data:
            try:
                data = data[os.write(self._near, data) :]
                self._abandoned = False
            except BlockingIOError:
                if self._abandoned:
                    break
                if not self.writable(_PATIENCE_S):
                    self._abandoned = True
                    return _PATIENCE_S
        return 0.0

    def write_or_lose(self, data: bytes) -> None:
        """As a UART does, never wait. What has lain unread is lost when the buffer fills."""
        with suppress(BlockingIOError):
            data = data[os.write(self._near, data) :]
        if data:
            termios.tcflush(self._far, termios.TCIFLUSH)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)
