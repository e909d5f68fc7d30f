"""Reads the traces that device/trace/writer.py writes, around any damage."""

import json
import re
from binascii import crc_hqx
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from device.roles.parts import SENSORS
from device.trace import layout as trace
from device.trace.queue import ESCAPE, SEQUENCE_MASK
from device.trace.writer import SIGNATURE
from host_tools.errors import OwlError
from host_tools.recordings.events import (
    Event,
    Fix,
    Frame,
    Loss,
    Progress,
    Recording,
    Snapshot,
    Tdoa,
    sensor_event,
)

VERSION = int(SIGNATURE.split()[-1])
_SIGNATURE = re.compile(rb"^owl-trace (\d{1,9})\r*$", re.MULTILINE)
_ESCAPE = bytes([ESCAPE])
_MAX_LINE_BYTES = 1 << 18
HEAD_BYTES = 1 << 16  # searched for the signature and the header
_LAP_US = 1 << 30
_MAX_STATE = 1 << 20
_SENSORS = {sensor.record: sensor for sensor in SENSORS}
_WORDS = {  # the fewest that each kind has after its sequence number and time
    trace.HEADER: 0,
    trace.STATE: 1,
    trace.DROPPED: 1,
    trace.FRAME: 4,
    trace.TDOA: 3,
    trace.FIX: 10,
    **{sensor.record: sensor.words for sensor in SENSORS},
}
_LOSSES = {
    "dropped": "the board dropped {} inputs because the trace was read too slowly",
    "lost": "{} records are missing or damaged",
    "unknown": "skipped {} records of a kind that a later release added",
    "restarts": "the board began {} new traces in this file; each is placed after the one before",
    "cut_off": "is cut off in a record; read as far as it goes",
}


class _Record(NamedTuple):
    kind: int
    sequence: int
    t_us: int
    words: list[int]
    data: bytes


def _parse(line: bytes) -> _Record | None:
    body = line.rstrip(b"\r\n")
    if _ESCAPE in body:
        first, *rest = body.split(_ESCAPE)
        body = first + b"".join(bytes([part[0] & 0x1F]) + part[1:] for part in rest if part)
    if len(body) < 7 or crc_hqx(body, 0xFFFF):
        return None
    words: list[int] = []
    count, at, value, shift = body[1], 2, 0, 0
    for byte in body[2:-2]:
        at += 1
        if byte < 0x80:
            words.append(value + ((byte ^ 0x40) - 0x40 << shift))
            if len(words) == count:
                break
            value = shift = 0
        else:
            value += (byte & 0x7F) << shift
            shift += 7
    if len(words) != count or count < 3 + _WORDS.get(body[0], 0):
        return None
    if min(words) < -(2**31) or max(words) >= 2**31:
        return None
    return _Record(body[0], words[0], words[1] * _LAP_US + words[2], words[3:], body[at:-2])


def _header(record: _Record) -> dict[str, Any] | None:
    try:
        header = json.loads(record.data)
        if isinstance(header["settings"], dict | None) and (
            sum(abs(int(length)) for length in header["layout"]) <= _MAX_STATE
        ):
            return {**header, "release": str(header["release"])}
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        pass
    return None


def _records_in(head: bytes) -> Iterator[_Record]:
    return filter(None, map(_parse, head.split(b"\n")))


def is_trace(head: bytes) -> bool:
    """True also when the start is lost: no other file has several lines that pass the checksum."""
    return bool(_SIGNATURE.search(head)) or len(list(_records_in(head))) >= 4


class Trace(Recording):
    kind = "trace"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with open(path, "rb") as file:
            head = file.read(HEAD_BYTES)
        for found in _SIGNATURE.finditer(head):
            self._check_version(found)
        headers = (_header(r) for r in _records_in(head) if r.kind == trace.HEADER)
        header = next(filter(None, headers), None)
        if header is None:
            self._warn("the header is lost, and with it the board's settings; using the defaults")
        else:
            self.settings = header["settings"] or {}

    def _check_version(self, signature: re.Match[bytes]) -> None:
        if (version := int(signature[1])) > VERSION:
            raise OwlError(
                f"{self.path}: is a version {version} trace, and this Owl reads up to {VERSION}; "
                "install a newer owl-uwb"
            )

    def _records(self, progress: Progress | None) -> Iterator[_Record]:
        """A line that is no record is passed over: the sequence numbers tell if it was one."""
        with open(self.path, "rb") as file:
            unread = 0
            for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE_BYTES), b"")):
                if record := _parse(line):
                    unread = 0
                    yield record
                elif found := _SIGNATURE.match(line):
                    self._check_version(found)
                elif not line.endswith(b"\n") and line.strip(b"\r\x04>"):
                    unread = 1
                if progress and number % 4096 == 0:
                    progress(self._share_read(file.tell()))
        if unread:
            self.losses["cut_off"] = 1

    def events(self, progress: Progress | None = None) -> Iterator[Event]:
        self.losses.clear()
        expected = offset_us = 0
        t_us = first_loss_us = -1
        snapshot: Snapshot | None = None
        for kind, sequence, board_us, words, data in self._records(progress):
            missing = (sequence - expected) & SEQUENCE_MASK
            expected = sequence + 1
            if board_us + offset_us < t_us - 2_000_000 or (
                missing and sequence == 0 and kind == trace.HEADER
            ):
                # Whole laps keep the low 30 bits, which are all that the locator sees.
                offset_us = ((t_us - board_us) // _LAP_US + 1) * _LAP_US
                self.losses["restarts"] += 1
                missing = sequence
            t_us = board_us + offset_us
            if missing or kind == trace.DROPPED:
                self.losses.update(lost=missing, dropped=words[0] if kind == trace.DROPPED else 0)
                first_loss_us = t_us if first_loss_us < 0 else first_loss_us
                snapshot = None
                yield Loss(t_us)
            if kind == trace.FRAME:
                stamp_ticks = (words[0] & 0xFFFFF) << 20 | words[1] & 0xFFFFF
                yield Frame(t_us, data, stamp_ticks, words[2], words[3])
            elif sensor := _SENSORS.get(kind):
                yield sensor_event(t_us, sensor.key, words[: sensor.words])
            elif kind == trace.TDOA:
                yield Tdoa(t_us, *words[:3])
            elif kind == trace.FIX:
                yield Fix(t_us, words)
            elif kind == trace.HEADER:
                snapshot = _empty_snapshot(_Record(kind, sequence, t_us, words, data))
            elif kind == trace.STATE:
                if snapshot and (index := words[0] >> 20) in range(len(snapshot.buffers)):
                    snapshot.buffers[index].extend(words[1:] or data)
                    if [*map(len, snapshot.buffers)] == [*map(abs, snapshot.layout)]:
                        yield snapshot
                        snapshot = None
            elif kind != trace.DROPPED:
                self.losses["unknown"] += 1
        self.losses = +self.losses
        for cause, count in self.losses.items():
            where = f", first before t = {first_loss_us / 1e6:.3f} s" * (
                cause in ("lost", "dropped")
            )
            self._warn(_LOSSES[cause].format(count) + where)


def _empty_snapshot(record: _Record) -> Snapshot | None:
    header = _header(record)
    if header is None or header["settings"] is None:
        return None
    layout = [int(length) for length in header["layout"]]
    return Snapshot(
        record.t_us, header["release"], header["settings"], layout, [[] for _ in layout]
    )
