"""Packing the compiled modules into one file, which device/start/archive.py reads.

The file holds, in this order:

- `OWZ`, the format's version in one byte, and the CRC-32 of all that follows, little-endian.
- The number of index pages in one byte, and the pages. Each has 256 bytes of whole entries: a line
  feed, a path within the package, a space, and an offset in six digits, which is 0 for a folder.
- At each offset, one module as a raw deflate stream with a window of 512 bytes.
"""

import zlib
from pathlib import PurePosixPath

from host_tools.runtimes.build import compile_text
from host_tools.runtimes.sources import Sources

# With this ending, a deploy by any release removes the file once it is no longer wanted.
PATH = "device/modules.mpy"
BOARD_NEEDS = "import deflate, vfs\nfrom binascii import crc32"
_PACKAGE = "device/__init__.mpy"
_SIGNATURE = b"OWZ\x01"
_INDEX_START = len(_SIGNATURE) + 4 + 1
_PAGE_BYTES = 256
_WINDOW_BITS = 9  # a larger window saves little flash, and a tag has no heap for it


def pack(modules: dict[str, bytes], architecture: str) -> dict[str, bytes]:
    """The two files that take the place of `modules`, by their paths on the board."""
    texts = Sources().texts
    mounting = "__path__ = _mount(__path__)\ndel _checked, _mount\n"
    loader = texts["device"] + texts["device.start.archive"] + mounting
    streams = {
        path.removeprefix("device"): zlib.compress(data, 9, -_WINDOW_BITS)
        for path, data in modules.items()
        if path != _PACKAGE
    }
    offsets = {str(folder): 0 for path in streams for folder in PurePosixPath(path).parents}
    offset = _INDEX_START + len(_index(offsets | dict.fromkeys(streams, 0)))
    for path, stream in streams.items():
        offsets[path] = offset
        offset += len(stream)
    index = _index(offsets)
    body = bytes([len(index) // _PAGE_BYTES]) + index + b"".join(streams.values())
    return {
        _PACKAGE: compile_text(loader, "device", architecture),
        PATH: _SIGNATURE + zlib.crc32(body).to_bytes(4, "little") + body,
    }


def _index(offsets: dict[str, int]) -> bytes:
    pages = [b""]
    for path, offset in offsets.items():
        entry = f"\n{path} {offset:06}".encode()
        if len(pages[-1] + entry) > _PAGE_BYTES:
            pages.append(b"")
        pages[-1] += entry
    return b"".join(page.ljust(_PAGE_BYTES) for page in pages)
