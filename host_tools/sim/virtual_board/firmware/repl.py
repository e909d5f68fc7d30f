"""A board's two REPLs, byte for byte as mpremote expects them."""

import io
import sys

from . import console

_CTRL_A, _CTRL_B, _CTRL_C, _CTRL_D, _CTRL_E = range(1, 6)
_ENTER = 13
_ESCAPE = 27
_COMPOUND = ("if", "while", "for", "try", "with", "def", "class", "async")


class Repl:
    def __init__(self, names: dict, banner: str, raw: bool, paste_window_bytes: int) -> None:
        self._window_bytes = paste_window_bytes
        self.raw = raw
        self._names = names
        self._banner = banner
        self._history: list[bytes] = []

    def serve(self) -> None:
        """Returns when a soft reset is due."""
        while True:
            try:
                self._serve_raw() if self.raw else self._serve_friendly()
            except SystemExit:
                return
            except KeyboardInterrupt:  # it was meant for code that ended just before
                console.kbd_intr(-1)

    def run(self, source: bytes, name: str = "<stdin>", mode: str = "exec") -> bool:
        """False if the code raised. SystemExit passes through."""
        failure = None
        try:
            code = compile(source, name, mode)
            try:
                console.kbd_intr(_CTRL_C)
                exec(code, self._names)
            finally:
                console.kbd_intr(-1)
        except BaseException as error:
            failure = error
        marks_end = self.raw and name == "<stdin>"
        if marks_end:
            console.write(b"\x04")
        if isinstance(failure, SystemExit):
            console.write(b"\x04" if marks_end else b"")
            raise failure
        if failure:
            _print_traceback(failure)
        if marks_end:
            console.write(b"\x04")
        return failure is None

    def _serve_raw(self) -> None:
        console.write(b"raw REPL; CTRL-B to exit\r\n>")
        source = bytearray()
        while True:
            byte = console.read_byte()
            if byte == _CTRL_A and source == b"\x05A":
                source = self._receive_paste()
            elif byte in (_CTRL_A, _CTRL_B):
                self.raw = byte == _CTRL_A
                console.write(b"" if self.raw else b"\r\n")
                return
            elif byte == _CTRL_D:
                console.write(b"OK" if source else b"OK\r\n")
                if not source:
                    raise SystemExit
            else:
                source = bytearray() if byte == _CTRL_C else source
                source.extend(b"" if byte == _CTRL_C else bytes([byte]))
                continue
            self.run(bytes(source))
            source = bytearray()
            console.write(b">")

    def _receive_paste(self) -> bytearray:
        console.write(b"R\x01" + self._window_bytes.to_bytes(2, "little") + b"\x01")
        source = bytearray()
        while (byte := console.read_byte()) not in (_CTRL_C, _CTRL_D):
            source.append(byte)
            if len(source) % self._window_bytes == 0:
                console.write(b"\x01")
        console.write(b"\x04")
        return source if byte == _CTRL_D else bytearray(b"raise KeyboardInterrupt")

    def _serve_friendly(self) -> None:
        print(self._banner)
        while True:
            end, source = self._read_line(">>> ")
            while end == _ENTER and _is_unfinished(source):
                end, line = self._read_line("... ")
                source += "\n" + line
            if end == _ENTER and source:
                self.run(source.encode() + b"\n", mode="single")
            elif end == _CTRL_E:
                self._paste()
            elif end == _CTRL_D and not source:
                raise SystemExit
            elif end in (_CTRL_A, _CTRL_B):
                self.raw = end == _CTRL_A
                return

    def _read_line(self, prompt: str) -> tuple:
        """The key that ended the line, and its text."""
        console.write(prompt.encode())
        line = bytearray()
        back = 0
        while True:
            byte = console.read_byte()
            if byte in (_ENTER, _CTRL_C) or (_CTRL_A <= byte <= _CTRL_E and not line):
                console.write(b"\r\n")
                if byte == _ENTER and line:
                    self._history.append(bytes(line))
                return byte, line.decode()
            if byte == _ESCAPE and console.read_byte() == ord("["):
                step = {"A": 1, "B": -1}.get(chr(console.read_byte()), 0)
                if step:
                    back = min(max(back + step, 0), len(self._history))
                    line = bytearray(self._history[-back] if back else b"")
                    console.write(b"\r\x1b[K" + prompt.encode() + line)
            elif byte in (8, 127):
                console.write(b"\b\x1b[K" if line else b"")
                line = bytearray(line.decode()[:-1].encode())
            elif byte >= 32 or byte == 9:
                typed = b"    " if byte == 9 else bytes([byte])
                line.extend(typed)
                console.write(typed)

    def _paste(self) -> None:
        console.write(b"paste mode; Ctrl-C to cancel, Ctrl-D to finish\r\n=== ")
        source = bytearray()
        while (byte := console.read_byte()) not in (_CTRL_C, _CTRL_D):
            source.append(byte)
            console.write(b"\r\n=== " if byte == _ENTER else bytes([byte]))
        console.write(b"\r\n")
        if byte == _CTRL_D:
            self.run(bytes(source))


def _is_unfinished(source: str) -> bool:
    if not source.strip() or source.endswith("\n"):
        return False
    if source[0] == "@" or source.replace(":", " ").split()[0] in _COMPOUND:
        return True
    if source.endswith("\\") or sum(map(source.count, "([{")) > sum(map(source.count, ")]}")):
        try:
            compile(source, "<stdin>", "single")
        except SyntaxError:
            return True
    return False


def _print_traceback(error: BaseException) -> None:
    text = io.StringIO()
    sys.print_exception(error, text)  # type: ignore[attr-defined]
    for line in text.getvalue().splitlines():
        if not (line.startswith("  File") and "firmware/" in line):
            print(line)
