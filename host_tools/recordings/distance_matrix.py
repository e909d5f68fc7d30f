"""Distances between anchors as a square table, with the ids along its top and left edges."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from host_tools.errors import OwlError
from host_tools.recordings.anchor_ids import MAX_ID, Label, read_label
from host_tools.recordings.columns import UNITS, Column, MissingValue, NumberReader, plain
from host_tools.recordings.table import MAX_TITLE_LINES, SEPARATORS, filled_lines, split

MAX_LINES = MAX_TITLE_LINES + 2 * MAX_ID
_DISTANCE = Column("distance", "length")

Row = tuple[int, list[str]]  # a line's number and cells
Entry = tuple[int, Label, Label, float]  # a line's number, two anchors and their distance


def read_matrix(path: Path, lines: Sequence[str]) -> list[Entry] | None:
    """None if the lines are not a matrix. Empty cells and zeros were not measured."""
    filled = [(n, line.rstrip("\n")) for n, line in filled_lines(lines) if line.lstrip()[0] != "#"]
    for separator in SEPARATORS:
        rows = [(number, split(line, separator)) for number, line in filled if separator in line]
        for at in range(min(len(rows), MAX_TITLE_LINES)):
            if found := _with_edges(rows[at][1], rows[at + 1 :]) or _bare(rows[at:], at):
                title = [line for number, line in filled if number < rows[at][0]]
                return list(_entries(path, *found, separator, title))
    return None


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell.strip()), default=0)]


def _with_edges(top: list[str], rows: list[Row]) -> tuple[str, list[Label], list[Row]] | None:
    """The corner, which may be absent, and the columns' ids, if the rows have the same ids."""
    top = _trimmed(top)
    if len(rows) < 3 or len(top) - len(rows) not in (0, 1):
        return None
    with suppress(ValueError):
        columns = [read_label(cell) for cell in top[-len(rows) :]]
        starts = {read_label(cells[0]) for _, cells in rows}
        if starts == set(columns) and len(starts) == len(rows):
            return "".join(top[: -len(rows)]), columns, rows
    return None


def _bare(rows: list[Row], at: int) -> tuple[str, list[Label], list[Row]] | None:
    """Without edges, as numpy saves one: the diagonal is zero, and the anchors count from 0."""
    if at or len(rows) < 3 or any(len(_trimmed(cells)) != len(rows) for _, cells in rows):
        return None
    with suppress(ValueError):
        if not any(NumberReader().read(row[1][i], _DISTANCE) for i, row in enumerate(rows)):
            numbered = [(line, [str(i), *cells]) for i, (line, cells) in enumerate(rows)]
            return "", list(range(len(rows))), numbered
    return None


def _unit_in(text: str) -> str:
    match = re.search(r"(?:^|[\[(_/]|\bin )([a-z]+)[\])]?[\s,;]*$", plain(text))
    return match[1] if match and match[1] in UNITS["length"] else ""


def _entries(
    path: Path, corner: str, columns: list[Label], rows: list[Row], separator: str, title: list[str]
) -> Iterator[Entry]:
    unit = next(filter(None, map(_unit_in, [corner, *title])), "")
    numbers = NumberReader({"."} if separator == "," else set())
    for _, cells in rows:
        for cell in cells[1:]:
            numbers.learn(cell)
    for line, (first, *cells) in rows:
        a, cells = read_label(first), _trimmed(cells)
        where = f"{path}: line {line}"
        if len(cells) > len(columns):
            raise OwlError(f"{where}: has {len(cells)} distances for {len(columns)} anchors")
        if separator == " " and len(cells) < len(columns):
            raise OwlError(f"{where}: spaces cannot show which cells are empty; write - in them")
        for b, cell in zip(columns, cells, strict=False):
            try:
                if (a != b or plain(cell) != "x") and (m := numbers.read(cell, _DISTANCE, unit)):
                    yield line, a, b, m
            except MissingValue:
                continue
            except ValueError as error:
                raise OwlError(f"{where}: {error}") from None
