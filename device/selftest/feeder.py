"""Stands in for SPI, pins, I2C and the clock by giving back what a simulated node once read.

A node does the same given the same inputs, so the answers need only come in their order. Nearly
every stand-in is a built-in function, which costs no more than a call into `machine` does.

A tape is a row of blocks: three counts, a byte of flags for each poll, the numbers that pins and
the clock gave, and the bytes that the buses gave. The first block is for the constructors.
"""

import io
import struct
from collections import deque

from device.viper import TYPE_CHECKING, const, micropython

if TYPE_CHECKING:
    from typing import Any

BLOCK_HEADER = "<HHH"
MAX_POLLS = const(32)
MAX_NUMBERS = const(64)
MAX_BYTES = const(512)

# Flags of a poll
RECEIVES = const(1)
ARMS = const(2)
SETTLED = const(4)  # the node had a fix, or was in sync
STARTS = const(8)  # the first of the polls that follow each other with no time to spare

_LONGEST_READ = const(256)  # to spare the heap

_numbers: "Any" = deque((), MAX_NUMBERS)
_bytes = io.BytesIO(bytes(MAX_BYTES))
_readinto = _bytes.readinto


@micropython.viper
def _exchange(_request: object, reply: object):  # type: ignore[no-untyped-def]
    _readinto(reply)  # type: ignore[arg-type]


@micropython.viper
def _read_memory(_address: object, _register: object, reply: object):  # type: ignore[no-untyped-def]
    _readinto(reply)  # type: ignore[arg-type]


class Pin:
    IN = OUT = OPEN_DRAIN = 0

    def init(self, _mode: int, pull: object = None, value: object = None) -> None:
        pass

    def __call__(self) -> int:
        return _numbers.popleft()


class Uart:
    """It takes everything at once, so it needs no tape."""

    def write(self, _data: bytes, _start: int, count: int) -> int:
        return count

    def txdone(self) -> bool:
        return True


class Feeder:
    """One object serves as the SPI bus, the I2C bus and `time`."""

    def __init__(self, tape: "Any") -> None:
        self._tape = tape
        self._end = 0
        self.irq = self.ticks_us = _numbers.popleft
        self.sleep_us = self.sleep_ms = abs
        self.write = len
        self.readinto = _readinto
        self.write_readinto = _exchange
        self.readfrom_mem_into = _read_memory

    def init(self, baudrate: int, polarity: int, phase: int) -> None:
        pass

    def writeto_mem(self, _address: int, _register: int, _data: bytes) -> None:
        pass

    def load(self) -> "bytes | None":
        """Make the next block's answers ready, and give its polls' flags. None at the end."""
        if _numbers or _bytes.seek(0, 1) != self._end:
            raise IndexError("the node read more or less than on the host")
        header = self._tape.read(6)
        if not header:
            return None
        polls, numbers, self._end = struct.unpack(BLOCK_HEADER, header)
        flags = b"".join(self._pieces(polls))
        for piece in self._pieces(4 * numbers):
            for number in struct.unpack("<%di" % (len(piece) // 4), piece):
                _numbers.append(number)
        _bytes.seek(0)
        for piece in self._pieces(self._end):
            _bytes.write(piece)
        _bytes.seek(0)
        return flags

    def _pieces(self, size: int) -> "Any":
        for start in range(0, size, _LONGEST_READ):
            yield self._tape.read(min(size - start, _LONGEST_READ))
