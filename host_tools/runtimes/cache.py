"""Build products, kept by content outside the source tree. Safe for processes at once."""

import atexit
import functools
import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

_LIFETIME_S = 30 * 86400


def cached(inputs: object, fill: Callable[[Path], None]) -> Path:
    """The folder that `fill` makes, made only once for each `repr` of its inputs."""
    key = _digest((_tools(), inputs))
    folder = _root(os.environ.get("XDG_CACHE_HOME")) / key
    if folder.is_dir():
        os.utime(folder)
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        draft = Path(scratch, key)
        draft.mkdir()
        fill(draft)
        try:
            draft.rename(folder)
        except OSError:
            if not folder.is_dir():  # otherwise another process was quicker
                raise
    return folder


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]


@functools.cache
def _tools() -> str:
    code = [file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py"))]
    return _digest((code, version("mpy-cross")))


@functools.cache
def _root(cache_home: str | None) -> Path:
    """The user's cache, rid of what has long been unused; failing that, a temporary folder."""
    with suppress(OSError, RuntimeError):
        root = Path(cache_home or Path.home() / ".cache", "owl", "builds")
        root.mkdir(parents=True, exist_ok=True)
        for entry in os.scandir(root):
            with suppress(FileNotFoundError):
                if entry.stat().st_mtime < time.time() - _LIFETIME_S:
                    shutil.rmtree(entry, ignore_errors=True)
        if os.access(root, os.W_OK):
            return root
    root = Path(tempfile.mkdtemp(prefix="owl-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root
