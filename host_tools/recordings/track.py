"""Tracks, ground truth and the anchor log beside a track: streamed in and out, as CSV or TUM."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from device.estimation.fix import ATTITUDE, HEADING_KNOWN, VALID
from host_tools.errors import OwlError
from host_tools.output import replacing
from host_tools.own_files import Kind
from host_tools.recordings import ros
from host_tools.recordings.anchor_ids import Label, Roster
from host_tools.recordings.columns import Column
from host_tools.recordings.extent import MAX_REACH_M, out_of_range
from host_tools.recordings.table import as_cell, has_header, read_table
from host_tools.recordings.text import read_lines

TIME = Column("t", "time", "time timestamp stamp")
POSITION = tuple(
    Column(k, "length", f"t{k} p{k} pos{k} position{k} {k}pos {k}position posepos{k}")
    for k in "xyz"
)
ANCHOR_ID = Column(
    "id",
    "id",
    "anchor anchorid anchorno anchornumber nr no number node",
    last_resorts="name label anchorname address addr nodeid deviceid uid",
)

_TRACK_HEADER = "t,x,y,z,vx,vy,vz,sx,sy,sz,valid"
_TRACK_COLUMNS = (
    TIME,
    *POSITION,
    *(Column("v" + k, "speed", required=False) for k in "xyz"),
    *(Column("s" + k, "length", required=False) for k in "xyz"),
    Column("valid", "flag", required=False),
)
_POSE_COLUMNS = (  # the last resorts are UTIL's names
    replace(TIME, last_resorts="tpose"),
    *(replace(axis, last_resorts="pose" + axis.name) for axis in POSITION),
    *(Column("q" + k, "number", required=False, last_resorts="poseq" + k) for k in "wxyz"),
)
_ANCHOR_COLUMNS = (
    TIME,
    ANCHOR_ID,
    *POSITION,
    Column("residual", "length"),
    Column("bias", "length"),
)
_ORDERS = ("t x y z", "t x y z qx qy qz qw", _TRACK_HEADER.replace(",", " "))

# Five decimals tell all Q16 values apart, and nine all Q28 values.
_CSV_ROW = "%.6f" + ",%.5f" * 9 + ",%d\n"
_TUM_ROW = "%.6f" + " %.5f" * 3 + " %.9f" * 4 + "\n"
_Q16, _Q28 = 2.0**-16, 2.0**-28


class TrackRow(NamedTuple):
    """Seconds and metres. What the file lacks is None, except that `valid` is then 1."""

    t: float
    x: float
    y: float
    z: float
    vx: float | None
    vy: float | None
    vz: float | None
    sx: float | None
    sy: float | None
    sz: float | None
    valid: int


class Pose(NamedTuple):
    """Seconds and metres. The attitude turns body axes into site axes."""

    t: float
    x: float
    y: float
    z: float
    qw: float = 1.0
    qx: float = 0.0
    qy: float = 0.0
    qz: float = 0.0


class AnchorRow(NamedTuple):
    t: float
    id: int
    x: float
    y: float
    z: float
    residual: float
    bias: float


def read_timed(
    path: Path, columns: Sequence[Column], orders: Sequence[str] = (), **options: Any
) -> Iterator[tuple[int, list[Any]]]:
    """The rows of a log whose first column is a time that never falls."""
    last = float("-inf")
    for row in read_table(path, columns, headerless=orders, is_log=True, **options):
        line, (t, *_) = row
        if t < last:
            raise OwlError(f"{path}: line {line}: t goes back from {last} to {t}; sort by time")
        if abs(t) > 1e11:
            unit = "ms" if abs(t) < 1e14 else "us" if abs(t) < 1e17 else "ns"  # of a date
            raise OwlError(
                f"{path}: line {line}: t is {t:g}, too large for seconds; "
                f"give its unit in the header, as in 't [{unit}]'"
            )
        last = t
        yield row


def read_track(path: Path, progress: Callable[[float], None] | None = None) -> Iterator[TrackRow]:
    _refuse_anchor_log(path)
    lines = ros.as_table(read_lines(path, progress))
    for line, values in read_timed(path, _TRACK_COLUMNS, _ORDERS, lines=lines):
        if max(map(abs, filter(None, values[1:])), default=0) > 1e9:
            raise OwlError(f"{path}: line {line}: a value is out of range")
        if values[-1] is None:
            values[-1] = 1
        yield TrackRow._make(values)


def read_truth(path: Path) -> Iterator[Pose]:
    """Rows without a position, as motion capture leaves them, are skipped with a warning."""
    _refuse_anchor_log(path)
    lines = ros.as_table(read_lines(path))
    rows = read_timed(path, _POSE_COLUMNS, _ORDERS, skip_gaps=True, ragged=True, lines=lines)
    for line, values in rows:
        if cause := out_of_range(values[1:4], MAX_REACH_M):
            raise OwlError(
                f"{path}: line {line}: {cause}, which looks like millimetres or centimetres; "
                "give the unit in the header, as in 'x [mm]'"
            )
        yield Pose(*values[:4]) if None in values or not any(values[4:]) else Pose(*values)


def read_anchor_log(path: Path, known: Iterable[int] = ()) -> Iterator[AnchorRow]:
    """`known` are the ids of a site."""
    roster = Roster(known)
    for line, (t, label, *rest) in read_timed(path, _ANCHOR_COLUMNS, may_be_empty=True):
        yield AnchorRow(t, id_in(roster, label, path, line), *rest)


def id_in(roster: Roster, label: Label, path: Path, line: int) -> int:
    try:
        return roster.id_of(label)
    except ValueError as error:
        raise OwlError(f"{path}: line {line}: {error}") from None


def _refuse_anchor_log(path: Path) -> None:
    """It has t, x, y and z too, and would pass for a tag that leaps from anchor to anchor."""
    if path.is_file() and has_header(path, _ANCHOR_COLUMNS):
        track = re.sub(r"\.anchors(?=\.csv$)", "", path.name)
        hint = f"; its track is {track}" * (track != path.name)
        raise OwlError(f"{path}: is an anchor log, not a tag's path{hint}")


def anchor_log_path(track: Path) -> Path:
    return track.with_suffix(".anchors.csv")


def _is_tum(path: Path) -> bool:
    return path.suffix.lower() == ".tum"


@contextmanager
def _writing(path: Path, header: str, kind: Kind) -> Iterator[TextIO]:
    with (
        replacing(path, kind) as scratch,
        open(scratch, "w", encoding="utf-8", newline="\n") as file,
    ):
        if not _is_tum(path):
            file.write(header + "\n")
        yield file


@contextmanager
def write_track(path: Path) -> Iterator[Callable[[int, Sequence[int]], None]]:
    """Yield `write(t_us, fix)`, `fix` being the 16 integers of `Locator.read`.

    TUM and ROS 2 bags (.mcap) have no valid flag, so they get the valid fixes alone.
    """

    def write_csv(t_us: int, fix: Sequence[int]) -> None:
        file.write(_CSV_ROW % (t_us / 1e6, *[value * _Q16 for value in fix[:VALID]], fix[VALID]))

    def write_tum(t_us: int, fix: Sequence[int]) -> None:
        if fix[VALID]:
            attitude = fix[ATTITUDE:HEADING_KNOWN]
            w, x, y, z = [value * _Q28 for value in attitude] if any(attitude) else (1, 0, 0, 0)
            file.write(_TUM_ROW % (t_us / 1e6, *[value * _Q16 for value in fix[:3]], x, y, z, w))

    if path.suffix.lower() == ".mcap":
        from host_tools.recordings.bag import write_bag  # its libraries are slow to import

        with write_bag(path) as write:
            yield write
        return
    with _writing(path, _TRACK_HEADER, "track") as file:
        yield write_tum if _is_tum(path) else write_csv


@contextmanager
def write_truth(path: Path) -> Iterator[Callable[[Pose], None]]:
    """Yield `write(pose)`."""

    def write(pose: Pose) -> None:
        file.write(row % (*pose[:4], pose.qx, pose.qy, pose.qz, pose.qw))

    row = _TUM_ROW if _is_tum(path) else _TUM_ROW.replace(" ", ",")
    with _writing(path, "t,x,y,z,qx,qy,qz,qw", "simulation") as file:
        yield write


@contextmanager
def write_anchor_log(path: Path) -> Iterator[Callable[[int, Sequence[int]], None]]:
    """Yield `write(t_us, row)`, `row` being the integers of `Locator.anchor_row`."""

    def write(t_us: int, row: Sequence[int]) -> None:
        file.write(layout % (t_us / 1e6, as_cell(row[0]), *[mm / 1000 for mm in row[1:6]]))

    layout = "%.6f,%s" + ",%.3f" * 5 + "\n"
    with _writing(path, ",".join(AnchorRow._fields), "anchor log") as file:
        yield write
