"""Running a node while its trace goes to a file on the board."""

import gc
import time

from device.fixed import COUNT_MASK, TICKS_MASK
from device.radio import RX_STAMP_LO
from device.start.heap import packed
from device.viper import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_TURN_US = const(6000)  # time is counted in these, since the clock comes round
_LONGEST_QUEUE_BYTES = const(8192)


def _now_us() -> int:
    return time.ticks_us() & TICKS_MASK  # type: ignore


def _new_writer(file: "Any", locator: "Any") -> "Any":
    from device.trace import TraceWriter

    return TraceWriter(file, locator, 0, min(gc.mem_free() // 16, _LONGEST_QUEUE_BYTES))  # type: ignore


class _Recorder:
    """A tag feeds its trace itself. An anchor has none, so its frames are picked up here."""

    def __init__(self, node: "Any", file: "Any", seconds: float) -> None:
        self._node = node
        self._turns_left = int(seconds * 1e6) // _TURN_US if seconds else COUNT_MASK
        self._turn_us = _now_us()
        self._is_tag = hasattr(node, "locator")
        self._stamp = node.radio.rx[RX_STAMP_LO]
        self.writer = packed(_new_writer, file, node.locator if self._is_tag else None)

    def run(self) -> None:
        if self._is_tag:
            self._node.trace = self.writer
        try:
            self._node.run(self._is_over)
        finally:
            if self._is_tag:
                self._node.trace = None

    def _is_over(self) -> bool:
        now_us = _now_us()
        if not self._is_tag:
            radio = self._node.radio
            if radio.rx[RX_STAMP_LO] != self._stamp:
                self._stamp = radio.rx[RX_STAMP_LO]
                self.writer.frame(now_us, radio.frame, radio.rx)
            self.writer.flush(now_us)
        waited_us = (now_us - self._turn_us) & TICKS_MASK
        if waited_us < _TURN_US:
            return False
        self._turns_left -= waited_us // _TURN_US
        self._turn_us = (now_us - waited_us % _TURN_US) & TICKS_MASK
        return self._turns_left <= 0 or self.writer.error is not None


def record(node: "Any", path: str = "trace.owl", seconds: float = 0) -> None:
    """Run the node with its trace going to a file, until the time is up, Ctrl-C or a full flash."""
    with open(path, "wb") as file:
        try:
            recorder = _Recorder(node, file, seconds)
        except MemoryError:
            print("owl: cannot record: this board has too little memory; use `owl capture`")
            return
        recorder.run()
        writer = recorder.writer
        writer.finish()
    ending = "the flash is full" if writer.error else "%d inputs dropped" % writer.dropped
    print("owl: wrote %s; %s" % (path, ending))
