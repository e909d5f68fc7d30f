"""Imports `device` from one compressed file, on a board whose flash is small.

A deploy appends this text to `device/__init__`, so it can import nothing of `device`.
host_tools/board/archive.py writes the file and describes its format.
"""

import io


class _Module(io.IOBase):
    """Closing lets go of 2 KB, which a stale pointer would keep while the module imports others."""

    def __init__(self, stream: "io.BufferedIOBase") -> None:
        self.stream = stream

    def read(self, count: int = -1) -> bytes:  # type: ignore[override]
        return self.stream.read(count)

    def readinto(self, buffer: bytearray) -> int:
        return self.stream.readinto(buffer)

    def ioctl(self, request: int, _: int) -> int:
        if request == 4:  # MP_STREAM_CLOSE
            self.stream.close()
            del self.stream
        return 0


class _Archive:
    """A read-only file system with what `import` needs. Between imports no file is open.

    What the archive lacks is looked for in the package's folder, where users may keep modules.
    """

    def __init__(self, folder: str, file: str) -> None:
        self.folder, self.file = folder, file

    def find(self, path: str) -> int:
        """Where a module's data start; 0 for a package, and -1 for neither."""
        key = b"\n" + path.encode() + b" "
        with open(self.file, "rb") as file:
            file.seek(8)
            # By pages, since `import` would take a MemoryError here for a missing module.
            for _ in range(file.read(1)[0]):
                page = file.read(256)
                if (at := page.find(key)) >= 0:
                    at += len(key)
                    return int(page[at : at + 6].decode())
        return -1

    def stat(self, path: str) -> tuple:
        import gc
        import os

        gc.collect()  # or the litter of each search would scatter the modules over the heap
        at = self.find(path)
        if at < 0:
            return os.stat(self.folder + path)
        return (0x8000 if at else 0x4000,) + (0,) * 9

    def open(self, path: str, mode: str) -> object:
        import gc

        import deflate

        at = self.find(path)
        if at <= 0 or mode[0] != "r":
            return open(self.folder + path, mode)
        gc.collect()  # so that small objects find small holes, and leave the stream a large one
        file = open(self.file, "rb")  # noqa: SIM115 (closing the stream closes it)
        file.seek(at)
        return _Module(deflate.DeflateIO(file, deflate.RAW, 9, True))  # type: ignore[arg-type]

    # Tools that walk all file systems, such as `mpremote df` and `cp -r`, find this one empty.
    def ilistdir(self, *_: object) -> object:
        return iter(())

    def statvfs(self, _: str) -> tuple:
        return (0,) * 10

    def rmdir(self, _: str) -> None:
        raise OSError(22)  # EINVAL, by which `mpremote rm -r` knows a mount point

    mount = umount = ilistdir


def _checked(folder: str) -> str:
    """The path of the archive, which is whole."""
    import os
    from binascii import crc32

    start = "" if folder[0] == "/" else os.getcwd().rstrip("/") + "/"
    path = start + folder + "/modules.mpy"
    # MicroPython would run damaged machine code, so all is checked before any is loaded.
    try:
        with open(path, "rb") as file:
            head = file.read(8)
            checksum = 0
            while page := file.read(256):
                checksum = crc32(page, checksum)
        if head == b"OWZ\x01" + checksum.to_bytes(4, "little"):
            return path
    except OSError:
        pass
    raise ImportError(path + " is missing or damaged")


def _mount(folder: str) -> str:
    """Gives the package's new `__path__`."""
    import vfs

    archive = _Archive(folder, _checked(folder))
    try:  # noqa: SIM105
        vfs.umount("/.owl")  # a program may import `device` afresh
    except OSError:
        pass
    vfs.mount(archive, "/.owl")
    return "/.owl"
