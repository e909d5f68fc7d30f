"""What folders take on a FAT, the file system of the boards whose flash is tight."""

import re
from collections import Counter
from collections.abc import Iterable
from math import ceil
from pathlib import PurePosixPath

_ENTRY_BYTES = 32
_SHORT_NAME = re.compile(r"[a-z0-9_-]{1,8}(\.[a-z0-9_-]{1,3})?")
_LETTERS_PER_ENTRY = 13  # of a long name, which has these entries besides the usual one


def folder_blocks(files: Iterable[str], block_bytes: int) -> Counter[str]:
    """The blocks of each folder that holds these files. The top folder has a place of its own."""
    paths = {path for file in map(PurePosixPath, files) for path in (file, *file.parents)}
    entries: Counter[str] = Counter()
    for path in paths:
        is_long = not _SHORT_NAME.fullmatch(path.name)
        entries[str(path.parent)] += 1 + is_long * ceil(len(path.name) / _LETTERS_PER_ENTRY)
    del entries["."]
    # Each folder also lists itself and its parent.
    return Counter(
        {name: ceil((2 + n) * _ENTRY_BYTES / block_bytes) for name, n in entries.items()}
    )
