"""The link for a tag whose heap has no room for server.py. A host loads it when it is needed.

It has no queue, so each message is written at once, and a state holds the tag up for some slots.
"""

import gc
import select
import sys

from device.estimation.fix import FIX_WORDS
from device.fixed import COUNT_MASK, TICKS_MASK
from device.link import layout, mirror
from device.link.packing import put, put_part
from device.radio import RX_WORDS
from device.roles import pace
from device.viper import TYPE_CHECKING, const, int32s

if TYPE_CHECKING:
    from typing import Any

_LISTEN_US = const(5000)
_BEAT_US = const(250_000)
_WINDOW_BYTES = const(4096)  # all that the host's driver holds, for want of a queue
_PART_GROUPS = const(2)
_SCRATCH_WORDS = const(72)
_ZERO = const(0x30)  # the digit


class LeanLink:
    """`node.run(link.serve)` runs the tag until the host says STOP."""

    def __init__(self, node: "Any") -> None:
        self._node = node
        self._buffers = mirror.buffers(node)
        self._counts = mirror.counts(node)
        self.layout = [len(buffer) for buffer in self._buffers]
        self._w = int32s(layout.WORDS)
        self._w[layout.SIZE] = _SCRATCH_WORDS
        self._scratch = int32s(_SCRATCH_WORDS)
        self._words = int32s(FIX_WORDS + 1)
        self._key = bytearray(1)
        self._in: "Any" = sys.stdin.buffer
        self._out: "Any" = sys.stdout.buffer
        self._poller: "Any" = select.poll()
        self._poller.register(self._in, select.POLLIN)
        self._credit = self._number = self._period_us = 0
        self._tracing = self._in_step = self._stopped = False
        gc.collect()
        self._free_heap = gc.mem_free()  # type: ignore[attr-defined]

    def frame(self, now_us: int, frame: "Any", rx: "Any") -> bool:
        if self._has_room(now_us):
            put(self._w, self._scratch, layout.FRAME, rx, RX_WORDS, frame)
            self._write()
        return True

    def sample(self, now_us: int, sensor: "Any", words: "Any") -> bool:
        if self._has_room(now_us):
            self._send(sensor.record, words, sensor.words)
        return True

    def flush(self, now_us: int, out: "Any" = None) -> None:
        """What a tag asks of its trace beyond its inputs, `serve` does."""

    fix = flush

    def _has_room(self, now_us: int) -> bool:
        w = self._w
        w[layout.NOW_US] = now_us
        if self._credit <= 0 or not self._in_step:
            self._in_step = False
            w[layout.DROPS] = w[layout.DROPS] % COUNT_MASK + 1
        return self._in_step

    def serve(self) -> bool:
        self._w[layout.NOW_US] = self._node._pace[pace.NOW_US]
        if self._is_due(layout.LISTENED_US, _LISTEN_US):
            for _ in self._poller.ipoll(0):
                self._in.readinto(self._key)
                self._obey(self._key[0])
        elif self._credit <= 0:
            pass
        elif self._tracing and not self._in_step:
            self._send_state(layout.SNAPSHOT)
            self._in_step = True
            self._node.trace = self
        elif self._period_us and self._is_due(layout.FIX_US, self._period_us):
            self._send_fix(self._w[layout.NOW_US])
        elif self._is_due(layout.BEAT_US, _BEAT_US):
            self._report(layout.BEAT)
        return self._stopped

    def _is_due(self, slot: int, period_us: int) -> bool:
        w = self._w
        late_us = ((w[layout.NOW_US] - w[slot]) & TICKS_MASK) - period_us
        if late_us >= 0:
            w[slot] = (w[layout.NOW_US] - (late_us if late_us < period_us else 0)) & TICKS_MASK
        return late_us >= 0

    def _obey(self, key: int) -> None:
        number, self._number = self._number, 0
        if _ZERO <= key < _ZERO + 10:
            self._number = 10 * (number % 1_000_000) + key - _ZERO
        elif key == layout.MORE:
            self._credit = _WINDOW_BYTES
        elif key == layout.ASK_FIXES:
            self._period_us = number
        elif key == layout.ASK_TRACE:
            self._tracing, self._in_step = True, False
        elif key == layout.ASK_STATE or key == layout.ASK_ANCHORS:  # noqa: SIM109
            self._send_state(layout.STATE)
        elif key == layout.STOP:
            self._report(layout.BYE)
            self._stopped = True

    def _send_fix(self, now_us: int) -> None:
        self._node.locator.read(now_us, self._words)
        self._words[FIX_WORDS] = self._node.locator.reason(now_us)
        self._send(layout.FIX, self._words, FIX_WORDS + 1)

    def _send_state(self, kind: int) -> None:
        for index in range(len(self._buffers)):
            buffer = self._buffers[index]
            first = end = 0
            while first == 0 or first < len(buffer):
                end += _PART_GROUPS * layout.GROUP_WORDS
                put_part(self._w, self._scratch, index, buffer, first, min(end, len(buffer)))
                self._write()
                first = end
        self._report(kind)
        self._credit = _WINDOW_BYTES  # or the next input would be dropped, for another snapshot

    def _report(self, kind: int) -> None:
        words = self._words
        words[layout.REPORT_DROPS] = self._w[layout.DROPS]
        words[layout.REPORT_THINNED] = 0
        words[layout.REPORT_SHED] = self._node._pace[pace.SHED]
        words[layout.REPORT_FREE_HEAP] = self._free_heap
        count = layout.REPORT_COUNTS
        for owner, name in self._counts:
            words[count] = getattr(owner, name)
            count += 1
        self._send(kind, words, count)

    def _send(self, kind: int, words: "Any", count: int) -> None:
        put(self._w, self._scratch, kind, words, count, b"")
        self._write()

    def _write(self) -> None:
        size_bytes = 4 * self._w[layout.HEAD]
        self._w[layout.HEAD] = 0
        self._credit -= size_bytes
        self._out.write(self._scratch, 0, size_bytes)
