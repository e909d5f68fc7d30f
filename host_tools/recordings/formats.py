"""Opens a recording of any kind, recognised by its content."""

from collections.abc import Iterator
from pathlib import Path

from host_tools.errors import OwlError
from host_tools.recordings.events import Event, Progress, Recording, Tdoa
from host_tools.recordings.measurements import is_tdoa_table, read_tdoas
from host_tools.recordings.sniffer import SnifferFile, is_sniffer_file
from host_tools.recordings.trace import Trace, is_trace
from host_tools.recordings.usd import UsdLog, is_usd_log

_HEAD_BYTES = 1 << 16


class TdoaTable(Recording):
    kind = "tdoa-table"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.settings = {"protocol": "tdoa"}

    def events(self, progress: Progress | None = None) -> Iterator[Event]:
        for row in read_tdoas(self.path, progress):
            yield Tdoa(row.t_us, row.a, row.b, row.difference_mm)


def _head(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise OwlError(
            f"{path}: is a {'folder' if path.is_dir() else 'pipe or device'}, not a file"
        )
    try:
        with open(path, "rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError as error:
        raise OwlError(f"{path}: {error.strerror}") from error


def open_recording(path: Path) -> Recording:
    head = _head(path)
    if not head.strip():
        raise OwlError(f"{path}: is empty")
    if is_usd_log(head):
        return UsdLog(path)
    if is_trace(head):
        return Trace(path)
    if is_sniffer_file(path):
        return SnifferFile(path)
    if is_tdoa_table(path):
        return TdoaTable(path)
    raise OwlError(
        f"{path}: is not a recording: neither an Owl trace, a uSD log, a Loco sniffer file "
        "nor a table with the header t,a,b,d"
    )
