"""Plain tables of measurements: distances between anchors, and a tag's TDOAs."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from host_tools.errors import OwlError
from host_tools.recordings import distance_matrix
from host_tools.recordings.anchor_ids import Roster
from host_tools.recordings.columns import UNITS, Column
from host_tools.recordings.events import Progress, Recording, Tdoa
from host_tools.recordings.table import has_header, read_table
from host_tools.recordings.text import read_lines
from host_tools.recordings.track import TIME, id_in, read_timed

MAX_DISTANCE_M = 300.0
MAX_DISTANCE_ROWS = 1_000_000
MAX_DIFFERENCE_M = 1000.0
_STRIDE_ROWS = 16  # several rows may share one time
_LONGEST_STEP_S = 0.25
_SHORT_TIMES = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def _names(roles: str, marks: str) -> str:
    """Such as from_id, anchor_from and node_1."""
    nouns = ("id", "anchor", "node", "name", "anchorid")
    forms = (f"{role} {role}{noun} {noun}{role}" for role in roles.split() for noun in nouns)
    return " ".join([*forms, *(noun + mark for noun in nouns for mark in marks)])


_PAIR = (
    Column(
        "a",
        "id",
        "ida anchora from id1 anchor1",
        last_resorts=_names("from source src initiator", "a1"),
    ),
    Column(
        "b",
        "id",
        "idb anchorb to id2 anchor2",
        last_resorts=_names("to target dst responder", "b2"),
    ),
)
_DISTANCE_COLUMNS = (*_PAIR, Column("distance", "length", "d dist range"))
_TDOA_COLUMNS = (TIME, *_PAIR, Column("d", "length", "tdoa difference diff distancediff"))


class Distance(NamedTuple):
    a: int
    b: int
    distance_m: float


def _check_pair(path: Path, line: int, a: int, b: int) -> None:
    if a == b:
        raise OwlError(f"{path}: line {line}: a and b are both anchor {a}")


def _distance_entries(path: Path) -> list[distance_matrix.Entry]:
    lines = read_lines(path)
    start = list(islice(lines, distance_matrix.MAX_LINES + 1))
    if len(start) <= distance_matrix.MAX_LINES and (
        matrix := distance_matrix.read_matrix(path, start)
    ):
        return matrix
    rows = read_table(
        path,
        _DISTANCE_COLUMNS,
        headerless=["a b distance"],
        skip_gaps=True,
        lines=chain(start, lines),
    )
    try:
        entries = [(line, a, b, m) for line, (a, b, m) in islice(rows, MAX_DISTANCE_ROWS + 1)]
    except OwlError as error:
        hint = ", nor is it a matrix with the same ids along its top and left edges"
        raise OwlError(f"{error}{hint * (': has no header' in str(error))}") from None
    if len(entries) > MAX_DISTANCE_ROWS:
        raise OwlError(f"{path}: has over {MAX_DISTANCE_ROWS:,} rows")
    return entries


def read_distances(path: Path, known: Iterable[int] = ()) -> Iterator[Distance]:
    """A pair may come many times and in either order. An empty distance was not measured.

    `known` are the ids of a site.
    """
    entries = _distance_entries(path)
    labels = list(dict.fromkeys(label for entry in entries for label in entry[1:3]))
    try:
        ids = dict(zip(labels, Roster(known).ids(labels), strict=True))
    except ValueError as error:
        raise OwlError(f"{path}: {error}") from None
    for line, first, second, distance_m in entries:
        a, b = ids[first], ids[second]
        if a == b and distance_m == 0:  # the diagonal of a matrix that was written out as rows
            continue
        _check_pair(path, line, a, b)
        if distance_m <= 0:
            raise OwlError(f"{path}: line {line}: distance is {distance_m:g}; it must be above 0")
        if distance_m > MAX_DISTANCE_M:
            raise OwlError(
                f"{path}: line {line}: a distance of {distance_m:g} m looks like millimetres or "
                "centimetres; give the unit in the header, as in 'distance [mm]'"
            )
        yield Distance(a, b, distance_m)


def _check_time_unit(path: Path, times: Sequence[float]) -> None:
    """No tag is followed with one TDOA a second, and a replay would fill the gaps with rows."""
    spans = [later - t for t, later in zip(times, times[_STRIDE_ROWS:], strict=False)]
    if spans and (step := median(spans) / _STRIDE_ROWS) >= 1:
        fitting = (unit for unit in _SHORT_TIMES if step / UNITS["time"][unit] < _LONGEST_STEP_S)
        unit = next(fitting, "ns")
        raise OwlError(
            f"{path}: t rises by {step:g} a row, too much for seconds; if it counts "
            f"{_SHORT_TIMES[unit]}, say so in the header, as in 't [{unit}]'"
        )


def _check_difference_unit(path: Path, rows: list[tuple[int, list[Any]]]) -> None:
    # Real logs hold outliers of 100 m and more, so only the median can tell the unit.
    line, (*_, middle_m) = sorted(rows, key=lambda row: abs(row[1][3]))[len(rows) // 2]
    where = f"{path}: line {line}: differences like {middle_m:g} m look like"
    if abs(middle_m) > MAX_DISTANCE_M:
        raise OwlError(
            f"{where} millimetres or centimetres; give the unit in the header, as in 'd [mm]'"
        )
    if 1e-12 < abs(middle_m) < 1e-6:
        raise OwlError(f"{where} seconds; multiply them by the speed of light, 299792458 m/s")


def read_tdoas(
    path: Path, columns: Sequence[Column], roster: Roster, progress: Progress | None, **options: Any
) -> Iterator[tuple[int, tuple[float, int, int, float]]]:
    """Yield each line's number, and its time, two anchors and difference."""
    rows = read_timed(path, columns, lines=read_lines(path, progress), **options)
    start = list(islice(rows, 200))
    _check_time_unit(path, [values[0] for _, values in start])
    _check_difference_unit(path, start)
    for line, (t, first, second, difference_m) in chain(start, rows):
        a, b = id_in(roster, first, path, line), id_in(roster, second, path, line)
        _check_pair(path, line, a, b)
        yield line, (t, a, b, difference_m)


def is_tdoa_table(path: Path) -> bool:
    return has_header(path, _TDOA_COLUMNS)


class TdoaTable(Recording):
    kind = "tdoa-table"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.settings = {"protocol": "tdoa"}

    def events(self, progress: Progress | None = None) -> Iterator[Tdoa]:
        self.losses.clear()
        first_wild = 0
        for line, (t, a, b, difference_m) in read_tdoas(
            self.path, _TDOA_COLUMNS, self.roster, progress
        ):
            if abs(difference_m) > MAX_DIFFERENCE_M:
                self.losses["bad_values"] += 1
                first_wild = first_wild or line
            else:
                yield Tdoa(round(t * 1e6), a, b, round(difference_m * 1000))
        if wild := self.losses["bad_values"]:
            self._warn(
                f"left out {wild} differences over {MAX_DIFFERENCE_M:g} m, "
                f"the first on line {first_wild}"
            )
