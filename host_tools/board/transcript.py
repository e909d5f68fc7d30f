"""Turns a node's messages into a trace, as device/trace/writer.py would have written it."""

import json
import re
from binascii import crc_hqx
from collections.abc import Iterable, Iterator

from device import VERSION
from device.estimation.fix import FIX_WORDS
from device.fixed import COUNT_MASK, TICKS_MASK
from device.link import layout as link
from device.radio import RX_STAMP_HI
from device.trace import layout as trace
from device.trace.queue import ESCAPE, SEQUENCE_MASK
from device.trace.writer import STATE_WORDS, layout
from host_tools.board.messages import Message
from host_tools.board.twin import Twin

_ESCAPED = re.compile(rb"[\x04\x0a\x0d\x10\x11\x13\x18\x1a]")


def _packed(words: Iterable[int]) -> Iterator[int]:
    """As signed LEB128."""
    for value in words:
        while not -64 <= value < 64:
            yield value & 0x7F | 0x80
            value >>= 7
        yield value & 0x7F


class Transcript:
    def __init__(self, twin: Twin) -> None:
        self._locator = twin.node.locator if twin.is_tag else None
        self._sequence = 0
        self._marked_drops = 0

    def lines(self, message: Message) -> bytes:
        """The records that stand for a message, if any."""
        kind, t_us, words, data, after_damage = message
        if after_damage and self._sequence:
            self._sequence += 1  # the gap tells a replay that it is no longer exact
        if kind == link.FRAME:
            return self._record(trace.FRAME, t_us, words[RX_STAMP_HI:], data)
        if kind == link.FIX:
            return self._record(trace.FIX, t_us, words[:FIX_WORDS])
        if kind == link.SNAPSHOT:
            return self._drop_mark(message) + b"".join(self._snapshot(t_us))
        if kind == link.BYE:
            return self._drop_mark(message)
        return self._record(kind, t_us, words) if kind > link.BYE else b""

    def _drop_mark(self, message: Message) -> bytes:
        drops = message.words[link.REPORT_DROPS]
        count, self._marked_drops = (drops - self._marked_drops) & COUNT_MASK, drops
        if not (count and self._sequence):
            return b""
        return self._record(trace.DROPPED, message.t_us, [count])

    def _snapshot(self, t_us: int) -> Iterator[bytes]:
        buffers = self._locator.buffers() if self._locator else []
        settings = self._locator.settings if self._locator else None
        header = {"release": VERSION, "settings": settings, "layout": layout(buffers)}
        yield self._record(trace.HEADER, t_us, [], json.dumps(header).encode())
        for index, buffer in enumerate(buffers):
            for first in range(0, len(buffer), STATE_WORDS):
                words = [index << 20 | first, *buffer[first : first + STATE_WORDS]]
                yield self._record(trace.STATE, t_us, words)

    def _record(self, kind: int, t_us: int, words: Iterable[int], data: bytes = b"") -> bytes:
        numbers = [self._sequence & SEQUENCE_MASK, t_us >> 30, t_us & TICKS_MASK, *words]
        self._sequence += 1
        body = bytes([kind, len(numbers), *_packed(numbers)]) + data
        body += crc_hqx(body, 0xFFFF).to_bytes(2, "big")
        return _ESCAPED.sub(lambda found: bytes([ESCAPE, found[0][0] | 0x40]), body) + b"\n"
