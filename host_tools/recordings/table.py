"""The one reader of tables: it streams them, and takes them as people save them."""

import csv
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.anchor_ids import read_label
from host_tools.recordings.columns import (
    UNITS,
    Column,
    MissingValue,
    NumberReader,
    is_number,
    plain,
)
from host_tools.recordings.text import quoted, read_lines

MAX_TITLE_LINES = 100
SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE_ROWS = 200
_MAX_LINES_IN_A_CELL = 20
_WORD = re.compile(r'"([^"]*)"|([^\s\[(]+(?:\s*[\[(][^\[\]()]*[\])])?|\S+)')
# A comment or a rule. A spreadsheet's error, such as #DIV/0!, is neither.
_NOT_A_ROW = re.compile(r'[\s"]*#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])|[-=+|:,;\s]+$')

Lines = Iterator[tuple[int, str]]


@dataclass
class _Layout:
    separator: str
    width: int
    places: list[int | None]  # of each wanted column among the cells
    units: list[str]
    header: str = ""


def read_table(
    path: Path,
    columns: Sequence[Column],
    *,
    headerless: Sequence[str] = (),
    is_log: bool = False,
    skip_gaps: bool = False,
    may_be_empty: bool = False,
    ragged: bool = False,
    lines: Iterable[str] | None = None,
) -> Iterator[tuple[int, list[Any]]]:
    """Yield each row's line number and values: in the order of `columns`, in SI units.

    An id is a `Label`. An optional column that is absent gives None. `headerless` lists the
    column orders, such as "id x y z", that a file without a header may have. A log may end in the
    middle of a line.
    With `skip_gaps`, rows with an empty or NaN value are counted and left out.
    In a `ragged` table, the wanted columns may end before others do.
    """
    rest = filled_lines(read_lines(path) if lines is None else lines)
    layout, sample = _find_layout(path, rest, columns, headerless)
    sample += islice(rest, _SAMPLE_ROWS)
    if sample and _take_units_row(split(sample[0][1], layout.separator), layout, columns):
        del sample[0]
    row = _RowReader(layout, columns, [line for _, line in sample])
    rest = chain(sample, rest)
    rows = gaps = first_gap = 0
    for number, line in rest:
        if '"' in line:
            line = _with_continuation(path, number, line, rest, layout.separator)
        try:
            values = row.read_quickly(line)
            if not (values or (ragged and row.is_blank(line))):
                values = row.read(line)
        except ValueError as error:
            if is_log and rows and not line.endswith("\n"):
                _warn(f"{path}: line {number}: seems cut off, and is left out: {error}")
            elif skip_gaps and isinstance(error, MissingValue):
                gaps, first_gap = gaps + 1, first_gap or number
            else:
                raise OwlError(f"{path}: line {number}: {error}") from None
            continue
        if values:
            rows += 1
            yield number, values
    if not (rows or may_be_empty):
        raise OwlError(f"{path}: has a header but no {'complete ' if gaps else ''}rows")
    if gaps:
        _warn(f"{path}: left out {gaps} rows with a missing value, the first on line {first_gap}")


def has_header(path: Path, columns: Sequence[Column]) -> bool:
    """Whether the file is a table whose header names every required column."""
    try:
        lines = islice(filled_lines(read_lines(path)), MAX_TITLE_LINES)
        return any(
            not _lacking(_match(line, separator, columns), columns)
            for _, line in lines
            for separator in SEPARATORS
        )
    except OwlError:
        return False


def as_cell(value: object) -> str:
    text = str(value)
    return '"' + text.replace('"', '""') + '"' if re.search('[,"#]', text) else text


def _warn(message: str) -> None:
    warnings.warn(OwlWarning(message), stacklevel=3)


def filled_lines(lines: Iterable[str]) -> Lines:
    return ((n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;|"\n\x1a'))


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [inside or word for inside, word in _WORD.findall(line)]
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _with_continuation(path: Path, number: int, line: str, rest: Lines, separator: str) -> str:
    """Join the lines of a row in which a quoted cell, such as a note, holds a line break."""
    if line.lstrip().startswith("#") or not re.search(f'(^|[{separator}]) *"', line):
        return line
    for _ in range(_MAX_LINES_IN_A_CELL):
        if line.count('"') % 2 == 0:
            return line
        line = (line.rstrip("\n") + " " + next(rest, (0, ""))[1])[: csv.field_size_limit()]
    raise OwlError(f"{path}: line {number}: a quotation mark is never closed")


def _headings(line: str, separator: str) -> list[str]:
    # ROS and TUM tools write the header as a comment; "#" alone in a cell heads a column of ids.
    return split(re.sub(r"^ *[#%]+ *(?=\w)", "", line), separator)


def _match(line: str, separator: str, columns: Sequence[Column]) -> _Layout:
    headings = _headings(line, separator) if separator in line else []
    layout = _Layout(separator, len(headings), [None] * len(columns), [""] * len(columns), line)
    for index, column in enumerate(columns):
        named = [at for at, text in enumerate(headings) if column.unit_in(text) is not None]
        for at in sorted(named, key=lambda at: _rank(column, headings[at]))[:1]:
            layout.places[index], layout.units[index] = at, column.unit_in(headings[at]) or ""
    return layout


def _rank(column: Column, heading: str) -> int:
    """A column's own name goes before an alias, and that before a last resort: id, anchor, name."""
    stricter = Column(column.name, column.kind), Column(column.name, column.kind, column.aliases)
    return sum(each.unit_in(heading) is None for each in stricter)


def _lacking(layout: _Layout, columns: Sequence[Column]) -> list[str]:
    return [
        c.name for c, at in zip(columns, layout.places, strict=True) if c.required and at is None
    ]


def _check_header(where: str, layout: _Layout, columns: Sequence[Column]) -> None:
    headings = _headings(layout.header, layout.separator)
    for column, at, unit in zip(columns, layout.places, layout.units, strict=True):
        if at is None:
            continue
        rank = _rank(column, headings[at])
        rivals = [h.strip() for h in headings if column.unit_in(h) is not None]
        rivals = [h for h in rivals if _rank(column, h) == rank]
        if len(rivals) > 1:
            raise OwlError(f"{where}: two columns could be {column.name}: {quoted(rivals)}")
        if unit and unit not in UNITS[column.kind]:
            raise OwlError(f"{where}: {quoted(unit)} is not a unit of {column.kind} that Owl knows")


def _find_layout(
    path: Path, lines: Lines, columns: Sequence[Column], headerless: Sequence[str]
) -> tuple[_Layout, list[tuple[int, str]]]:
    """Read up to the header. The lines that were read beyond it are handed back."""
    expected = ",".join(column.name for column in columns if column.required)
    problem, nearest = "is empty", 1
    start = list(islice(lines, MAX_TITLE_LINES))
    for at, (number, line) in enumerate(start):
        if nearest == 1:
            problem = f"has no header with the columns {expected}"
        layouts = [_match(line, separator, columns) for separator in SEPARATORS]
        layout = min(layouts, key=lambda layout: layout.places.count(None))
        if not (lacking := _lacking(layout, columns)):
            _check_header(f"{path}: line {number}", layout, columns)
            return layout, start[at + 1 :]
        if (found := len(columns) - layout.places.count(None)) > nearest:
            nearest = found
            problem = (
                f"line {number}: the header {quoted(line.strip())} has no column "
                f"{' or '.join(lacking)}; expected {expected}"
            )
        # A header that was half understood may give another order or other units than ours.
        following = (text for _, text in start[at + 1 :] if not _NOT_A_ROW.match(text))
        if nearest == 1 and (
            bare := _headerless_layout(line, next(following, line), columns, headerless)
        ):
            return bare, start[at:]
        if not line.lstrip().startswith("#") and _looks_tabular(line, headerless):
            headerless = ()
    raise OwlError(f"{path}: {problem}")


def _looks_tabular(line: str, orders: Sequence[str]) -> bool:
    """Whether the line is as wide as a row, or is a damaged one, and so cannot be a title."""
    if sum(map(is_number, line.split())) > max(2, len(line.split()) / 2):
        return True
    widths = {len([c for c in split(line, separator) if c.strip()]) for separator in "\t;,|"}
    rows = (split(line, separator) for separator in "\t;,|")
    widths |= {len(cells) for cells in rows if sum(map(is_number, cells)) >= 2}
    return any(len(order.split()) in widths for order in orders)


def _headerless_layout(
    line: str, following: str, columns: Sequence[Column], orders: Sequence[str]
) -> _Layout | None:
    """A row with a name for an id could be a title, so the following line must be like it."""

    def fits(cells: list[str], names: list[str]) -> bool:
        return len(cells) == len(names) and all(
            is_number(cell) or (name in ids and cell.strip() and not re.search('["#]', cell))
            for name, cell in zip(names, cells, strict=True)
        )

    ids = [column.name for column in columns if column.kind == "id"]
    for separator in SEPARATORS:
        cells, after = (
            split(text.rstrip(separator + "\n "), separator) for text in (line, following)
        )
        is_prose = separator == " " and all(map(is_number, after))
        for names in map(str.split, orders):
            if fits(cells, names) and (
                all(map(is_number, cells)) or (fits(after, names) and not is_prose)
            ):
                places = [names.index(c.name) if c.name in names else None for c in columns]
                return _Layout(separator, len(names), places, [""] * len(columns))
    return None


def _take_units_row(cells: list[str], layout: _Layout, columns: Sequence[Column]) -> bool:
    """Some exports give the units in a row of their own, under the names."""
    units = {
        index: plain(cells[at]).strip("[]()")
        for index, at in enumerate(layout.places)
        if at is not None and at < len(cells) and columns[index].kind in UNITS
    }
    units = {index: unit for index, unit in units.items() if unit not in ("", "-")}
    if not units or any(unit not in UNITS[columns[i].kind] for i, unit in units.items()):
        return False
    for index, unit in units.items():
        layout.units[index] = layout.units[index] or unit
    return not any(map(is_number, cells))


class _RowReader:
    def __init__(self, layout: _Layout, columns: Sequence[Column], sample: list[str]) -> None:
        self._layout = layout
        self._fields = list(zip(columns, layout.places, layout.units, strict=True))
        self._scaled = [
            (None if column.kind == "id" else at, UNITS[column.kind][unit] if unit else 1)
            for column, at, unit in self._fields
        ]
        self._whole = [
            (index, column, at)
            for index, (column, at, _) in enumerate(self._fields)
            if column.kind in ("id", "flag") and at is not None
        ]
        self._numbers = NumberReader({"."} if layout.separator == "," else set())
        for line in sample:
            for at, cell in enumerate(split(line, layout.separator)):
                if at in layout.places:
                    self._numbers.learn(cell)
        self._is_plain = self._numbers.decimal_marks == {"."}
        self._separator = None if layout.separator == " " else layout.separator

    def read_quickly(self, line: str) -> list[Any] | None:
        """A row as programs write it, or None if it needs a closer look."""
        cells = line.split(self._separator)
        if not self._is_plain or len(cells) != self._layout.width or '"' in line or "#" in line:
            return None
        try:
            values = [None if at is None else float(cells[at]) / by for at, by in self._scaled]
        except ValueError:
            return None
        is_finite = math.isfinite(sum(filter(None, values)))
        return self._with_ids_and_flags(values, cells) if is_finite else None

    def is_blank(self, line: str) -> bool:
        cells = split(line, self._layout.separator)
        wanted = (cells[at] for at in self._layout.places if at is not None and at < len(cells))
        return all(cell.strip().lower() in ("", "nan") for cell in wanted)

    def read(self, line: str) -> list[Any] | None:
        """Any row; None for a comment, a rule or a repeated header."""
        layout = self._layout
        if _NOT_A_ROW.match(line) or line.strip() == layout.header.strip():
            return None
        cells = split(line if '"' in line else re.split(r"\s#\s", line)[0], layout.separator)
        if any(cell.strip() for cell in cells[layout.width :]):
            hint = "; with decimal commas, separate by semicolons" * (layout.separator == ",")
            raise ValueError(f"has {len(cells)} values for {layout.width} columns{hint}")
        values: list[Any] = []
        for column, at, unit in self._fields:
            if at is not None and at >= len(cells):
                if column.required:
                    raise ValueError(f"{quoted(line.strip())} has no value for {column.name}")
                if layout.separator == " " or not line.endswith("\n"):
                    raise ValueError(f"has {len(cells)} values for {layout.width} columns")
            if at is None or not (column.required or "".join(cells[at : at + 1]).strip()):
                values.append(None)
            elif column.kind == "id":
                values.append(read_label(cells[at], column.name))
            else:
                values.append(self._numbers.read(cells[at], column, unit))
        return self._with_ids_and_flags(values, cells)

    def _with_ids_and_flags(self, values: list[Any], cells: list[str]) -> list[Any]:
        for index, column, at in self._whole:
            if column.kind == "id":
                values[index] = read_label(cells[at], column.name)
            elif (value := values[index]) is not None:
                if value not in (0, 1):
                    raise ValueError(f"{column.name} is {value:g}, not a whole number 0 to 1")
                values[index] = int(value)
        return values
