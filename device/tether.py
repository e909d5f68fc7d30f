"""Running a node while a host, or a file, takes its trace or its status.

The host paces everything with single bytes on standard input. A board's own write would wait for
a reader that has gone away; this way nothing is written that the host has not asked for.
"""

import gc
import json
import select
import sys
import time

from device.fixed import COUNT_MASK, TICKS_MASK
from device.radio import RX_STAMP_LO
from device.roles import anchor_row
from device.start.heap import packed
from device.viper import TYPE_CHECKING, const, int32s

if TYPE_CHECKING:
    from typing import Any

MORE = const(0x2B)  # "+": GRANT_BYTES more of the trace, or one more status
STOP = const(0x2E)  # "."
GRANT_BYTES = const(512)

_TURN_US = const(6000)  # _PACKET_BYTES a turn is what 115,200 baud carry
_PACKET_BYTES = const(64)
_LONGEST_QUEUE_BYTES = const(8192)
_UART_BYTES_PER_SECOND = const(11_500)


def _now_us() -> int:
    return time.ticks_us() & TICKS_MASK  # type: ignore


class _Port:
    """The serial port as a stream that never waits, with a clock that counts turns."""

    def __init__(self) -> None:
        self.grants = 0
        self.stopped = False
        self.turns = 0
        self._turn_us = _now_us()
        self._credit = 0
        self._key = bytearray(1)
        self._in: "Any" = sys.stdin.buffer
        self._out: "Any" = sys.stdout.buffer
        self._poller: "Any" = select.poll()
        self._poller.register(self._in, select.POLLIN)

    def turn(self, now_us: int) -> bool:
        """True once in each turn."""
        waited_us = (now_us - self._turn_us) & TICKS_MASK
        if waited_us < _TURN_US:
            return False
        self.turns += waited_us // _TURN_US
        self._turn_us = (now_us - waited_us % _TURN_US) & TICKS_MASK
        return True

    def listen(self) -> None:
        heard = True
        while heard:
            heard = False
            for _ in self._poller.ipoll(0):
                self._in.readinto(self._key)
                self.grants += self._key[0] == MORE
                self.stopped |= self._key[0] == STOP
                heard = True

    def write(self, data: "Any") -> int:
        if not self._credit and self.grants:
            self.grants -= 1
            self._credit = GRANT_BYTES
        count = min(len(data), self._credit, _PACKET_BYTES)
        if count:
            self._out.write(data, count)
            self._credit -= count
        return count


def _new_writer(stream: "Any", locator: "Any", rate: int) -> "Any":
    from device.trace import TraceWriter

    return TraceWriter(stream, locator, rate, min(gc.mem_free() // 16, _LONGEST_QUEUE_BYTES))  # type: ignore


class _Recorder:
    """A tag feeds its trace itself. An anchor has none, so its frames are picked up here."""

    def __init__(self, node: "Any", stream: "Any", port: _Port, seconds: float, rate: int) -> None:
        self._node = node
        self._port = port
        self._listens = stream is port
        self._turns = int(seconds * 1e6) // _TURN_US if seconds else COUNT_MASK
        self._is_tag = hasattr(node, "locator")
        self._stamp = node.radio.rx[RX_STAMP_LO]
        self.writer = packed(_new_writer, stream, node.locator if self._is_tag else None, rate)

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
        port = self._port
        if not port.turn(now_us):
            return False
        if self._listens:
            port.listen()
        return port.stopped or port.turns >= self._turns or self.writer.error is not None


def record(node: "Any", path: str = "trace.owl", seconds: float = 0) -> None:
    """Run the node with its trace going to a file, until the time is up, Ctrl-C or a full flash."""
    with open(path, "wb") as file:
        recorder = _Recorder(node, file, _Port(), seconds, 0)
        recorder.run()
        writer = recorder.writer
        writer.finish()
    ending = "the flash is full" if writer.error else "%d inputs dropped" % writer.dropped
    print("owl: wrote %s; %s" % (path, ending))


def send_trace(node: "Any", seconds: float, rate: "int | None", grants: int) -> None:
    """Run the node with its trace going to the host. `rate` is the link's bytes per second."""
    if rate is None:
        rate = _UART_BYTES_PER_SECOND if sys.platform == "esp32" else 0
    port = _Port()
    port.grants = grants
    recorder = _Recorder(node, port, port, seconds, rate)
    recorder.run()
    port.grants = COUNT_MASK  # the node has stopped, so waiting harms nothing
    recorder.writer.finish()


def _report(node: "Any") -> dict:
    """The status, and for a tag also its fix and where its anchors are."""
    report = node.status()
    if hasattr(node, "locator"):
        fix = node.fix
        report["fix"] = {"position_m": fix[:3], "sigma_m": fix[6:9], "valid": fix.valid}
        row = int32s(anchor_row.WORDS)
        index = 0
        while node.locator.anchor_row(index, row):
            if heard := report["anchors"].get(row[anchor_row.ID]):
                heard["position_mm"] = list(row[anchor_row.POSITION_MM : anchor_row.RESIDUAL_MM])
            index += 1
    return report


def send_status(node: "Any") -> None:
    """Run the node, and answer each MORE with a line of JSON, a packet at a time."""
    port = _Port()
    unsent = b""

    def is_over() -> bool:
        nonlocal unsent
        if not port.turn(_now_us()):
            return False
        port.listen()
        if port.grants and not unsent:
            port.grants -= 1
            unsent = json.dumps(_report(node)).encode() + b"\n"
        if unsent:
            sys.stdout.buffer.write(unsent[:_PACKET_BYTES])
            unsent = unsent[_PACKET_BYTES:]
        return port.stopped

    node.run(is_over)
