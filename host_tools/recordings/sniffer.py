"""Reads what Bitcraze's Loco sniffer saves: YAML, decoded or not, CSV, or its two text forms."""

import contextlib
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import yaml

from host_tools.errors import OwlError
from host_tools.recordings.events import TICKS_PER_S, WRAP_TICKS, Event, Frame, Progress, Recording
from host_tools.recordings.text import END_MARK, read_lines

_MAX_PAYLOAD_BYTES = 104  # 127 less the MAC header and the CRC
_MAX_DOCUMENT_LINES = 200
_MAX_DOCUMENT_CHARACTERS = 2000
_LINES_TO_RECOGNISE = 300
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_RAW_KEYS = ("ts", "from", "to", "data")
_KEY = re.compile(r"""["']?(data|from|to|ts|rxSys)["']?[ \t]*:""")
_GAP = r"""["' ]*[,;|\t ]["' \t]*"""
_HEX = "[0-9a-f]"
_ONE_LINE_FORMS = [  # with the base of the two ids
    (re.compile(rf"""[\s"',;]*{form}(?P<data>{_HEX}+)["' ]*([,;|\t].*)?\s*""", re.IGNORECASE), base)
    for form, base in (
        (rf"0x(?P<ts>{_HEX}{{1,10}}){_GAP}(?P<a>\d{{1,3}}){_GAP}(?P<b>\d{{1,3}}){_GAP}", 10),
        (rf"@(?P<ts>{_HEX}{{10}}) from (?P<a>\d{{1,3}}) to (?P<b>\d{{1,3}}): ", 10),
        (rf"From (?P<a>{_HEX}{{2}}) to (?P<b>{_HEX}{{2}}) @(?P<ts>{_HEX}{{10}}): ", 16),
    )
]


class _Packet(NamedTuple):
    stamp_ticks: int
    source: int
    destination: int
    payload: bytes
    host_s: float | None = None


def _checked(packet: _Packet) -> _Packet | None:
    limits = WRAP_TICKS, 256, 256
    if (
        all(type(n) is int and 0 <= n < limit for n, limit in zip(packet, limits, strict=False))
        and isinstance(packet.payload, bytes)
        and len(packet.payload) <= _MAX_PAYLOAD_BYTES
    ):
        timed = isinstance(packet.host_s, int | float) and abs(packet.host_s) < 1e11
        return packet if timed else packet._replace(host_s=None)
    return None


def _from_line(line: str) -> _Packet | None:
    for form, base in _ONE_LINE_FORMS:
        if (found := form.fullmatch(line.rstrip(END_MARK))) and len(found["data"]) % 2 == 0:
            source, destination = int(found["a"], base), int(found["b"], base)
            payload = bytes.fromhex(found["data"])
            return _checked(_Packet(int(found["ts"], 16), source, destination, payload))
    return None


def _from_document(lines: list[str]) -> _Packet | None:
    """Only the raw keys go to the YAML parser: the decoded ones would take most of its time."""
    kept, keeping = [], False
    for line in lines:
        if line[0] not in " \t":
            keeping = bool(_KEY.match(line))
        if keeping:
            kept.append(line)
    try:
        text = "".join(kept or lines).rstrip(END_MARK)
        fields = yaml.load(text[:_MAX_DOCUMENT_CHARACTERS], _LOADER)
        raw = [fields[key] for key in _RAW_KEYS]
        return _checked(_Packet._make([*raw, fields.get("rxSys")]))
    except (yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
        return None


def _entries(lines: Iterator[str], is_yaml: bool) -> Iterator[tuple[int, list[str]]]:
    """Yield each packet's first line number and its lines."""
    start = 0
    entry: list[str] = []
    for number, line in enumerate(lines, 1):
        if is_yaml and line.startswith(("---", "...")):
            if entry:
                yield start, entry
            line, entry = line[3:].lstrip(), []
        if not line.strip(' \t\n,;"\x1a') or line.lstrip().startswith("#"):
            continue
        if not is_yaml:
            yield number, [line]
        elif len(entry) < _MAX_DOCUMENT_LINES:
            start = start if entry else number
            entry.append(line)
    if entry:
        yield start, entry


def _start_of(path: Path) -> list[str]:
    start: list[str] = []
    with contextlib.suppress(OwlError):  # `events` meets the same fault, and reports it
        start.extend(islice(read_lines(path), _LINES_TO_RECOGNISE))
    return start


def _is_yaml(start: list[str]) -> bool:
    keys = {found[1] for found in map(_KEY.match, start) if found}
    documents = (lines for _, lines in _entries(iter(start), is_yaml=True))
    return keys >= set(_RAW_KEYS) or any(map(_from_document, documents))


def is_sniffer_file(path: Path) -> bool:
    start = _start_of(path)
    return any(map(_from_line, start)) or _is_yaml(start)


def _frame_bytes(packet: _Packet) -> bytes:
    """Put back the MAC header, of which the sniffer keeps only the two ids."""
    address_end = bytes.fromhex("0000000000cfbc")
    addresses = bytes([packet.destination]) + address_end + bytes([packet.source]) + address_end
    return bytes.fromhex("41dc000000") + addresses + packet.payload


class SnifferFile(Recording):
    kind = "sniffer"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._is_yaml = _is_yaml(_start_of(path))
        self.settings = {"protocol": "loco"}

    def events(self, progress: Progress | None = None) -> Iterator[Event]:
        self.losses.clear()
        last: _Packet | None = None
        ticks = first_bad_line = 0
        for number, lines in _entries(read_lines(self.path, progress), self._is_yaml):
            packet = _from_document(lines) if self._is_yaml else _from_line(lines[0])
            step = _step_ticks(last, packet) if packet else 0
            # A file that ends within `ts` leaves a number that looks whole.
            if packet is None or (last and step > TICKS_PER_S and not lines[-1].endswith("\n")):
                # A title or a header above a table is no loss.
                if last or self._is_yaml or "0x" in lines[0]:
                    self.losses["unreadable"] += 1
                    first_bad_line = first_bad_line or number
                continue
            last, ticks = packet, ticks + step
            t_us = ticks * 1_000_000 // TICKS_PER_S
            yield Frame(t_us, _frame_bytes(packet), packet.stamp_ticks, 0, 0)
        if count := self.losses["unreadable"]:
            self._warn(
                f"skipped {count} entries that lack a readable ts, from, to or data, "
                f"the first on line {first_bad_line}"
            )


def _step_ticks(last: _Packet | None, packet: _Packet) -> int:
    if last is None:
        return packet.stamp_ticks
    step = (packet.stamp_ticks - last.stamp_ticks) % WRAP_TICKS
    if packet.host_s is not None and last.host_s is not None:
        # The counter wraps every 17.2 s; the host's clock says how often it did in a silence.
        host_ticks = (packet.host_s - last.host_s) * TICKS_PER_S
        step += max(0, round((host_ticks - step) / WRAP_TICKS)) * WRAP_TICKS
    return step
