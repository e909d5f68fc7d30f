"""Answers a host between a node's polls, without stopping the node or allocating.

All is loaded at start-up, since an import would halt an anchor for longer than the others wait
for a reference. Nothing is written that the host has no room for, so a write never waits.
"""

import gc
import json
import select
import sys

from device import VERSION
from device.estimation.fix import FIX_WORDS
from device.estimation.layout import CULPRIT, RECORD_WORDS, RECORDS, RECORDS_END, VERDICT
from device.fixed import TICKS_MASK
from device.link import mirror
from device.link.layout import (
    ANCHOR,
    ANCHOR_AT,
    ANCHOR_CULPRIT,
    ANCHOR_HEARD,
    ANCHOR_RECORD,
    ANCHOR_SHED,
    ANCHOR_VERDICT,
    ASK_ANCHORS,
    ASK_FIXES,
    ASK_STATE,
    ASK_TRACE,
    ATTACHED,
    BEAT,
    BEAT_US,
    BYE,
    CREDIT,
    DROPS,
    END,
    FIX,
    FIX_PERIOD_US,
    FIX_US,
    FRAME,
    FRAMES,
    GROUP_WORDS,
    HEAD,
    HEAD_WORDS,
    HELLO,
    IN_STEP,
    KNOCK,
    LISTENED_US,
    MORE,
    NEXT_RECORD,
    NOW_US,
    NUMBER,
    OWED,
    PAUSE_US,
    RATE,
    REPORT_COUNTS,
    REPORT_DROPS,
    REPORT_FREE_HEAP,
    REPORT_SHED,
    REPORT_THINNED,
    ROOM,
    SET_RATE,
    SIZE,
    SNAPSHOT,
    STATE,
    STOP,
    TAIL,
    THINNED,
    TRACING,
    TURN_US,
    WINDOW_BYTES,
    WORDS,
)
from device.link.packing import put, put_part
from device.link.queue import earn, offer, release
from device.link.thinning import FAST_SENSOR, WORDS_SHIFT
from device.radio import RX_WORDS
from device.roles import node as health
from device.roles import pace
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

_ESP32_BYTES_PER_SECOND = const(11_500)  # its REPL is a UART at 115,200 baud
_FASTEST_BYTES_PER_SECOND = const(400_000)
_LEAST_QUEUE_WORDS = const(640)
_SPARE_WORDS = const(384)  # for a run of frames, beside a state without a single zero

_IDLE_US = const(20_000)  # between looks for a key
_EAGER_US = const(3000)  # the same, while keys are expected
_BUSY_US = const(500)  # between turns while there is work
_BEAT_US = const(250_000)
# A turn is taken just after a frame, when the next is furthest off, or else this much later.
_FRAME_WAIT_US = const(1500)
# An anchor must be back before the frame after which it arms its send. One that never has that
# much time takes a turn all the same, now and then.
_CLEAR_US = const(1600)
_STARVED_US = const(100_000)
# Each write costs much the same whatever its length, and TinyUSB takes 64 words without waiting.
_FULL_WRITE_WORDS = const(48)
_LONGEST_WRITE_WORDS = const(64)
_SLOW_WRITE_WORDS = const(16)

_ZERO = const(0x30)  # the digit
_NUMBER_MASK = const((1 << 24) - 1)
_PADDING_BYTES = const(3)  # after HELLO's text, which is copied in whole words


@micropython.viper
def _rate(bytes_per_second: int) -> int:
    """In words a microsecond, Q16."""
    return (bytes_per_second << 8) // 15_625


@micropython.viper
def _next_anchor(w: ptr32, words: ptr32, estimate: ptr32, heard: ptr32) -> int:
    """Fill `words` with the body of an ANCHOR, and give their count."""
    words[int(ANCHOR_SHED)] = heard[int(pace.SHED)]
    words[int(ANCHOR_VERDICT)] = estimate[int(VERDICT)]
    words[int(ANCHOR_CULPRIT)] = estimate[int(CULPRIT)]
    record = w[int(NEXT_RECORD)]
    words[int(ANCHOR_AT)] = record
    if record >= estimate[int(RECORDS_END)]:
        return int(ANCHOR_HEARD)
    w[int(NEXT_RECORD)] = record + int(RECORD_WORDS)
    w[int(OWED)] |= 1 << int(ANCHOR)
    row = int(pace.ROWS) + (estimate[record] & 31) * int(pace.ROW_WORDS)
    at = 0
    while at < int(RECORD_WORDS):
        words[int(ANCHOR_RECORD) + at] = estimate[record + at]
        if at < int(pace.ROW_WORDS):
            words[int(ANCHOR_HEARD) + at] = heard[row + at]
        at += 1
    return int(ANCHOR_RECORD) + at


class Link:
    """`node.run()` calls this `poll` in place of the node's own."""

    def __init__(self, node: "Any", config: dict, port: "Any" = None) -> None:
        """`port` stands in for the serial port, as (ipoll, readinto, write)."""
        self._node = node
        self._locator: "Any" = getattr(node, "locator", None)
        self._buffers = mirror.buffers(node)
        self._counts = mirror.counts(node)
        lengths = [len(buffer) for buffer in self._buffers]
        hello = json.dumps({"release": VERSION, "config": config, "layout": lengths}).encode()
        self._hello = hello + bytes(_PADDING_BYTES)
        self._words = int32s(
            max(ANCHOR_RECORD + RECORD_WORDS, FIX_WORDS + 1, REPORT_COUNTS + len(self._counts))
        )
        self._free_heap = 0
        state_words = sum(n + n // GROUP_WORDS + HEAD_WORDS + 3 for n in lengths)
        size = max(state_words, len(hello) // 4, _LEAST_QUEUE_WORDS) + _SPARE_WORDS
        self._w = int32s(WORDS)
        self._w[SIZE] = size
        self._ring = int32s(size)
        self._key = bytearray(1)
        if port is None:
            poller = select.poll()
            poller.register(sys.stdin.buffer, select.POLLIN)
            port = (poller.ipoll, sys.stdin.buffer.readinto, sys.stdout.buffer.write)  # type: ignore
        self._ready, self._read, write = port
        self._each_poll = (self._w, node._health, node.poll)
        self._each_input = (self._w, self._ring)
        self._each_turn = (self._w, self._ring, write, node.radio.irq, self._locator)

    def resume(self) -> None:
        """The node is about to run. Its free heap is counted now, which takes milliseconds."""
        self._free_heap = gc.mem_free() if hasattr(gc, "mem_free") else -1
        self._forget()

    @micropython.viper
    def poll(self) -> int:
        buffer, health_buffer, poll_node = self._each_poll
        wait_us = int(poll_node())
        w = ptr32(buffer)
        node = ptr32(health_buffer)
        now_us = node[int(health.POLLED_US)]
        late_us = ((now_us - w[int(TURN_US)]) & int(TICKS_MASK)) - w[int(PAUSE_US)]
        if w[int(FRAMES)] != node[int(health.FRAMES)]:
            w[int(FRAMES)] = node[int(health.FRAMES)]
            if w[int(TRACING)] and not self._locator:  # a tag hands its frames over itself
                radio = self._node.radio
                self.frame(now_us, radio.frame, radio.rx)
        elif late_us < _FRAME_WAIT_US:
            return wait_us
        if late_us < 0:
            return wait_us
        if node[int(health.FREE_US)] < _CLEAR_US and late_us < _STARVED_US and not self._locator:
            return wait_us
        return int(self._take_turn(now_us, late_us))

    @micropython.viper
    def frame(self, now_us: int, frame: object, rx: object) -> bool:
        """As `TraceWriter.frame`."""
        w, ring = self._each_input
        shape = int(RX_WORDS) << int(WORDS_SHIFT) | int(FRAME)
        return int(offer(w, ring, now_us, shape, rx, frame)) != 0

    @micropython.viper
    def sample(self, now_us: int, sensor: object, words: object) -> bool:
        """As `TraceWriter.sample`."""
        w, ring = self._each_input
        _, _, _, record, count, fast = sensor  # type: ignore[misc]
        shape = int(count) << int(WORDS_SHIFT) | int(fast) * int(FAST_SENSOR) | int(record)  # type: ignore[has-type]
        return int(offer(w, ring, now_us, shape, words, b"")) != 0

    @micropython.viper
    def _take_turn(self, now_us: int, late_us: int) -> int:
        """Do one chore, so that the node is never kept waiting for long."""
        buffer, ring, write, irq, locator = self._each_turn
        if not locator and self._node._sending:
            return 0
        if late_us < (_FRAME_WAIT_US if locator else _STARVED_US) and int(irq()):
            return 0
        w = ptr32(buffer)
        if w[int(RATE)]:
            earn(w, (now_us - w[int(TURN_US)]) & int(TICKS_MASK))
        w[int(TURN_US)] = now_us
        w[int(NOW_US)] = now_us
        w[int(PAUSE_US)] = _BUSY_US
        if w[int(TRACING)] and not w[int(IN_STEP)]:
            w[int(OWED)] |= 1 << int(SNAPSHOT)
        if w[int(ATTACHED)] and (now_us - w[int(BEAT_US)]) & int(TICKS_MASK) >= _BEAT_US:
            w[int(BEAT_US)] = now_us
            w[int(OWED)] |= 1 << int(BEAT)
        queued = (w[int(END)] if w[int(END)] else w[int(HEAD)]) - w[int(TAIL)]

        short_of_credit = queued if w[int(CREDIT)] < int(WINDOW_BYTES) >> 4 else 0
        quiet_us = (now_us - w[int(LISTENED_US)]) & int(TICKS_MASK)
        if quiet_us >= (_EAGER_US if short_of_credit else _IDLE_US):
            w[int(LISTENED_US)] = now_us
            if self._listen():
                w[int(LISTENED_US)] = (now_us - _IDLE_US + _EAGER_US) & int(TICKS_MASK)
            elif not w[int(ATTACHED)] | w[int(OWED)] | queued:
                w[int(PAUSE_US)] = _IDLE_US
            return 0

        period_us = w[int(FIX_PERIOD_US)]
        since_us = (now_us - w[int(FIX_US)]) & int(TICKS_MASK)
        if period_us and since_us >= period_us:
            # Keep the beat, but do not try to catch up on lost ones.
            since_us = since_us - period_us if since_us < period_us << 1 else 0
            w[int(FIX_US)] = (now_us - since_us) & int(TICKS_MASK)
            if w[int(CREDIT)] and w[int(IN_STEP)] == w[int(TRACING)]:
                locator.read(now_us, self._words)  # type: ignore[union-attr]
                ptr32(self._words)[int(FIX_WORDS)] = int(locator.reason(now_us))  # type: ignore[union-attr]
                put(w, ring, int(FIX), self._words, int(FIX_WORDS) + 1, b"")
            return 0

        most = w[int(ROOM)] >> 16 if w[int(RATE)] else _LONGEST_WRITE_WORDS
        count = queued if queued < most else most
        if count > w[int(CREDIT)]:
            count = w[int(CREDIT)]
        if w[int(RATE)]:
            if count < queued and count < _SLOW_WRITE_WORDS and count < w[int(CREDIT)]:
                return 0
        elif queued < _FULL_WRITE_WORDS and w[int(TRACING)] and not w[int(OWED)] | w[int(END)]:
            return 0
        if count:
            write(ring, w[int(TAIL)] << 2, count << 2)
            release(w, count)
        if w[int(OWED)] and not w[int(HEAD)] and (w[int(IN_STEP)] or not count):
            self._pay(now_us)
        return 0

    def _listen(self) -> bool:
        """True if there was a key. As bytecode, this heeds Ctrl-C before it takes a later key."""
        for _ in self._ready(0):
            if self._w:  # at a branch, MicroPython raises a pending KeyboardInterrupt
                self._read(self._key)
                self._obey(self._key[0])
                return True
        return False

    @micropython.viper
    def _obey(self, key: int) -> int:
        w = ptr32(self._w)
        if key == int(KNOCK):
            self._forget()
            w[int(ATTACHED)] = 1
            w[int(OWED)] = 1 << int(HELLO)
        if key == int(KNOCK) or key == int(MORE):
            w[int(CREDIT)] = int(WINDOW_BYTES) >> 2
        if not w[int(ATTACHED)]:
            return 0
        number = w[int(NUMBER)]
        w[int(NUMBER)] = 0
        if key >= _ZERO and key < _ZERO + 10:
            w[int(NUMBER)] = (10 * number + key - _ZERO) & _NUMBER_MASK
        elif key == int(ASK_STATE):
            w[int(OWED)] |= 1 << int(STATE)
        elif key == int(ASK_FIXES) and self._locator:
            w[int(FIX_PERIOD_US)] = number
        elif key == int(ASK_ANCHORS) and self._locator:
            w[int(NEXT_RECORD)] = int(RECORDS)
            w[int(OWED)] |= 1 << int(ANCHOR)
        elif key == int(SET_RATE) and number <= _FASTEST_BYTES_PER_SECOND:
            w[int(RATE)] = int(_rate(number))
        elif key == int(ASK_TRACE):
            w[int(TRACING)] = 1
            w[int(IN_STEP)] = 0
        elif key == int(STOP):
            self.stop()
            w[int(OWED)] = 1 << int(BYE)
        return 0

    @micropython.viper
    def _pay(self, now_us: int) -> int:
        """Put the first message that is owed into the empty queue."""
        buffer, ring = self._each_input
        w = ptr32(buffer)
        w[int(NOW_US)] = now_us
        kind = 0
        while not (w[int(OWED)] >> kind) & 1:
            kind += 1
        w[int(OWED)] ^= 1 << kind
        words = ptr32(self._words)
        if kind == int(HELLO):
            words[0] = int(len(self._hello)) - _PADDING_BYTES
            return int(put(w, ring, kind, words, 1, self._hello))
        if kind == int(ANCHOR):
            count = int(_next_anchor(w, words, self._buffers[0], self._node._pace))
            return int(put(w, ring, kind, words, count, b""))
        index = 0
        if kind == int(STATE) or kind == int(SNAPSHOT):
            for part in self._buffers:
                put_part(w, ring, index, part, 0, int(len(part)))
                index += 1
        if kind == int(SNAPSHOT):
            w[int(IN_STEP)] = 1
            if self._locator:
                self._node.trace = self
        words[int(REPORT_DROPS)] = w[int(DROPS)]
        words[int(REPORT_THINNED)] = w[int(THINNED)]
        words[int(REPORT_SHED)] = ptr32(self._node._pace)[int(pace.SHED)] if self._locator else 0
        words[int(REPORT_FREE_HEAP)] = int(self._free_heap)
        index = int(REPORT_COUNTS)
        for owner, name in self._counts:
            words[index] = int(getattr(owner, name))
            index += 1
        return int(put(w, ring, kind, words, index, b""))

    def stop(self) -> None:
        """Queue nothing more."""
        w = self._w
        w[ATTACHED] = w[TRACING] = w[IN_STEP] = w[FIX_PERIOD_US] = 0
        if self._locator and self._node.trace is self:
            self._node.trace = None

    def _forget(self) -> None:
        self.stop()
        w = self._w
        for slot in range(SIZE):
            w[slot] = 0
        w[RATE] = _rate(_ESP32_BYTES_PER_SECOND) if sys.platform == "esp32" else 0
