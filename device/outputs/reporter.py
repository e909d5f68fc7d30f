"""Puts a tag's fixes and health into datagrams, for Wi-Fi or for a host on USB."""

import struct

from device.estimation import layout, reasons
from device.estimation.fix import FIX_WORDS, VALID
from device.fixed import COUNT_MASK, TICKS_MASK
from device.outputs import datagram
from device.outputs.beat import MICROSECONDS, SECONDS, new_beat, strike, until_due_us
from device.roles import pace as heard
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any, Callable

_HEALTH_YIELDS_US = const(50_000)  # for so long it waits for a poll that sends no fix


@micropython.viper
def _put_head(out: ptr32, beat: ptr32) -> int:
    out[int(datagram.SEQUENCE)] = (out[int(datagram.SEQUENCE)] + 1) & int(COUNT_MASK)
    out[int(datagram.SECONDS)] = beat[int(SECONDS)]
    out[int(datagram.MICROSECONDS)] = beat[int(MICROSECONDS)]
    return 0


@micropython.viper
def _copy(out: ptr32, at: int, source: ptr32, count: int) -> int:
    while count:
        count -= 1
        out[at + count] = source[count]
    return 0


@micropython.viper
def put_anchors(out: ptr32, w: ptr32, pace: ptr32, now_us: int) -> int:
    """A row for each anchor whose position is known. Gives the index after the last."""
    at = int(datagram.ROWS)
    count = 0
    culprit = w[int(layout.CULPRIT)] if w[int(layout.VERDICT)] == int(reasons.BLOCKED) else 0
    record = int(layout.RECORDS)
    while record < w[int(layout.RECORDS_END)]:
        anchor = w[record] & 0xFF
        flags = int(datagram.LEFT_OUT) if w[record + int(layout.LEFT_OUT)] else 0
        if w[record + int(layout.LONG)] or record == culprit:
            flags |= int(datagram.BLOCKED)
        out[at + int(datagram.ID_AND_FLAGS)] = anchor | flags
        for axis in range(3):
            out[at + int(datagram.PLACE) + axis] = w[record + int(layout.PLACE) + axis]
        out[at + int(datagram.RESIDUAL)] = w[record + int(layout.RESIDUAL)]
        row = int(heard.ROWS) + (anchor & 31) * int(heard.ROW_WORDS)
        age_us = (now_us - pace[row + int(heard.ROW_HEARD_US)]) & int(TICKS_MASK)
        if age_us > int(heard.OLDEST_US) or pace[row + int(heard.ROW_ID)] != anchor + 1:
            age_us = int(heard.OLDEST_US)
        interval_us = pace[row + int(heard.ROW_INTERVAL_US)]
        out[at + int(datagram.LEVEL)] = pace[row + int(heard.ROW_LEVEL)]
        out[at + int(datagram.INTERVAL_US)] = interval_us if age_us < int(heard.SILENCE_US) else 0
        out[at + int(datagram.AGE_US)] = age_us
        count += 1
        at += int(datagram.ROW_WORDS)
        record += int(layout.RECORD_WORDS)
    out[int(datagram.SHED)] = pace[int(heard.SHED)]
    out[int(datagram.PROMISED_AXES)] = (
        2 if w[int(layout.PROMISED_AXES)] < w[int(layout.AXES)] else 3
    )
    out[int(datagram.ANCHOR_COUNT)] = count
    return at


class Reporter:
    """An output that calls `send(words, size_bytes)`, which must not wait, and is true if it sent.

    `skipped` counts the datagrams that were not sent.
    """

    def __init__(self, send: "Callable", name: bytes, rate_hz: int) -> None:
        self.skipped = 0
        self._send = send
        self._name = int32s(datagram.NAME_WORDS)
        struct.pack_into("%ds" % len(name), self._name, 0, name)
        self._name_bytes = len(name)
        fix = self._new_datagram(datagram.FIX, datagram.FIX_END)
        _copy(fix, datagram.FIX_END, self._name, datagram.NAME_WORDS)
        most_words = datagram.ROWS + datagram.MAX_ANCHORS * datagram.ROW_WORDS
        self._health = self._new_datagram(datagram.HEALTH, most_words)
        self._beats = (new_beat(rate_hz), new_beat(1))
        self._each_fix = (fix, int32s(FIX_WORDS), send, 4 * datagram.FIX_END + len(name))

    def _new_datagram(self, kind: int, words: int) -> "Any":
        out = int32s(words + datagram.NAME_WORDS)
        out[datagram.KIND] = datagram.MAGIC | datagram.VERSION << 16 | kind << 24
        return out

    def attach(self, pace: "Any") -> None:
        """Take the tag's record of how it hears each anchor."""
        self._pace = pace

    @micropython.viper
    def poll(self, now_us: int, locator: object) -> int:
        """Send what is due. Gives the microseconds until the next fix is."""
        fixes, healths = self._beats
        wait_us = int(until_due_us(ptr32(fixes), now_us))
        health_us = int(until_due_us(ptr32(healths), now_us))
        if wait_us <= 0:
            self._send_fix(now_us, locator, fixes)
            wait_us = 0
            health_us += _HEALTH_YIELDS_US
        if health_us <= 0:
            self._send_health(now_us, locator._filter.w, healths)  # type: ignore[attr-defined]
        return wait_us

    @micropython.viper
    def _send_fix(self, now_us: int, locator: object, beat: ptr32) -> int:
        words, fix, send, size_bytes = self._each_fix
        out = ptr32(words)
        strike(beat, now_us)
        _put_head(out, beat)
        locator.read(now_us, fix)  # type: ignore[attr-defined]
        _copy(out, int(datagram.STATE), fix, int(VALID))
        reason = 0
        if not ptr32(fix)[int(VALID)]:
            reason = int(locator.reason(now_us))  # type: ignore[attr-defined]
        out[int(datagram.REASON)] = reason
        if not send(words, size_bytes):
            self._skip()
        return 0

    def _send_health(self, now_us: int, w: "Any", beat: "Any") -> None:
        out = self._health
        strike(beat, now_us)
        _put_head(out, beat)
        out[datagram.SKIPPED] = self.skipped
        end = put_anchors(out, w, self._pace, now_us)
        _copy(out, end, self._name, datagram.NAME_WORDS)
        if not self._send(out, 4 * end + self._name_bytes):
            self._skip()

    def _skip(self) -> None:
        self.skipped = self.skipped % COUNT_MASK + 1
