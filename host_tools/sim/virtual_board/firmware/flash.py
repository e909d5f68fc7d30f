"""The board's file system: one folder of the host, with a size."""

import builtins
import io
import os

import vfs  # type: ignore[import-not-found]

from . import link, messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BLOCK_BYTES = 512
_ENOSPC = 28
_FOLDER = 0x4000
_open = builtins.open
_importing = True  # `open` clears this: whatever else opens a file is the import system


def _blocks(size: int) -> int:
    return (size + _BLOCK_BYTES - 1) // _BLOCK_BYTES


class _Flash:
    def __init__(self, folder: str, size_bytes: int) -> None:
        self._files = vfs.VfsPosix(folder)
        self._size_blocks = size_bytes // _BLOCK_BYTES

    def __getattr__(self, name: str) -> object:
        return getattr(self._files, name)

    def ilistdir(self, folder: str) -> "Any":
        """With sizes, which the unix port leaves out."""
        for name, kind, *_ in self._files.ilistdir(folder or "."):
            path = (folder or ".") + "/" + name
            yield name, kind, 0, 0 if kind == _FOLDER else self._files.stat(path)[6]

    def _used_blocks(self, folder: str = "/") -> int:
        return sum(
            1 + self._used_blocks(folder + name + "/") if kind == _FOLDER else _blocks(size)
            for name, kind, _, size in self.ilistdir(folder)
        )

    def statvfs(self, _path: str) -> tuple:
        free = max(0, self._size_blocks - self._used_blocks())
        return _BLOCK_BYTES, _BLOCK_BYTES, self._size_blocks, free, free, 0, 0, 0, 0, 255

    def open(self, path: str, mode: str) -> object:
        file = self._files.open(path, mode)
        if mode[0] == "r" and "+" not in mode:
            return file
        return _GrowingFile(file, self.statvfs("/")[3] * _BLOCK_BYTES)


class _GrowingFile(io.IOBase):
    def __init__(self, file: "Any", free_bytes: int) -> None:
        self._file = file
        self._limit = free_bytes + _blocks(file.tell()) * _BLOCK_BYTES

    def __getattr__(self, name: str) -> object:
        return getattr(self._file, name)

    def __enter__(self) -> "_GrowingFile":
        return self

    def __exit__(self, *_details: object) -> None:
        self._file.close()

    def write(self, data: bytes) -> int:
        if self._file.tell() + len(data) > self._limit:
            raise OSError(_ENOSPC)
        return self._file.write(data)


class _Importable:
    """A file system whose sources, when imported, get the 32-bit loads that x64 viper lacks."""

    def __init__(self, files: "Any") -> None:
        self._files = files

    def __repr__(self) -> str:
        return "<flash>" if isinstance(self._files, _Flash) else repr(self._files)

    def __getattr__(self, name: str) -> object:
        return getattr(self._files, name)

    def open(self, path: str, mode: str) -> object:
        file = self._files.open(path, mode)
        if not (_importing and path.endswith(".py")):
            return file
        with file:
            source = file.read()
        if b"ptr32" in source:
            link.tell_all(messages.SOURCE_IN, source)
            source = b""
            while link.ask(messages.SOURCE_OUT):
                source += link.reply_data()
        return io.BytesIO(source)


def _open_as_stored(*arguments: "Any", **options: "Any") -> "Any":
    global _importing
    _importing = False
    try:
        return _open(*arguments, **options)
    finally:
        _importing = True


def mount(files: object, path: str, readonly: bool = False) -> None:
    vfs.mount(_Importable(files), path, readonly=readonly)


def install(folder: str, size_bytes: int) -> None:
    flash = _Flash(folder, size_bytes)
    vfs.umount("/")
    mount(flash, "/")
    os.chdir("/")
    builtins.open = _open_as_stored
