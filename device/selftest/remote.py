"""A read-only file system whose files come from the host, and from which Owl is imported.

The host sends this text to the prompt, so it can import nothing of `device`. `mpremote mount`
takes two round trips for a read and several for a lookup, which a UART at 115,200 baud cannot
afford. Here lookups are local, a piece takes one round trip, and files travel compressed.
host_tools/board/remote.py is the other end, and describes the format.
"""

import io
import sys

import micropython  # type: ignore[import-not-found]
import vfs

_MARK = b"\x18"
_FULL_PIECE = 254
_BUFFER_SIZE = 11  # the ioctl by which `import` asks how much to read at once


def _fetch(file: int, piece: int) -> bytes:
    read = sys.stdin.buffer.read
    micropython.kbd_intr(-1)  # the data may hold a Ctrl-C
    try:
        print("\x18%d %d" % (file, piece))
        if read(1) != _MARK:  # the host has given up, and wants the prompt
            raise KeyboardInterrupt
        length = read(1)[0]
        return read(length) if length else b""
    finally:
        micropython.kbd_intr(3)


class _File(io.IOBase):
    def __init__(self, number: int, deflate: object) -> None:
        self._number, self._deflate = number, deflate
        self._piece = 0
        self._block = io.BytesIO()

    def _next_block(self) -> bool:
        block = b""
        while len(block) % _FULL_PIECE == 0:
            piece = _fetch(self._number, self._piece)
            self._piece += 1
            block += piece
            if not piece:
                break
        self._block = io.BytesIO(block)
        if block and self._deflate:
            self._block = self._deflate.DeflateIO(self._block, self._deflate.RAW, 10)  # type: ignore[attr-defined]
        return bool(block)

    def readinto(self, buffer: bytearray) -> int:
        """Short only at the end of the file."""
        rest = memoryview(buffer)
        while True:
            rest = rest[self._block.readinto(rest) :]
            if not (rest and self._next_block()):
                return len(buffer) - len(rest)

    def read(self, count: int) -> bytearray:  # type: ignore[override]
        buffer = bytearray(count)
        return buffer[: self.readinto(buffer)]

    def ioctl(self, request: int, _argument: int) -> int:
        return 249 if request == _BUFFER_SIZE else 0


class _Remote:
    """`listing` has each path, less "/device", between spaces. A file's number is its place."""

    def __init__(self, listing: str, deflate: object) -> None:
        self._listing, self._deflate = listing, deflate

    def stat(self, path: str) -> tuple:
        for ending, kind in ((" ", 0x8000), ("/", 0x4000)):
            if " " + path.replace("/device", "") + ending in self._listing:
                return (kind,) + (0,) * 9
        raise OSError(2)

    def open(self, path: str, _mode: str) -> _File:
        return _File(self._listing.index(" %s " % path.replace("/device", "")), self._deflate)

    def mount(self, *_: object) -> None:
        pass

    umount = mount


def mount(listing: str, is_compressed: bool) -> None:
    vfs.mount(_Remote(listing, is_compressed and __import__("deflate")), "/host")
    sys.path[:] = ["/host"]
