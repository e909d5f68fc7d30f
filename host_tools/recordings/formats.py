"""Opens a recording of any kind, recognised by its content."""

from pathlib import Path

from host_tools.errors import OwlError
from host_tools.recordings.events import Recording
from host_tools.recordings.measurements import TdoaTable, is_tdoa_table
from host_tools.recordings.sniffer import SnifferFile, is_sniffer_file
from host_tools.recordings.trace import HEAD_BYTES, Trace, is_trace
from host_tools.recordings.usd import UsdLog, is_usd_log
from host_tools.recordings.util import UtilTable, is_util_table


def format_of(path: Path) -> type[Recording] | None:
    """None for anything else, and for a pipe, whose start would be lost by looking at it."""
    if not path.is_file():
        return None
    with open(path, "rb") as file:
        head = file.read(HEAD_BYTES)
    if is_usd_log(head):
        return UsdLog
    if is_trace(head):
        return Trace
    if is_sniffer_file(path):
        return SnifferFile
    if is_util_table(path):
        return UtilTable
    return TdoaTable if is_tdoa_table(path) else None


def open_recording(path: Path) -> Recording:
    try:
        size = path.stat().st_size
        if reader := format_of(path):
            return reader(path)
    except OSError as error:
        raise OwlError(f"{path}: {error.strerror}") from error
    if not path.is_file():
        kind = "folder" if path.is_dir() else "pipe or device"
        raise OwlError(f"{path}: is a {kind}, not a file")
    if not size:
        raise OwlError(f"{path}: is empty")
    raise OwlError(
        f"{path}: is not a recording: neither an Owl trace, a uSD log, a Loco sniffer file "
        "nor a table with the header t,a,b,d"
    )
