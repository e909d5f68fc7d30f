"""Imports `device` from one compressed file, on a board whose flash is small.

A deploy appends this text to `device/__init__`, so it can import nothing of `device`.
host_tools/board/archive.py writes the file and describes its format.
"""


class _Archive:
    """A read-only file system with what `import` needs. Between imports no file is open.

    What the archive lacks is looked for in the package's folder, where users may keep modules.
    """

    def __init__(self, folder: str) -> None:
        import os
        from binascii import crc32

        self.folder = folder
        start = "" if folder[0] == "/" else os.getcwd().rstrip("/") + "/"
        self.file = start + folder + "/modules.mpy"
        # MicroPython would run damaged machine code, so all is checked before any is loaded.
        try:
            with open(self.file, "rb") as file:
                head = file.read(8)
                checksum = 0
                while page := file.read(256):
                    checksum = crc32(page, checksum)
            if head == b"OWZ\x01" + checksum.to_bytes(4, "little"):
                return
        except OSError:
            pass
        raise ImportError(self.file + " is missing or damaged")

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
        import os

        at = self.find(path)
        if at < 0:
            return os.stat(self.folder + path)
        return (0x8000 if at else 0x4000,) + (0,) * 9

    def open(self, path: str, mode: str) -> object:
        import deflate

        at = self.find(path)
        if at <= 0 or mode[0] != "r":
            return open(self.folder + path, mode)
        file = open(self.file, "rb")  # noqa: SIM115 (closing the stream closes it)
        file.seek(at)
        return deflate.DeflateIO(file, deflate.RAW, 10, True)

    # Tools that walk all file systems, such as `mpremote df` and `cp -r`, find this one empty.
    def ilistdir(self, *_: object) -> object:
        return iter(())

    def statvfs(self, _: str) -> tuple:
        return (0,) * 10

    def rmdir(self, _: str) -> None:
        raise OSError(22)  # EINVAL, by which `mpremote rm -r` knows a mount point

    mount = umount = ilistdir


def _mount(folder: str) -> str:
    """Gives the package's new `__path__`."""
    import vfs

    archive = _Archive(folder)
    try:  # noqa: SIM105
        vfs.umount("/.owl")  # a program may import `device` afresh
    except OSError:
        pass
    vfs.mount(archive, "/.owl")
    return "/.owl"
