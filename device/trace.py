"""Records a node's inputs so that a host can replay them exactly. See docs/trace-format.md."""

import json

from device import VERSION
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

ESCAPE = const(0x10)
# One bit for each byte that a REPL, mpremote or flow control acts on: 04 0A 0D 10 11 13 18 1A.
_ESCAPED_BYTES = const(0x050B2410)
SEQUENCE_MASK = const(0xFFFFF)

_STATE_WORDS = const(32)  # of a snapshot in one record
_LARGEST_WRITE = const(8)  # log2 of bytes
_UART_FIFO_Q16 = const(96 << 16)  # what a paced link takes at once without waiting
_SAVED_Q16 = const(512 << 16)  # the most that a quiet spell adds to a budget
_MAX_BYTES_PER_SECOND = const(400_000)
# Frames are thinned in runs of a round or more. Every anchor is then in each run, and arrivals
# stay close enough in time to be compared. The length varies so as not to lock to the round.
_RUN_FRAMES = const(10)

# The first four slots start every record.
_SEQUENCE = const(0)
_LAPS = const(1)  # wraps of the 30-bit microsecond counter
_NOW_US = const(2)  # -1 before the first call
_PLACE = const(3)  # state records only: buffer index << 20 | offset
_CRC = const(4)
_HEAD = const(5)  # where the next byte enters the ring
_USED = const(6)  # bytes in the ring
_SIZE = const(7)
_RATE_Q16 = const(8)  # link bytes per microsecond; 0 without a budget
_LINK_Q16 = const(9)  # bytes that may be written now
_BUDGET_Q16 = const(10)  # bytes that may be recorded now; negative in debt
_SENSOR_Q16 = const(11)  # the share of those for all but the radio
_SLOTS = const(12)


@micropython.viper
def _advance(w: ptr32, now_us: int) -> int:
    """Follow the clock over its wraps, earn what the link has carried, and give the budget."""
    last_us = w[_NOW_US]
    w[_NOW_US] = now_us
    if last_us < 0:
        return 0
    step_us = (now_us - last_us) & 0x3FFFFFFF
    if step_us > 0x3FF00000:  # a sample stamped shortly before the last call
        if now_us > last_us:
            w[_LAPS] -= 1
        step_us = (step_us - 0x3FFFFFFF) - 1
    elif now_us < last_us:
        w[_LAPS] += 1
    if step_us > 30000:
        step_us = 30000
    if step_us < -30000:
        step_us = 0
    earned = step_us * w[_RATE_Q16]
    w[_LINK_Q16] += earned
    w[_BUDGET_Q16] += earned - (earned >> 3)  # the eighth left over drains snapshots
    w[_SENSOR_Q16] += earned // 3
    if w[_LINK_Q16] > _UART_FIFO_Q16:
        w[_LINK_Q16] = _UART_FIFO_Q16
    if w[_BUDGET_Q16] > _SAVED_Q16:
        w[_BUDGET_Q16] = _SAVED_Q16
    if w[_SENSOR_Q16] > _SAVED_Q16:
        w[_SENSOR_Q16] = _SAVED_Q16
    return w[_BUDGET_Q16]


@micropython.viper
def _pack(out: ptr8, at: int, words: ptr32, first: int, end: int) -> int:
    """Append words[first:end] as signed LEB128. Returns the new length."""
    while first < end:
        value = words[first]
        while value >= 64 or value < -64:
            out[at] = (value & 0x7F) | 0x80
            value >>= 7
            at += 1
        out[at] = value & 0x7F
        at += 1
        first += 1
    return at


@micropython.viper
def _put(ring: ptr8, w: ptr32, data: ptr8, first: int, end: int) -> int:
    """Escape data[first:end] into the ring, and carry the CRC-16/CCITT on over it."""
    crc = w[_CRC]
    head = w[_HEAD]
    size = w[_SIZE]
    added = end - first
    while first < end:
        byte = data[first]
        mixed = (crc >> 8) ^ byte
        mixed ^= mixed >> 4
        crc = ((crc << 8) ^ (mixed << 12) ^ (mixed << 5) ^ mixed) & 0xFFFF
        if byte < 30 and (_ESCAPED_BYTES >> byte) & 1:
            ring[head] = ESCAPE
            head += 1
            if head == size:
                head = 0
            added += 1
            byte |= 0x40
        ring[head] = byte
        head += 1
        if head == size:
            head = 0
        first += 1
    w[_CRC] = crc
    w[_HEAD] = head
    w[_USED] += added
    return added


@micropython.viper
def _end_record(ring: ptr8, w: ptr32, scratch: ptr8) -> int:
    scratch[0] = w[_CRC] >> 8
    scratch[1] = w[_CRC] & 0xFF
    _put(ring, w, scratch, 0, 2)
    ring[w[_HEAD]] = 0x0A
    w[_HEAD] = (w[_HEAD] + 1) % w[_SIZE]
    w[_USED] += 1
    w[_SEQUENCE] = (w[_SEQUENCE] + 1) & SEQUENCE_MASK
    return 1


@micropython.viper
def _peek(ring: ptr8, w: ptr32, out: ptr8, most: int) -> int:
    """Copy the oldest 2**n bytes, as many as `most` allows. Returns n, or -1 for none."""
    power = _LARGEST_WRITE
    while power >= 0 and (1 << power) > most:
        power -= 1
    if power >= 0:
        size = w[_SIZE]
        tail = (w[_HEAD] - w[_USED] + size) % size
        count = 1 << power
        at = 0
        while at < count:
            out[at] = ring[tail]
            tail += 1
            if tail == size:
                tail = 0
            at += 1
    return power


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
        self.dropped = 0
        self.thinned = 0
        self.error: "OSError | None" = None  # why the stream stopped taking bytes
        self._stream = stream
        self._buffers = tuple(locator.buffers()) if locator else ()
        lengths = layout(self._buffers)
        settings = locator.settings if locator else None
        header = {"release": VERSION, "settings": settings, "layout": lengths}
        self._header = json.dumps(header).encode()
        snapshot_bytes = sum(32 + (6 * n if n > 0 else -3 * n) for n in lengths)
        self._ring = bytearray(max(queue_bytes, 512) + 2 * len(self._header) + snapshot_bytes)
        self._ring[: len(SIGNATURE)] = SIGNATURE
        self._scratch = bytearray(1 << _LARGEST_WRITE)
        # One view for each length of write, because slicing would allocate.
        self._views = [memoryview(self._scratch)[: 1 << n] for n in range(_LARGEST_WRITE + 1)]
        self._words = int32s(3)
        self._w = w = int32s(_SLOTS)
        w[_NOW_US] = -1
        w[_HEAD] = w[_USED] = len(SIGNATURE)
        w[_SIZE] = len(self._ring)
        w[_RATE_Q16] = (bytes_per_second * 1024 + 15624) // 15625
        self._in_step = False  # the trace holds every input since its last snapshot
        self._marked = 0
        self._run_left = 0

    @property
    def pending(self) -> int:
        """The bytes that wait to be written."""
        return self._w[_USED]

    def frame(self, now_us: int, frame: "Any", rx: "Any") -> bool:
        return self._radio(now_us, FRAME, rx, 1, 5, frame, rx[0])

    def tdoa(self, now_us: int, a: int, b: int, difference_mm: int) -> bool:
        words = self._words
        words[0] = a
        words[1] = b
        words[2] = difference_mm
        return self._radio(now_us, TDOA, words, 0, 3, b"", 0)

    def imu(self, now_us: int, sample: "Any") -> bool:
        return self._sensor(now_us, IMU, sample, 6)

    def barometer(self, now_us: int, pressure_q8: int) -> bool:
        self._words[0] = pressure_q8
        return self._sensor(now_us, BAROMETER, self._words, 1)

    def fix(self, now_us: int, out: "Any") -> None:
        """Record what `locator.read(now_us, out)` gave, for the replay to check itself against."""
        self._sensor(now_us, FIX, out, len(out))

    def flush(self, now_us: int) -> None:
        """Make one short write. Call it at every poll: it also keeps the trace's clock."""
        w = self._w
        _advance(w, now_us)
        if not self._in_step:
            self._resume()
        if w[_USED]:
            most = min(w[_USED], w[_LINK_Q16] >> 16) if w[_RATE_Q16] else w[_USED]
            taken = self._write(most)
            if w[_RATE_Q16]:
                w[_LINK_Q16] -= taken << 16

    def finish(self) -> None:
        """Write all that is queued, for as long as the stream takes it. Leaves the stream open."""
        while self._write(self._w[_USED]):
            pass
        if self.dropped != self._marked and not self._w[_USED]:
            self._mark_drops()
            self.finish()

    def _write(self, most: int) -> int:
        if self.error:
            return 0
        power = _peek(self._ring, self._w, self._scratch, most)
        if power < 0:
            return 0
        try:
            taken = self._stream.write(self._views[power]) or 0
        except OSError as error:  # a full flash must not stop the node
            self.error = error
            return 0
        self._w[_USED] -= taken
        return taken

    def _radio(
        self, now_us: int, kind: int, words: "Any", first: int, end: int, data: "Any", length: int
    ) -> bool:
        budget_q16 = _advance(self._w, now_us)
        if self._run_left:
            self._run_left -= 1
        elif budget_q16 >= 0:
            self._run_left = _RUN_FRAMES + (now_us >> 4) % 5
        else:
            self.thinned += 1
            return False
        self._input(kind, words, first, end, data, length)
        return True

    def _sensor(self, now_us: int, kind: int, words: "Any", count: int) -> bool:
        w = self._w
        _advance(w, now_us)
        # The IMU leaves some of the share, or it would crowd out the rarer records.
        if w[_SENSOR_Q16] < (0 if kind == IMU else -_SAVED_Q16 // 4):
            self.thinned += kind != FIX
            return False
        w[_SENSOR_Q16] -= self._input(kind, words, 0, count, b"", 0)
        return True

    def _input(
        self, kind: int, words: "Any", first: int, end: int, data: "Any", length: int
    ) -> int:
        """Record one input, or count it as dropped. Returns its cost to the budget."""
        w = self._w
        if not self._in_step:
            self._resume()
        before = w[_USED]
        if not (self._in_step and self._record(kind, words, first, end, data, 0, length)):
            self._in_step = False
            self.dropped += 1
            return 0
        cost = (w[_USED] - before) << 16 if w[_RATE_Q16] else 0
        w[_BUDGET_Q16] -= cost
        return cost

    def _resume(self) -> None:
        """Once the ring has drained, say what was dropped and take a snapshot."""
        w = self._w
        if w[_USED] > len(SIGNATURE):
            return
        if self.dropped != self._marked:
            self._mark_drops()
        whole = self._record(HEADER, w, 0, 0, self._header, 0, len(self._header))
        for index in range(len(self._buffers)):
            buffer = self._buffers[index]
            first = 0
            while whole and first < len(buffer):
                end = min(first + _STATE_WORDS, len(buffer))
                w[_PLACE] = index << 20 | first
                if isinstance(buffer, bytearray):
                    whole = self._record(STATE, w, 0, 0, buffer, first, end)
                else:
                    whole = self._record(STATE, buffer, first, end, b"", 0, 0)
                first = end
        self._in_step = whole

    def _mark_drops(self) -> None:
        # The input that is being recorded may be in self._words, so another slot is borrowed.
        self._w[_PLACE] = self.dropped - self._marked
        self._record(DROPPED, self._w, _PLACE, _PLACE + 1, b"", 0, 0)
        self._marked = self.dropped

    def _record(
        self, kind: int, words: "Any", first: int, end: int, data: "Any", start: int, stop: int
    ) -> bool:
        """Queue words[first:end] and data[start:stop] as one record, if there is room."""
        w = self._w
        ring = self._ring
        scratch = self._scratch
        leading = _PLACE + 1 if kind == STATE else _PLACE
        scratch[0] = kind
        scratch[1] = leading + end - first
        packed = _pack(scratch, _pack(scratch, 2, w, 0, leading), words, first, end)
        if w[_USED] + 2 * (packed + stop - start) + 5 > w[_SIZE]:
            return False
        w[_CRC] = 0xFFFF
        _put(ring, w, scratch, 0, packed)
        if stop:
            _put(ring, w, data, start, stop)
        return bool(_end_record(ring, w, scratch))
