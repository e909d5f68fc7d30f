"""Records a node's inputs so that a host can replay them exactly. See docs/trace-format.md."""

import json

from device import VERSION
from device.fixed import COUNT_MASK, TICKS_MASK
from device.trace import queue
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr8, ptr32

if TYPE_CHECKING:
    from typing import Any

SIGNATURE = b"\nowl-trace 1\n"

HEADER = const(0x48)
STATE = const(0x53)
DROPPED = const(0x44)
FRAME = const(0x46)
TDOA = const(0x54)
IMU = const(0x49)
BAROMETER = const(0x42)
FIX = const(0x58)

_STATE_WORDS = const(32)  # of a snapshot in one record
_HEADROOM_BYTES = const(1536)  # for the inputs that arrive while a snapshot drains
_DRAINED_BYTES = const(16)  # a ring that holds no more than the signature
_PATIENCE_US = const(20_000)  # with a page that is not full
_WRITES_PER_FLUSH = const(4)
_UART_FIFO_Q16 = const(112 << 16)  # what a paced link takes at once without waiting
_SAVED_Q16 = const(512 << 16)  # the most that a quiet spell adds to a budget
_MAX_BYTES_PER_SECOND = const(400_000)
# Frames are thinned in runs of a round or more. Every anchor is then in each run, and arrivals
# stay close enough in time to be compared. The length varies so as not to lock to the round.
_RUN_FRAMES = const(10)

# The writer's slots, after the queue's.
_RATE_Q16 = const(16)  # link bytes per microsecond; 0 without a budget
_LINK_Q16 = const(17)  # bytes that may be written now
_BUDGET_Q16 = const(18)  # bytes that may be recorded now; negative in debt
_SENSOR_Q16 = const(19)  # the share of those for all but the radio
_RUN_LEFT = const(20)
_WAITED_US = const(21)  # since the ring was empty or a full page was due
_IN_STEP = const(22)  # 1 while the trace holds every input since its last snapshot
_DROPPED = const(23)  # these three count modulo 2**30
_MARKED = const(24)
_THINNED = const(25)

_SNAPSHOT_DUE = const(-100)


@micropython.viper
def _advance(w: ptr32, now_us: int) -> int:
    """Follow the clock over its wraps, and earn what the link has carried meanwhile."""
    last_us = w[int(queue.NOW_US)]
    w[int(queue.NOW_US)] = now_us
    step_us = (now_us - last_us) & int(TICKS_MASK)
    if last_us < 0 or step_us == 0:
        return 0
    if step_us > 0x3FF00000:  # a sample stamped shortly before the last call
        if now_us > last_us:
            w[int(queue.LAPS)] -= 1
        step_us = (step_us - int(TICKS_MASK)) - 1
    elif now_us < last_us:
        w[int(queue.LAPS)] += 1
    if step_us > 30_000:
        step_us = 30_000
    elif step_us < -30_000:
        step_us = 0
    if w[_WAITED_US] < _PATIENCE_US and step_us > 0:
        w[_WAITED_US] += step_us
    earned = step_us * w[_RATE_Q16]
    if earned:
        w[_LINK_Q16] += earned
        w[_BUDGET_Q16] += earned - (earned >> 3)  # the eighth left over drains snapshots
        w[_SENSOR_Q16] += earned // 3
        if w[_LINK_Q16] > _UART_FIFO_Q16:
            w[_LINK_Q16] = _UART_FIFO_Q16
        if w[_BUDGET_Q16] > _SAVED_Q16:
            w[_BUDGET_Q16] = _SAVED_Q16
        if w[_SENSOR_Q16] > _SAVED_Q16:
            w[_SENSOR_Q16] = _SAVED_Q16
    return 1


@micropython.viper
def _offer(w: ptr32, ring: object, now_us: int, shape: int, words: ptr32, data: ptr8) -> int:
    """Record an input, drop it (both give 1) or refuse it (0). `shape` is words << 8 | kind."""
    _advance(w, now_us)
    if not w[_IN_STEP] and w[int(queue.USED)] <= _DRAINED_BYTES:
        return _SNAPSHOT_DUE
    kind = shape & 0xFF
    is_radio = 1 if kind == FRAME or kind == TDOA else 0
    if not is_radio:
        # The IMU leaves some of the share, or it would crowd out the rarer records.
        refused = 1 if w[_SENSOR_Q16] < (0 if kind == IMU else 0 - (_SAVED_Q16 >> 2)) else 0
    elif w[_RUN_LEFT]:
        w[_RUN_LEFT] -= 1
        refused = 0
    else:
        refused = 1 if w[_BUDGET_Q16] < 0 else 0
        if not refused:
            w[_RUN_LEFT] = _RUN_FRAMES + (now_us >> 4) % 5
    if refused:
        if kind != FIX:
            w[_THINNED] = (w[_THINNED] + 1) & int(COUNT_MASK)
        return 0
    w[int(queue.FIRST_WORD)] = 1 if kind == FRAME else 0
    w[int(queue.END_WORD)] = shape >> 8
    w[int(queue.END_BYTE)] = words[0] if kind == FRAME else 0
    length = int(queue.append(w, ring, kind, words, data)) if w[_IN_STEP] else 0
    if length == 0:
        w[_IN_STEP] = 0
        w[_DROPPED] = (w[_DROPPED] + 1) & int(COUNT_MASK)
    elif w[_RATE_Q16]:
        w[_BUDGET_Q16] -= length << 16
        if not is_radio:
            w[_SENSOR_Q16] -= length << 16
    return 1


@micropython.viper
def _due(w: ptr32, ring: object, now_us: int) -> int:
    """What `queue.oldest` gives, as far as the link has room, or _SNAPSHOT_DUE."""
    _advance(w, now_us)
    if not w[_IN_STEP] and w[int(queue.USED)] <= _DRAINED_BYTES:
        return _SNAPSHOT_DUE
    hurry = 1 if w[_WAITED_US] >= _PATIENCE_US or not w[_IN_STEP] else 0
    most = (w[_LINK_Q16] if w[_RATE_Q16] else _UART_FIFO_Q16) >> 16
    piece = int(queue.oldest(w, ring, most, hurry))
    if piece > 0 or w[int(queue.USED)] == 0:
        w[_WAITED_US] = 0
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
        self._w = w = int32s(queue.WORDS)
        scratch = bytearray(queue.SCRATCH_BYTES)
        self._ring: "list[Any]" = [scratch]
        self._ring += [bytearray(1 << queue.PAGE_BITS) for _ in range(pages)]
        # Counted from the end, one view for each length of write, because slicing would allocate.
        for power in range(queue.PAGE_BITS - 1, -1, -1):
            self._ring.append(memoryview(scratch)[: 1 << power])
        self._words = int32s(3)
        w[queue.NOW_US] = -1
        w[_RATE_Q16] = (bytes_per_second * 1024 + 15624) // 15625
        queue.prepare(w, pages << queue.PAGE_BITS)
        queue.put(w, self._ring, SIGNATURE, 0, len(SIGNATURE), 0)

    @property
    def pending(self) -> int:
        """The bytes that wait to be written."""
        return self._w[queue.USED]

    @property
    def dropped(self) -> int:
        return self._w[_DROPPED]

    @property
    def thinned(self) -> int:
        return self._w[_THINNED]

    def frame(self, now_us: int, frame: "Any", rx: "Any") -> bool:
        return self._input(now_us, 5 << 8 | FRAME, rx, frame)

    def tdoa(self, now_us: int, a: int, b: int, difference_mm: int) -> bool:
        words = self._words
        words[0] = a
        words[1] = b
        words[2] = difference_mm
        return self._input(now_us, 3 << 8 | TDOA, words, b"")

    def imu(self, now_us: int, sample: "Any") -> bool:
        return self._input(now_us, 6 << 8 | IMU, sample, b"")

    def barometer(self, now_us: int, pressure_q8: int) -> bool:
        self._words[0] = pressure_q8
        return self._input(now_us, 1 << 8 | BAROMETER, self._words, b"")

    def fix(self, now_us: int, out: "Any") -> None:
        """Record what `locator.read(now_us, out)` gave, for the replay to check itself against."""
        self._input(now_us, len(out) << 8 | FIX, out, b"")

    def flush(self, now_us: int) -> None:
        """Make a few short writes. Call it at every poll: it also keeps the trace's clock."""
        piece = _due(self._w, self._ring, now_us)
        if piece:
            self._drain(now_us, piece)

    def finish(self) -> None:
        """Write all that is queued, for as long as the stream takes it. Leaves the stream open."""
        w = self._w
        while True:
            if not w[queue.USED]:
                self._mark_drops()
            piece = queue.oldest(w, self._ring, w[queue.USED], 1)
            taken = piece and self._write(piece)
            if not taken:
                return
            w[queue.USED] -= taken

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
            w[int(queue.USED)] -= taken
            if w[_RATE_Q16]:
                w[_LINK_Q16] -= taken << 16
            left = left - 1 if w[int(queue.USED)] >> int(queue.PAGE_BITS) else 0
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
                end = min(first + _STATE_WORDS, len(buffer))
                w[queue.PLACE] = index << 20 | first
                whole = self._record(STATE, buffer, first, end)
                first = end
        w[_IN_STEP] = 1 if whole else 0

    def _mark_drops(self) -> None:
        w = self._w
        if w[_DROPPED] != w[_MARKED]:
            w[queue.PLACE] = (w[_DROPPED] - w[_MARKED]) & COUNT_MASK
            w[_MARKED] = w[_DROPPED]
            self._record(DROPPED, w, queue.PLACE, queue.PLACE + 1)

    def _record(self, kind: int, buffer: "Any", first: int, end: int) -> int:
        """Queue buffer[first:end], be it words or bytes, as one record."""
        w = self._w
        of_bytes = isinstance(buffer, bytes) or isinstance(buffer, bytearray)
        w[queue.LEADING] = queue.PLACE + (kind == STATE)
        w[queue.FIRST_WORD] = w[queue.FIRST_BYTE] = first
        w[queue.END_WORD] = first if of_bytes else end
        w[queue.END_BYTE] = end if of_bytes else first
        words = w if of_bytes else buffer
        length = queue.append(w, self._ring, kind, words, buffer if of_bytes else b"")
        w[queue.LEADING] = queue.PLACE
        w[queue.FIRST_BYTE] = 0
        return length
