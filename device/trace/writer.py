"""Records a node's inputs so that a host can replay them exactly. See docs/trace-format.md."""

import json

from device import VERSION
from device.fixed import COUNT_MASK, TICKS_MASK
from device.link.thinning import FAST_SENSOR, KIND_MASK, WORDS_SHIFT, run_length
from device.radio import RX_LENGTH, RX_STAMP_HI, RX_WORDS
from device.trace import queue
from device.trace.layout import (
    BUDGET,
    DROPPED,
    DROPS,
    END_BYTE,
    END_WORD,
    FIRST_BYTE,
    FIRST_WORD,
    FIX,
    FRAME,
    HEADER,
    IN_STEP,
    LAPS,
    LEADING,
    LINK,
    MARKED_DROPS,
    NOW_US,
    PLACE,
    RATE,
    RUN_LEFT,
    SENSOR_BUDGET,
    STATE,
    TDOA,
    TDOA_A,
    TDOA_B,
    TDOA_DIFFERENCE_MM,
    TDOA_WORDS,
    THINNED,
    USED,
    WAITED_US,
    WORDS,
)
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr8, ptr32

if TYPE_CHECKING:
    from typing import Any

SIGNATURE = b"\nowl-trace 1\n"

STATE_WORDS = const(32)  # of a snapshot in one record
_HEADROOM_BYTES = const(1536)  # for the inputs that arrive while a snapshot drains
_DRAINED_BYTES = const(16)  # a ring that holds no more than the signature
_PATIENCE_US = const(20_000)  # with a page that is not full
_WRITES_PER_FLUSH = const(4)
_UART_FIFO_Q16 = const(112 << 16)  # what a paced link takes at once without waiting
_SAVED_Q16 = const(512 << 16)  # the most that a quiet spell adds to a budget
_MAX_BYTES_PER_SECOND = const(400_000)

# The clock may step back by a second, for a sample that was stamped before the last call.
_STEPPED_BACK_US = const((1 << 30) - (1 << 20))
_LONGEST_STEP_US = const(30_000)  # the most that one call earns, so that 32 bits hold it

_SNAPSHOT_DUE = const(-100)


@micropython.viper
def _advance(w: ptr32, now_us: int) -> int:
    """Follow the clock over its wraps, and earn what the link has carried meanwhile."""
    last_us = w[int(NOW_US)]
    w[int(NOW_US)] = now_us
    step_us = (now_us - last_us) & int(TICKS_MASK)
    if last_us < 0 or step_us == 0:
        return 0
    if step_us > _STEPPED_BACK_US:
        if now_us > last_us:
            w[int(LAPS)] -= 1
        step_us = (step_us - int(TICKS_MASK)) - 1
    elif now_us < last_us:
        w[int(LAPS)] += 1
    if step_us > _LONGEST_STEP_US:
        step_us = _LONGEST_STEP_US
    elif step_us < 0 - _LONGEST_STEP_US:
        step_us = 0
    if w[int(WAITED_US)] < _PATIENCE_US and step_us > 0:
        w[int(WAITED_US)] += step_us
    earned = step_us * w[int(RATE)]
    if earned:
        w[int(LINK)] += earned
        w[int(BUDGET)] += earned - (earned >> 3)  # the eighth left over drains snapshots
        w[int(SENSOR_BUDGET)] += earned // 3
        if w[int(LINK)] > _UART_FIFO_Q16:
            w[int(LINK)] = _UART_FIFO_Q16
        if w[int(BUDGET)] > _SAVED_Q16:
            w[int(BUDGET)] = _SAVED_Q16
        if w[int(SENSOR_BUDGET)] > _SAVED_Q16:
            w[int(SENSOR_BUDGET)] = _SAVED_Q16
    return 1


@micropython.viper
def _offer(w: ptr32, ring: object, now_us: int, shape: int, words: ptr32, data: ptr8) -> int:
    """Record an input, drop it (both give 1) or refuse it (0)."""
    _advance(w, now_us)
    if not w[int(IN_STEP)] and w[int(USED)] <= _DRAINED_BYTES:
        return _SNAPSHOT_DUE
    kind = shape & int(KIND_MASK)
    is_radio = 1 if kind == int(FRAME) or kind == int(TDOA) else 0
    if not is_radio:
        # A fast sensor leaves some of the share, or it would crowd out the rarer records.
        least = 0 if shape & int(FAST_SENSOR) else 0 - (_SAVED_Q16 >> 2)
        refused = 1 if w[int(SENSOR_BUDGET)] < least else 0
    elif w[int(RUN_LEFT)]:
        w[int(RUN_LEFT)] -= 1
        refused = 0
    else:
        refused = 1 if w[int(BUDGET)] < 0 else 0
        if not refused:
            w[int(RUN_LEFT)] = int(run_length(now_us))
    if refused:
        if kind != int(FIX):
            w[int(THINNED)] = (w[int(THINNED)] + 1) & int(COUNT_MASK)
        return 0
    w[int(FIRST_WORD)] = int(RX_STAMP_HI) if kind == int(FRAME) else 0
    w[int(END_WORD)] = shape >> int(WORDS_SHIFT)
    w[int(END_BYTE)] = words[int(RX_LENGTH)] if kind == int(FRAME) else 0
    length = int(queue.append(w, ring, kind, words, data)) if w[int(IN_STEP)] else 0
    if length == 0:
        w[int(IN_STEP)] = 0
        w[int(DROPS)] = (w[int(DROPS)] + 1) & int(COUNT_MASK)
    elif w[int(RATE)]:
        w[int(BUDGET)] -= length << 16
        if not is_radio:
            w[int(SENSOR_BUDGET)] -= length << 16
    return 1


@micropython.viper
def _due(w: ptr32, ring: object, now_us: int) -> int:
    """What `queue.oldest` gives, as far as the link has room, or _SNAPSHOT_DUE."""
    _advance(w, now_us)
    if not w[int(IN_STEP)] and w[int(USED)] <= _DRAINED_BYTES:
        return _SNAPSHOT_DUE
    hurry = 1 if w[int(WAITED_US)] >= _PATIENCE_US or not w[int(IN_STEP)] else 0
    most = (w[int(LINK)] if w[int(RATE)] else _UART_FIFO_Q16) >> 16
    piece = int(queue.oldest(w, ring, most, hurry))
    if piece > 0 or w[int(USED)] == 0:
        w[int(WAITED_US)] = 0
    return piece


def layout(buffers: "Any") -> "list[int]":
    """The length of each buffer: positive in words, negative in bytes."""
    return [-len(buffer) if isinstance(buffer, bytearray) else len(buffer) for buffer in buffers]


class TraceWriter:
    """Queues records in a ring, from which `flush` moves a few to `stream`. Allocates nothing.

    `stream.write(buffer)` returns how many bytes it took, or None. While the ring is full, inputs
    go unrecorded and count as `dropped`; once it has drained, the trace goes on from a snapshot.
    `locator` is None on a node that only records what it hears.

    Each input method is called just before the locator gets that input, and returns whether it
    may. With `bytes_per_second`, the speed of a slow link, writes are paced to it, and the inputs
    that it cannot carry are refused and count as `thinned`, so that the replay stays exact.
    """

    def __init__(
        self, stream: "Any", locator: "Any", bytes_per_second: int = 0, queue_bytes: int = 4096
    ) -> None:
        if not 0 <= bytes_per_second <= _MAX_BYTES_PER_SECOND:
            raise ValueError("bytes_per_second must be 0 (no limit) to 400000")
        self.error: "OSError | None" = None  # why the stream stopped taking bytes
        self._stream = stream
        self._buffers = tuple(locator.buffers()) if locator else ()
        lengths = layout(self._buffers)
        settings = locator.settings if locator else None
        header = {"release": VERSION, "settings": settings, "layout": lengths}
        self._header = json.dumps(header).encode()
        snapshot_bytes = sum(32 + (6 * n if n > 0 else -3 * n) for n in lengths)
        size = max(queue_bytes, snapshot_bytes + 2 * len(self._header) + _HEADROOM_BYTES)
        pages = 1 + (size >> queue.PAGE_BITS)
        self._w = w = int32s(WORDS)
        scratch = bytearray(queue.SCRATCH_BYTES)
        self._ring: "list[Any]" = [scratch]
        self._ring += [bytearray(1 << queue.PAGE_BITS) for _ in range(pages)]
        # Counted from the end, one view for each length of write, because slicing would allocate.
        for power in range(queue.PAGE_BITS - 1, -1, -1):
            self._ring.append(memoryview(scratch)[: 1 << power])
        self._words = int32s(TDOA_WORDS)
        w[NOW_US] = -1
        w[RATE] = ((bytes_per_second << 16) + 999_999) // 1_000_000
        queue.prepare(w, pages << queue.PAGE_BITS)
        queue.put(w, self._ring, SIGNATURE, 0, len(SIGNATURE), 0)

    @property
    def pending(self) -> int:
        """The bytes that wait to be written."""
        return self._w[USED]

    @property
    def dropped(self) -> int:
        return self._w[DROPS]

    @property
    def thinned(self) -> int:
        return self._w[THINNED]

    def frame(self, now_us: int, frame: "Any", rx: "Any") -> bool:
        return self._input(now_us, RX_WORDS << WORDS_SHIFT | FRAME, rx, frame)

    def tdoa(self, now_us: int, a: int, b: int, difference_mm: int) -> bool:
        words = self._words
        words[TDOA_A] = a
        words[TDOA_B] = b
        words[TDOA_DIFFERENCE_MM] = difference_mm
        return self._input(now_us, TDOA_WORDS << WORDS_SHIFT | TDOA, words, b"")

    def sample(self, now_us: int, sensor: "Any", words: "Any") -> bool:
        """`sensor` is a row of `device.roles.parts.SENSORS`."""
        shape = sensor.words << WORDS_SHIFT | sensor.fast * FAST_SENSOR | sensor.record
        return self._input(now_us, shape, words, b"")

    def fix(self, now_us: int, out: "Any") -> None:
        """Record what `locator.read(now_us, out)` gave, for the replay to check itself against."""
        self._input(now_us, len(out) << WORDS_SHIFT | FIX, out, b"")

    def flush(self, now_us: int) -> None:
        """Make a few short writes. Call it at every poll: it also keeps the trace's clock."""
        piece = _due(self._w, self._ring, now_us)
        if piece:
            self._drain(now_us, piece)

    def finish(self) -> None:
        """Write all that is queued, for as long as the stream takes it. Leaves the stream open."""
        w = self._w
        while True:
            if not w[USED]:
                self._mark_drops()
            piece = queue.oldest(w, self._ring, w[USED], 1)
            taken = piece and self._write(piece)
            if not taken:
                return
            w[USED] -= taken

    @micropython.native  # as bytecode, a `try` would borrow its frame from the heap
    def _write(self, piece: int) -> int:
        try:
            return 0 if self.error else self._stream.write(self._ring[piece]) or 0
        except OSError as error:  # a full flash must not stop the node
            self.error = error
            return 0

    @micropython.viper
    def _input(self, now_us: int, shape: int, words: object, data: object) -> bool:
        outcome = int(_offer(self._w, self._ring, now_us, shape, words, data))
        if outcome == _SNAPSHOT_DUE:
            self._resume()
            outcome = int(_offer(self._w, self._ring, now_us, shape, words, data))
        return outcome != 0

    @micropython.viper
    def _drain(self, now_us: int, piece: int) -> int:
        if piece == _SNAPSHOT_DUE:
            self._resume()
            return 0
        w = ptr32(self._w)
        left = _WRITES_PER_FLUSH
        while left and piece:
            taken = int(self._write(piece))
            if not taken:
                break
            w[int(USED)] -= taken
            if w[int(RATE)]:
                w[int(LINK)] -= taken << 16
            left = left - 1 if w[int(USED)] >> int(queue.PAGE_BITS) else 0
            if left:
                piece = int(_due(w, self._ring, now_us))
        return 0

    def _resume(self) -> None:
        """Say what was dropped, and take a snapshot."""
        w = self._w
        self._mark_drops()
        whole = self._record(HEADER, self._header, 0, len(self._header))
        for index in range(len(self._buffers)):
            buffer = self._buffers[index]
            first = 0
            while whole and first < len(buffer):
                end = min(first + STATE_WORDS, len(buffer))
                w[PLACE] = index << 20 | first
                whole = self._record(STATE, buffer, first, end)
                first = end
        w[IN_STEP] = 1 if whole else 0

    def _mark_drops(self) -> None:
        w = self._w
        if w[DROPS] != w[MARKED_DROPS]:
            w[PLACE] = (w[DROPS] - w[MARKED_DROPS]) & COUNT_MASK
            w[MARKED_DROPS] = w[DROPS]
            self._record(DROPPED, w, PLACE, PLACE + 1)

    def _record(self, kind: int, buffer: "Any", first: int, end: int) -> int:
        """Queue buffer[first:end], be it words or bytes, as one record."""
        w = self._w
        of_bytes = isinstance(buffer, bytes) or isinstance(buffer, bytearray)
        w[LEADING] = PLACE + (kind == STATE)
        w[FIRST_WORD] = w[FIRST_BYTE] = first
        w[END_WORD] = first if of_bytes else end
        w[END_BYTE] = end if of_bytes else first
        words = w if of_bytes else buffer
        length = queue.append(w, self._ring, kind, words, buffer if of_bytes else b"")
        w[LEADING] = PLACE
        w[FIRST_BYTE] = 0
        return length
