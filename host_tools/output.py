"""Writing files so that a failure leaves the old file as it was."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from host_tools.errors import OwlError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` if the block ends without an error."""
    if path.is_dir():
        raise OwlError(f"{path}: is a folder; name a file to write")
    if path.exists() and not path.is_file():  # a pipe or /dev/stdout must not be renamed over
        yield path
        return
    target = path.resolve()
    scratch = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    except OSError as error:
        raise OwlError(f"{path}: cannot be written: {error.strerror}") from error
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
