"""Text files in whatever encoding and line ending they were saved with."""

import codecs
import io
from collections.abc import Callable, Iterator
from pathlib import Path

from host_tools.errors import OwlError

MAX_LINE_CHARACTERS = 65_536
MAX_DOCUMENT_CHARACTERS = 500_000
END_MARK = "\x1a"  # some Windows tools still end a file with it

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 > 8 * head[letters::2].count(0):
            return encoding
    return "utf-8"


def read_lines(path: Path, progress: Callable[[float], None] | None = None) -> Iterator[str]:
    """Stream the lines, each with its "\\n" if it has an end.

    A byte of a legacy code page becomes U+FFFD: harmless in a title, and refused in a value.
    """
    try:
        raw = open(path, "rb")  # noqa: SIM115 - closed with its wrapper
    except OSError as error:
        raise OwlError(f"{path}: {error.strerror}") from error
    head = raw.peek(512)[:512]
    with io.TextIOWrapper(raw, _encoding(head), errors="replace") as text:
        if head.startswith(_WORKBOOKS):
            raise OwlError(f"{path}: is a workbook or an archive; save the table as CSV")
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""), 1):
            if "\0" in line:
                if number == 1 or line.strip("\0\n"):
                    raise OwlError(f"{path}: line {number}: holds binary data, not text")
                continue  # the zeros that a power cut leaves at the end of a file
            if len(line) == MAX_LINE_CHARACTERS:
                raise OwlError(f"{path}: line {number}: over {len(line):,} characters long")
            if progress and number % 4096 == 0 and raw.seekable():
                progress(raw.tell() / path.stat().st_size)
            if not line.isascii():  # marks inside joined files, and the spaces of a web page
                line = line.replace("\ufeff", "").replace("\xa0", " ")
            yield "\n" if line.startswith("```") else line  # a fence copied with the text


def read_document(path: Path) -> str:
    """The whole of a small file, such as a site."""
    lines, size = [], 0
    for line in read_lines(path):
        size += len(line)
        if size > MAX_DOCUMENT_CHARACTERS:
            raise OwlError(
                f"{path}: too large; the limit is {MAX_DOCUMENT_CHARACTERS:,} characters"
            )
        lines.append(line)
    text = "".join(lines).rstrip(END_MARK)
    if not text.strip():
        raise OwlError(f"{path}: is empty")
    return text


def quoted(value: object) -> str:
    """A user's value for a message: short, on one line, and free of control characters."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
