"""Finds a node's messages in what its serial port gives. device/link/layout.py has their form."""

import struct
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import xor
from typing import NamedTuple

from device.link import layout
from device.roles.parts import SENSORS

_LAP_US = 1 << 30
_STEP_BACK_US = 1 << 20  # a sample may be stamped before the message ahead of it
_HEAD = struct.Struct("<BBHI")
_LONGEST_BODY_WORDS = 2048
_SHORT_BODY_WORDS = 64  # of all kinds but HELLO and PART


class Message(NamedTuple):
    kind: int
    t_us: int  # the board's `ticks_us`, counted on over its wraps
    words: tuple[int, ...]
    data: bytes = b""
    after_damage: bool = False  # bytes before it were no message, so one may be missing


class Parser:
    """Passes over text and damage, which a UART does not guard against."""

    def __init__(self) -> None:
        self._unread = b""
        self._t_us: int | None = None
        self._damaged = False
        self._short_kinds = {*range(layout.ANCHOR + 1), *(sensor.record for sensor in SENSORS)}
        self.text = b""  # the latest bytes that were no message

    def feed(self, data: bytes) -> Iterator[Message]:
        self._unread += data
        while self._unread:
            unread = self._unread
            if unread[0] != layout.MARK:
                start = unread.find(layout.MARK)
                self._skip(len(unread) if start < 0 else start)
                continue
            if len(unread) < _HEAD.size:
                return
            _, kind, count, ticks_us = _HEAD.unpack_from(unread)
            if count > self._longest(kind) or ticks_us >= _LAP_US:
                self._skip(1)
                continue
            end = _HEAD.size + 4 * count + 4
            if len(unread) < end:
                return
            words = struct.unpack_from(f"<{end // 4}i", unread)
            if reduce(xor, words):
                self._skip(1)
                continue
            self._unread = unread[end:]
            yield self._message(kind, ticks_us, words[layout.HEAD_WORDS : -1], unread[: end - 4])

    def give_up_waiting(self) -> None:
        """The port has fallen silent, so what looked like the start of a message was none."""
        self._skip(len(self._unread))

    def _longest(self, kind: int) -> int:
        if kind in (layout.HELLO, layout.PART):
            return _LONGEST_BODY_WORDS
        return _SHORT_BODY_WORDS if kind in self._short_kinds else -1

    def _skip(self, count: int) -> None:
        self._damaged |= count > 0
        self.text = self.text[-256:] + self._unread[:count]
        self._unread = self._unread[count:]

    def _message(self, kind: int, ticks_us: int, words: tuple[int, ...], raw: bytes) -> Message:
        last_us = ticks_us if self._t_us is None else self._t_us
        self._t_us = last_us + (ticks_us - last_us + _STEP_BACK_US) % _LAP_US - _STEP_BACK_US
        data = b""
        if kind in (layout.HELLO, layout.FRAME) and words:
            plain = len(words) - (words[0] + 3) // 4
            words, data = words[:plain], raw[_HEAD.size + 4 * plain :][: words[0]]
        damaged, self._damaged = self._damaged, False
        return Message(kind, self._t_us, words, data, damaged)


def unpacked(body: Sequence[int], length: int) -> list[int] | None:
    """The buffer of that length in the bodies of its PARTs, or None if some of it is missing."""
    words = iter(body)
    buffer: list[int] = []
    for mask in words:
        buffer += (next(words, 0) if mask >> bit & 1 else 0 for bit in range(layout.GROUP_WORDS))
    return buffer[:length] if 0 <= len(buffer) - length < layout.GROUP_WORDS else None
