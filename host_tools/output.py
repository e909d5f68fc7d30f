"""Writing files so that a failure leaves the old one as it was, and no user's file is lost."""

import errno
import filecmp
import os
import shutil
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from host_tools.errors import OwlError, OwlWarning
from host_tools.own_files import Kind, is_own, note_own

_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/*", "/proc/*/fd/*")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_scratch_paths: set[Path] = set()


def clean_up_when_terminated() -> None:
    """Have SIGTERM remove the scratch files and end the workers, before it ends this process."""

    def clean_up(number: int, _frame: object) -> None:
        for scratch in list(_scratch_paths):
            scratch.unlink(missing_ok=True)
        if processes := sys.modules.get("multiprocessing"):
            for worker in processes.active_children():
                worker.terminate()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, clean_up)


def is_stream(path: Path) -> bool:
    """A pipe, a device, or standard output wherever that leads: nothing may be renamed over it."""
    return any(map(path.match, _DESCRIPTORS)) or (path.exists() and not path.is_file())


@contextmanager
def replacing(path: Path, kind: Kind = "recording") -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` if the block ends without an error.

    What was there is kept under another name, unless it is Owl's unchanged output of this kind.
    """
    if path.is_dir():
        raise OwlError(f"{path}: is a folder; name a file to write")
    if is_stream(path):
        yield path
        return
    target = Path(os.path.realpath(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise OwlError(f"{path}: cannot be written: it is read-only")
    scratch = target.with_name(f".{target.name[-50:]}.{os.getpid()}.part")
    try:
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
        if target.exists():
            shutil.copymode(target, scratch)
    except OSError as error:
        raise OwlError(f"{path}: cannot be written: {error.strerror}") from error
    _scratch_paths.add(scratch)
    try:
        # Judged now, before the files that were written with it are replaced.
        own = _state(target) if is_own(target, kind) else None
        yield scratch
        _put_in_place(scratch, target, kind, path, own)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise OwlError(f"{path}: cannot be written: {error.strerror}") from error
        raise
    finally:
        scratch.unlink(missing_ok=True)
        _scratch_paths.discard(scratch)


def _state(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _put_in_place(scratch: Path, target: Path, kind: Kind, shown: Path, own: object) -> None:
    backup = None
    if target.is_file() and target.stat().st_size and _state(target) != own:
        with suppress(OSError):
            if filecmp.cmp(scratch, target, shallow=False):
                return  # the file stays the user's
        backup = _free_name(target)
        target.rename(backup)
    try:
        scratch.replace(target)
    except BaseException:
        if backup and not target.exists():
            backup.rename(target)
        raise
    note_own(target, kind)
    if backup:
        where = backup if shown.is_symlink() else shown.with_name(backup.name)
        message = f"{shown}: the file that was there may be your own work, and is kept as {where}"
        warnings.warn(OwlWarning(message), stacklevel=4)


def _free_name(target: Path) -> Path:
    stem = os.fsencode(target.name)[:240].decode(errors="ignore")  # names end at 255 bytes
    names = (target.with_name(f"{stem}{f'.{n}' * (n > 1)}.bak") for n in count(1))
    return next(name for name in names if not os.path.lexists(name))
