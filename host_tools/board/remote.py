"""Runs programs on a board with their modules and data served from the host.

device/selftest/remote.py is the other end. It asks for a piece of a file with one line: 0x18, the
file's number and the piece's. The answer is 0x18, a length and that many bytes. A piece that is
not full ends a block, which may be a raw deflate stream, and an empty block ends the file.
"""

import ast
import zlib
from collections.abc import Callable, Mapping
from functools import lru_cache

from mpremote.transport import TransportError

from host_tools.board.connection import BoardError, Connection
from host_tools.runtimes.sources import Sources

FOLDER = "/host"
_MARK = b"\x18"
_END = b"\x04"
_FULL_PIECE = 254  # with its header, it fits the 260 bytes in which an ESP32 keeps its input
_LONGEST_BLOCK = 8 * _FULL_PIECE - 1  # a board holds one for each open file
_WINDOW_BITS = 10
# Unpacking takes about 10 KB. An STM32F4 has none to spare, and with its USB no need.
_ROOMY_HEAP_BYTES = 110_000
# boot.py may have imported the installed Owl, which need not be this one. Its watchdog must
# stay referenced, or the timer that feeds it would be collected.
_FORGET_INSTALLED = """import sys
guard = [module for name, module in sys.modules.items() if name.endswith('.watchdog')]
for name in [name for name in sys.modules if name.split('.')[0] == 'device']:
 del sys.modules[name]
"""


@lru_cache(maxsize=256)
def pieces(data: bytes, compress: bool) -> list[bytes]:
    found = []
    while data:
        # As much as fills the block, so that few pieces are short.
        taken = 3 * _LONGEST_BLOCK if compress else _FULL_PIECE - 1
        while True:
            block = zlib.compress(data[:taken], 9, -_WINDOW_BITS) if compress else data[:taken]
            if len(block) <= _LONGEST_BLOCK:
                break
            taken = min(taken, len(data)) * _LONGEST_BLOCK // len(block) - 8
        found += [block[at : at + _FULL_PIECE] for at in range(0, len(block) + 1, _FULL_PIECE)]
        data = data[taken:]
    return found


class Remote:
    """Files are given by their paths under FOLDER."""

    def __init__(self, board: Connection, modules: Mapping[str, bytes]) -> None:
        self._board, self._modules = board, modules
        self._files: dict[int, bytes] = {}
        try:
            self._compress = board.evaluate("gc.mem_free()", "deflate, gc") > _ROOMY_HEAP_BYTES
        except BoardError:
            self._compress = False

    def start_afresh(self, data: Mapping[str, bytes] | None = None) -> None:
        """A soft reset, which gives the next program the whole heap."""
        files = {
            f"/{path}".removeprefix("/device"): content
            for path, content in {**self._modules, **(data or {})}.items()
        }
        listing = "".join(f" {path}" for path in files) + " "
        self._files = {listing.index(f" {path} "): content for path, content in files.items()}
        self._board.enter(soft_reset=True)
        self._board.run(_FORGET_INSTALLED)
        self._board.run(_without_prose(Sources().texts["device.selftest.remote"]))
        self._board.run(f"mount({listing!r}, {self._compress})")

    def run(
        self,
        program: str,
        on_line: Callable[[str], None],
        on_progress: Callable[[int], None],
    ) -> None:
        """`on_line` gets what it prints, and `on_progress` the bytes sent so far."""
        sent_bytes = 0
        try:
            self._board.transport.exec_raw_no_follow(program)
            while not (line := self._read(b"\n" + _END)).endswith(_END):
                if _MARK in line:
                    sent_bytes += self._serve(line)
                    on_progress(sent_bytes)
                else:
                    on_line(line.decode(errors="replace").rstrip())
            traceback = self._read(_END)[:-1]
        except KeyboardInterrupt:
            self._board.enter(soft_reset=False)
            raise
        if traceback:
            raise BoardError(self._board.port, traceback.decode(errors="replace"))

    def _read(self, ends: bytes) -> bytes:
        """Not mpremote's `read_until`, which sleeps 10 ms whenever nothing has arrived yet."""
        text = bytearray()
        while not (text and text[-1] in ends):
            if not (byte := self._board.transport.serial.read(1)):
                raise TransportError("it fell silent")
            text += byte
        return bytes(text)

    def _serve(self, request: bytes) -> int:
        try:
            number, index = map(int, request.rpartition(_MARK)[2].split())
            whole = pieces(self._files[number], self._compress)
        except (ValueError, KeyError):
            raise TransportError(f"garbled request {request[:40]!r}") from None
        piece = whole[index] if index < len(whole) else b""
        self._board.transport.serial.write(_MARK + bytes([len(piece)]) + piece)
        return len(piece)


def _without_prose(source: str) -> str:
    """Comments and docstrings would double what travels."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return ast.unparse(tree).replace("    ", " ")
