"""Exports of ROS topics, turned into plain tables: rostopic, ros2 topic, bagpy and PlotJuggler."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from host_tools.recordings.columns import plain
from host_tools.recordings.table import MAX_TITLE_LINES, SEPARATORS, as_cell, split

_FIELDS = (
    (re.compile(r"(?:^|[./])(?:position|translation|point)[./]([xyz])$|^p_\w+_([xyz]) \[m\]$"), ""),
    (re.compile(r"(?:^|[./])(?:orientation|rotation)[./]([wxyz])$|^q_\w+_([wxyz]) \[\]$"), "q"),
)
_STAMP_PART = re.compile(r"stamp[./](?:(secs?)|nsecs?|nanosec)$")
_SIGN = re.compile(r"(position|translation|point)[./]x|p_rs_r_x", re.IGNORECASE)
# `ros2 topic echo --csv` has no header: seconds, nanoseconds, one or two frames, then the pose.
_ECHOED = re.compile(r"\d{1,10},\d{1,9},(?:(?:[A-Za-z_/][\w/]*)?,){1,2}(?=-?\d)")
_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")


def as_table(lines: Iterable[str]) -> Iterator[str]:
    """Any other file's lines come through as they are. No line changes its number."""
    rest = iter(lines)
    start = list(islice(rest, MAX_TITLE_LINES))
    if start and (echoed := _ECHOED.match(start[0])) and start[0][echoed.end() :].count(",") >= 6:
        return map(_from_echo, chain(start, rest))
    for at, line in enumerate(start):
        if _SIGN.search(line):
            separator = next((mark for mark in SEPARATORS if mark in line), ",")
            headings = [plain(cell) for cell in split(line, separator)]
            if {"x", "y", "z"} <= set(map(_field, headings)):
                return chain(start[:at], _renamed(headings, start[at + 1 :], rest, separator))
    return chain(start, rest)


def _field(heading: str) -> str:
    for pattern, prefix in _FIELDS:
        if match := pattern.search(heading):
            return prefix + (match[1] or match[2])
    return heading


def _renamed(
    headings: list[str], start: list[str], rest: Iterator[str], separator: str
) -> Iterator[str]:
    """A message's own stamp goes before the time at which it was recorded, unless it is zero."""
    first = next((split(line, separator) for line in start if line.strip(separator + " \n")), [])
    is_rostopic = any(heading.startswith("field.") for heading in headings)
    unit = " [ns]" * is_rostopic
    names = [_field(heading) for heading in headings]
    parts = {}
    for at, (heading, cell) in enumerate(zip(headings, first, strict=False)):
        if heading == "%time":
            names[at] = "time" + unit
        elif re.search("header[./]stamp$", heading) and re.search("[1-9]", cell):
            names[at] = "t" + unit
        elif match := _STAMP_PART.search(heading):
            parts["seconds" if match[1] else "nanoseconds"] = at
    rows: Iterator[str] = chain(start, rest)
    if len(parts) == 2 and any(re.search("[1-9]", first[at]) for at in parts.values()):
        names[parts["seconds"]] = "t"
        rows = (_joined(row, separator, parts["seconds"], parts["nanoseconds"]) for row in rows)
    yield separator.join(map(as_cell, names)) + "\n"
    yield from rows


def _joined(row: str, separator: str, seconds_at: int, nanoseconds_at: int) -> str:
    cells = split(row.rstrip("\n"), separator)
    if len(cells) <= max(seconds_at, nanoseconds_at):
        return row
    cells[seconds_at] = f"{cells[seconds_at].strip()}.{cells[nanoseconds_at].strip():0>9}"
    return separator.join(map(as_cell, cells)) + "\n" * row.endswith("\n")


def _from_echo(line: str) -> str:
    if not (match := _ECHOED.match(line)):
        return line
    seconds, nanoseconds, _ = line.split(",", 2)
    pose = line[match.end() :].rstrip("\n").split(",")[: len(_POSE)]
    return ",".join([f"{seconds}.{nanoseconds:0>9}", *pose]) + "\n" * line.endswith("\n")
