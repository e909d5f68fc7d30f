"""Progress between lines of results."""

import time
from typing import TextIO

_PATIENCE_S = 5.0


class Ticker:
    """A terminal gets one line that is rewritten; a pipe, a line whenever nothing else has come."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._shown = ""
        self._spoke_s = time.monotonic()

    def show(self, text: str) -> None:
        if self._stream.isatty():
            if text != self._shown:
                print("\r" + text.ljust(len(self._shown)), end="", file=self._stream, flush=True)
                self._shown = text
        elif time.monotonic() - self._spoke_s >= _PATIENCE_S:
            print(text, file=self._stream, flush=True)
            self._spoke_s = time.monotonic()

    def clear(self) -> None:
        """Make way for a result."""
        if self._shown:
            print("\r" + " " * len(self._shown) + "\r", end="", file=self._stream, flush=True)
        self._shown, self._spoke_s = "", time.monotonic()
