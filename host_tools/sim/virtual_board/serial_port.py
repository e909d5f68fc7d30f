"""A pseudo-terminal that behaves as a board's USB serial port, or as its UART."""

import os
import select
import termios
import time
import tty
from contextlib import suppress
from tempfile import TemporaryDirectory

from host_tools.sim.virtual_board.peripherals import BITS_PER_BYTE

_PATIENCE_S = 0.5  # how long a Pico's firmware waits for a reader
_SLOW_READ_BYTES = 256


class SerialPort:
    """With `baud`, bytes take their time, one way at a time, and the name is an ordinary port's.

    mpremote waits more cleverly on a port named /dev/pts/N than on any real one.
    """

    def __init__(self, baud: int | None = None) -> None:
        # Holding the far end open keeps the port alive between its users.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.name = os.ttyname(self._far)
        self._abandoned = False
        self.carried_bytes = self.turns = 0  # a turn: the host sends after the board has
        self.byte_s = BITS_PER_BYTE / baud if baud else 0.0
        self._board_spoke = False
        self._folder = TemporaryDirectory(prefix="owl-port-") if baud else None
        if self._folder:
            os.symlink(self.name, link := os.path.join(self._folder.name, "ttyUSB0"))
            self.name = link

    def fileno(self) -> int:
        return self._near

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            data = os.read(self._near, _SLOW_READ_BYTES if self.byte_s else 4096)
            self.turns += self._board_spoke
            self._board_spoke = False
            self._carry(len(data))
            return data
        return b""

    def _carry(self, count: int) -> None:
        self.carried_bytes += count
        if self.byte_s:
            time.sleep(count * self.byte_s)

    def writable(self, wait_s: float = 0.0) -> bool:
        return bool(select.select([], [self._near], [], wait_s)[1])

    def write(self, data: bytes) -> float:
        """What nobody reads is lost, after one wait. Returns the seconds so wasted."""
        self._board_spoke = True
        self._carry(len(data))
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
        if self._folder:
            self._folder.cleanup()
